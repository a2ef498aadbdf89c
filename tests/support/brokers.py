"""A stock MQTT client, and a service on any kind of broker."""

import json
import os
import signal
from contextlib import ExitStack
from itertools import cycle
from uuid import uuid4

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.other_brokers import Aedes, RabbitMq
from tests.support.processes import Mosquitto, Serve, free_port, until

KINDS = ["mosquitto", "embedded"]
OUTSIDE = {"mosquitto": Mosquitto, "rabbitmq": RabbitMq, "aedes": Aedes}
# As parameters of a test. `make brokers` runs these, and `make test` does not.
OTHER_KINDS = [pytest.param(kind, marks=pytest.mark.brokers) for kind in ("rabbitmq", "aedes")]
on_every_broker = pytest.mark.parametrize("live", [*KINDS, *OTHER_KINDS], indirect=True)


def _is_acknowledged(sent, timeout_s):
    with sent._condition:  # the public wait gives up if it was queued while offline
        return sent._condition.wait_for(lambda: sent._published, timeout_s)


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

    def start(self):
        self.client.connect_async("127.0.0.1", next(self._ports), keepalive=5)
        self.client.loop_start()
        return self

    def __enter__(self):
        self.start()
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
                assert _is_acknowledged(each, 120)

    def try_to_publish(self, payload, topic, timeout_s):
        return _is_acknowledged(self.client.publish(topic, payload, 1), timeout_s)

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
        self.outside = OUTSIDE[kind](folder) if kind in OUTSIDE else None
        self.port = self.outside.port if self.outside else free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        broker = ["--broker", self.url] if self.outside else ["--mqtt-port", self.port]
        self.service = Serve(folder / "data", *broker, *arguments, **options)

    def __enter__(self):
        with ExitStack() as stack:
            if self.outside:
                stack.enter_context(self.outside)
            stack.enter_context(self.service).online()
            kinds = "+/decisions", "+/notices", "+/receipts", "+/shadows/+", "status"
            topics = [f"ohm/{kind}" for kind in kinds]
            self.tap = stack.enter_context(Stock(self.port, *topics))
            self.push(stack.pop_all())
        return self

    @property
    def embedded_pid(self):
        return int((self.service.data / "broker" / "pid").read_text())

    def crash_broker(self):
        """It comes back."""
        if self.outside:
            self.outside.kill()
            self.outside.start()
        else:
            os.kill(self.embedded_pid, signal.SIGKILL)
