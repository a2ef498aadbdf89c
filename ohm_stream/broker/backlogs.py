"""Bounds what NATS keeps for MQTT subscribers who have left for good.

Its own cure, `consumer_inactive_threshold`, deletes such a subscriber's consumer and keeps her
session. If she does return she then hears nothing more. So the old messages go instead.
"""

import asyncio
import json
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

from nats.aio.client import Client as Nats
from nats.js.api import ConsumerInfo
from nats.js.errors import NotFoundError

from ohm_stream.broker.subjects import MQTT_STREAM, MQTT_SUBJECTS
from ohm_stream.engine.clock import Clock
from ohm_stream.journal.jetstream.streams import TIMEOUT_S, TROUBLE
from ohm_stream.market.times import SECOND_US, format_time, to_datetime
from ohm_stream.mqtt.topics import Topics

_ROUND_S = 60
_OUTPUT = ("*.decisions", "*.notices", "*.receipts", "*.shadows.*", "status")
_SUBSCRIBERS = "$MQTT.sub."
_SESSIONS, _SESSION_SUBJECTS = "$MQTT_sess", "$MQTT.sess"
_JUST_MADE = timedelta(seconds=2)


class Backlogs:
    def __init__(self, nats: Nats, topics: Topics, clock: Clock, kept_us: int) -> None:
        self._nats = nats
        self._jetstream = nats.jetstream(timeout=2 * TIMEOUT_S)
        self._subjects = f"{MQTT_SUBJECTS}.{topics.prefix.replace('/', '.')}"
        self._clock = clock
        self._kept_us = kept_us

    async def keep_bounded(self, is_in_charge: Callable[[], bool] = lambda: True) -> None:
        while True:
            await asyncio.sleep(min(_ROUND_S, max(1, self._kept_us / SECOND_US / 4)))
            if is_in_charge() and not self._clock.jump_us():
                with suppress(*TROUBLE):
                    await self._drop_old_messages()

    async def _drop_old_messages(self) -> None:
        if (first_kept := await self._first_to_keep()) is None:
            return
        for kind in _OUTPUT:
            await self._jetstream.purge_stream(MQTT_STREAM, first_kept, f"{self._subjects}.{kind}")
        # Events go only once the service has them. It reads them through no MQTT subscription.
        events = f"{self._subjects}.*.events"
        floors = [
            each.ack_floor.stream_seq if each.ack_floor else 0
            for each in await self._consumers()
            if each.config.durable_name and each.config.filter_subject == events
            if not _is_subscribers(each)
        ]
        if floor := min(floors, default=0):
            await self._jetstream.purge_stream(MQTT_STREAM, min(first_kept, floor + 1), events)

    async def _first_to_keep(self) -> int | None:
        """A sequence number above 1, or None if nothing is too old."""
        state = (await self._jetstream.stream_info(MQTT_STREAM)).state
        since = format_time(max(0, self._clock.now_us() - self._kept_us))
        reply = await self._nats.request(
            f"$JS.API.STREAM.MSG.GET.{MQTT_STREAM}",
            json.dumps({"start_time": since}).encode(),
            TIMEOUT_S,
        )
        answer = json.loads(reply.data)
        if "message" not in answer and answer["error"]["code"] != 404:
            return None
        first: int = answer["message"]["seq"] if "message" in answer else state.last_seq + 1
        return first if state.messages and first > max(1, state.first_seq) else None

    async def drop_clean_sessions_queues(self) -> None:
        """A server that was killed keeps them, though their subscribers can never come back."""
        made_before = to_datetime(self._clock.now_us()) - _JUST_MADE
        with suppress(*TROUBLE):
            for each in await self._consumers():
                is_left = not each.push_bound and each.created and each.created < made_before
                if is_left and _is_subscribers(each) and await self._is_clean(each):
                    await self._jetstream.delete_consumer(MQTT_STREAM, each.name)

    async def _is_clean(self, consumer: ConsumerInfo) -> bool:
        subject = f"{_SESSION_SUBJECTS}.{consumer.name.partition('_')[0]}"
        with suppress(NotFoundError):
            session = await self._jetstream.get_last_msg(_SESSIONS, subject)
            return bool(json.loads(session.data or "{}").get("clean"))
        return False

    async def _consumers(self) -> list[ConsumerInfo]:
        found: list[ConsumerInfo] = []
        while page := await self._jetstream.consumers_info(MQTT_STREAM, len(found)):
            found += page
        return found


def _is_subscribers(consumer: ConsumerInfo) -> bool:
    return (consumer.config.deliver_subject or "").startswith(_SUBSCRIBERS)
