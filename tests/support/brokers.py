"""A stock MQTT client, and a service on either kind of broker."""

import json
import os
import signal
from contextlib import ExitStack
from itertools import cycle
from uuid import uuid4

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.processes import Mosquitto, Serve, free_port, until

KINDS = ["mosquitto", "embedded"]


class Stock:
    """Plain paho. It resends what the broker has not acknowledged.

    Given several ports, it moves on to the next when one fails.
    """

    def __init__(self, port, *topics, login=None, qos=1):
        self.messages = []
        self._ports, self._subscribed = cycle(port if type(port) is list else [port]), not topics
        is_clean = not (topics and qos)
        client = Client(CallbackAPIVersion.VERSION2, uuid4().hex[:20], clean_session=is_clean)
        client.on_connect_fail = lambda *_: setattr(client, "_port", next(self._ports))
        client.on_message = lambda _, __, m: self.messages.append((m.topic, m.payload.decode()))
        client.on_connect = lambda *_: topics and client.subscribe([(t, qos) for t in topics])
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.max_inflight_messages = 0
        client.reconnect_delay_set(0.05, 0.2)
        if login:
            client.username_pw_set(*login)
        self.client = client

    def __enter__(self):
        self.client.connect_async("127.0.0.1", next(self._ports), keepalive=5)
        self.client.loop_start()
        until(lambda: self._subscribed and self.client.is_connected())
        return self

    def __exit__(self, *exception):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, payloads, topic="ohm/m/events", qos=1, retain=False):
        """Returns once the broker has acknowledged them all."""
        for start in range(0, len(payloads), 200):
            sent = [
                self.client.publish(topic, p if type(p) is bytes else json.dumps(p), qos, retain)
                for p in payloads[start : start + 200]
            ]
            for each in sent:
                with each._condition:  # the public wait gives up if it was queued while offline
                    assert each._condition.wait_for(lambda each=each: each._published, 120)

    def heard(self, kind):
        return [text for topic, text in list(self.messages) if topic.endswith(kind)]

    def decisions(self, at_least=0, timeout_s=60):
        """Without repeats."""

        def distinct():
            return list(dict.fromkeys(self.heard("/decisions")))

        until(lambda: len(distinct()) >= at_least, timeout_s, lambda: f"{len(distinct())} came")
        return distinct()

    def receipts(self, at_least):
        until(lambda: len(self.heard("/receipts")) >= at_least)
        return [json.loads(text) for text in self.heard("/receipts")]


class Deployment(ExitStack):
    """A service that is online, and `tap`, which hears all that it publishes."""

    def __init__(self, kind, folder, *arguments, **options):
        super().__init__()
        self.kind = kind
        self.mosquitto = Mosquitto(folder) if kind == "mosquitto" else None
        self.port = self.mosquitto.port if self.mosquitto else free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        broker = ["--broker", self.url] if self.mosquitto else ["--mqtt-port", self.port]
        self.service = Serve(folder / "data", *broker, *arguments, **options)

    def __enter__(self):
        with ExitStack() as stack:
            if self.mosquitto:
                stack.enter_context(self.mosquitto)
            stack.enter_context(self.service).online()
            topics = ("ohm/+/decisions", "ohm/+/receipts", "ohm/+/shadows/+", "ohm/status")
            self.tap = stack.enter_context(Stock(self.port, *topics))
            self.push(stack.pop_all())
        return self

    @property
    def embedded_pid(self):
        return int((self.service.data / "broker" / "pid").read_text())

    def crash_broker(self):
        """It comes back."""
        if self.mosquitto:
            self.mosquitto.kill()
            self.mosquitto.start()
        else:
            os.kill(self.embedded_pid, signal.SIGKILL)
