"""Has the embedded server remove from its files the messages that it has deleted.

It keeps a stream in blocks of 4 MiB, and a deleted message stays in its block for as long as any
other there is wanted. No request changes that. But when a message is deleted from the middle of a
block that is closed, over 2 MiB long and over half deleted, it rewrites that block at once.

So a block is given *ballast*: a message of just over half its size, between empty markers. Two do
not fit, so the next ballast closes the block. Deleting the first, and then its markers, has it
rewritten with only what is still owed to someone.
"""

import asyncio
import json
import shutil
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from uuid import uuid4

from nats.aio.client import Client as Nats
from nats.js.errors import NotFoundError

from ohm_stream.broker.nats_process import NatsProcess
from ohm_stream.broker.subjects import MQTT_STREAM, MQTT_SUBJECTS, QOS_2_STREAM, QOS_2_SUBJECTS
from ohm_stream.journal.jetstream.streams import TIMEOUT_S, TROUBLE
from ohm_stream.journal.protocol import Unreachable

_BALLAST_BYTES = (2 << 20) + (1 << 14)
_ROOM_BYTES = 12 << 20
_EMPTY_BYTES = 60  # an emptied stream keeps a note of its last number
_ROUND_S = 1
_BACKLOG_S = 5
_HOLDER = "ballast"

# Returns once the messages that were on their way have been taken, and so deleted.
Settle = Callable[[], Awaitable[object]]


class Scraps:
    """Of the streams that events pass through. MQTT's wildcards match no topic that has a `$`."""

    def __init__(self, nats: Nats, broker: NatsProcess) -> None:
        self._streams = [
            _Stream(nats, broker, MQTT_STREAM, f"{MQTT_SUBJECTS}.$ballast"),
            _Stream(nats, broker, QOS_2_STREAM, f"{QOS_2_SUBJECTS}.$ballast"),
        ]
        self._one_at_a_time = asyncio.Lock()

    async def erase(self, settle: Settle) -> None:
        """Raises `Unreachable`."""
        try:
            async with self._one_at_a_time:
                for stream in self._streams:
                    await stream.erase(settle)
        except TROUBLE as error:
            raise Unreachable(
                f"the embedded broker cannot erase its copies ({str(error) or 'no answer'}): "
                "check the free space"
            ) from None

    async def keep_erasable(self, settle: Settle) -> None:
        """A closed block takes no ballast, so each one that a backlog will hold gets it early."""
        while True:
            await asyncio.sleep(_ROUND_S)
            for stream in self._streams:
                with suppress(*TROUBLE, Unreachable):
                    async with self._one_at_a_time:
                        await stream.follow_backlog(settle)


class _Stream:
    def __init__(self, nats: Nats, broker: NatsProcess, name: str, subjects: str) -> None:
        self._nats = nats
        self._jetstream = nats.jetstream(timeout=5 * TIMEOUT_S)
        self._broker = broker
        self._name = name
        self._subjects = subjects
        # The newest ballast's number in the stream, and its block's file.
        self._ballast: int | None = None
        self._block: str | None = None

    async def erase(self, settle: Settle) -> None:
        if not self._is_empty():
            await asyncio.sleep(0.2)  # it deletes just after it has answered
        if not self._is_empty():
            await self._lay()  # which may itself have to start a new block
            await self._lay()
            await settle()
            await self._lift(self._ballast)
            await self._lift_if_first()

    async def follow_backlog(self, settle: Settle) -> None:
        if self._is_empty():
            return
        await self._lift_if_first()
        if self._block != self._last_block() and await self._has_backlog():
            await self._lay()
            await settle()
            await self._lift(self._ballast)

    async def _has_backlog(self) -> bool:
        reply = await self._nats.request(f"$JS.API.STREAM.INFO.{self._name}", b"", TIMEOUT_S)
        state = json.loads(reply.data).get("state", {})  # nats-py leaves the time out
        if not state.get("messages"):
            return False
        return time.time() - datetime.fromisoformat(state["first_ts"]).timestamp() > _BACKLOG_S

    def _is_empty(self) -> bool:
        with suppress(FileNotFoundError):
            sizes = [block.stat().st_size for block in self._broker.blocks(self._name)]
            return bool(sizes) and sum(sizes) <= _EMPTY_BYTES
        return False

    def _last_block(self) -> str | None:
        blocks = self._broker.blocks(self._name)
        return blocks[-1].name if blocks else None

    async def _lay(self) -> None:
        if shutil.disk_usage(self._broker.folder).free < _ROOM_BYTES:  # a full disk would stop it
            raise Unreachable(
                f"the embedded broker needs {_ROOM_BYTES >> 20} MB to erase its copies: "
                "free some space"
            )
        if self._name == MQTT_STREAM:  # which keeps only what a consumer wants
            await self._jetstream.add_consumer(
                self._name, durable_name=_HOLDER, filter_subject=f"{self._subjects}.>"
            )
        await self._mark()
        ballast = await self._publish("load", bytes(_BALLAST_BYTES))
        self._ballast, self._block = ballast, self._last_block()
        await self._mark()

    async def _mark(self) -> None:
        """Twice, since a block's first message is not in its middle."""
        for _ in range(2):
            await self._publish("marker", b"")

    async def _publish(self, kind: str, data: bytes) -> int:
        return (await self._jetstream.publish(f"{self._subjects}.{kind}.{uuid4().hex}", data)).seq

    async def _lift_if_first(self) -> None:
        """With no backlog before it, it would only keep its block from being deleted whole."""
        if self._ballast:
            state = (await self._jetstream.stream_info(self._name)).state
            if state.first_seq >= self._ballast:
                await self._lift(None)

    async def _lift(self, before: int | None) -> None:
        """What lies before that number, or all. An earlier process may have laid it."""
        await self._jetstream.purge_stream(self._name, before, f"{self._subjects}.load.*")
        for number in reversed(await self._markers()):
            if before is None or number < before:
                await self._nats.request(
                    f"$JS.API.STREAM.MSG.DELETE.{self._name}",
                    json.dumps({"seq": number, "no_erase": True}).encode(),
                    5 * TIMEOUT_S,
                )
        if before is None:
            self._ballast = self._block = None

    async def _markers(self) -> list[int]:
        numbers, subject = [0], f"{self._subjects}.marker.*"
        with suppress(NotFoundError):
            while True:
                found = await self._jetstream.get_msg(
                    self._name, numbers[-1] + 1, subject, next=True
                )
                numbers.append(found.seq or 0)
        return numbers[1:]
