"""Reads a JetStream stream in order from a given place, through lost messages and lost servers."""

import asyncio
import json
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from typing import NamedTuple

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy
from nats.js.errors import NotFoundError

TROUBLE = (NatsError, TimeoutError, OSError)
TIMEOUT_S = 2.0
NO_MESSAGE = 10037
_PULL_MESSAGES = 500
_PULL_BYTES = 16 << 20
_NOTHING_WAITS = ("404", "408")
_PULL_ENDED = (*_NOTHING_WAITS, "409")

# Messages with their sequence numbers in the stream.
Entries = list[tuple[int, Msg]]
# Told that all has been given which the stream held at this time of the event loop's clock.
OnEnd = Callable[[float], object]


class LastMessage(NamedTuple):
    sequence: int  # 0 if there is none
    headers: dict[str, str]


async def last_message(nats: Nats, stream: str, subject: str) -> LastMessage:
    """The stream's leader answers."""
    try:
        message = await nats.jetstream(timeout=TIMEOUT_S).get_last_msg(stream, subject)
    except NotFoundError as error:
        if error.err_code != NO_MESSAGE:
            raise
        return LastMessage(0, {})
    return LastMessage(message.seq or 0, message.headers or {})


async def read_through(
    nats: Nats, stream: str, subject: str, after: int, last: int
) -> AsyncGenerator[tuple[int, Msg], None]:
    """The messages up to the one numbered `last`, which must exist."""
    if after >= last:
        return
    async with aclosing(follow(nats, stream, subject, after)) as batches:
        async for batch in batches:
            for entry in batch:
                yield entry
                if entry[0] >= last:
                    return


async def follow(
    nats: Nats, stream: str, subject: str, after: int, on_end: OnEnd = lambda _: None
) -> AsyncGenerator[Entries, None]:
    """The messages after `after`, without end. It asks for more only when the caller does.

    The consumer holds no state that matters, so on any doubt a new one starts at `after`.
    """
    while not nats.is_closed:
        with suppress(*TROUBLE):
            async with aclosing(_consume(nats, stream, subject, after, on_end)) as batches:
                async for batch in batches:
                    after = batch[-1][0]
                    yield batch
        await asyncio.sleep(0.2)
    raise ConnectionError("the connection to NATS is closed")


async def _consume(
    nats: Nats, stream: str, subject: str, after: int, on_end: OnEnd
) -> AsyncGenerator[Entries, None]:
    config = ConsumerConfig(
        deliver_policy=DeliverPolicy.BY_START_SEQUENCE,
        opt_start_seq=after + 1,
        filter_subject=subject,
        ack_policy=AckPolicy.NONE,
        inactive_threshold=10,
        mem_storage=True,
        num_replicas=1,
    )
    # A message that is larger than a pull could never be read.
    most_bytes = max(_PULL_BYTES, 2 * nats.max_payload)
    pull = json.dumps({"batch": _PULL_MESSAGES, "max_bytes": most_bytes, "expires": 10**9}).encode()
    now = asyncio.get_running_loop().time
    asked_at = now()
    consumer = await nats.jetstream(timeout=TIMEOUT_S).add_consumer(stream, config)
    name = consumer.name
    if consumer.num_pending == 0:
        on_end(asked_at)
    arrived: asyncio.Queue[Msg] = asyncio.Queue()
    subscription = await nats.subscribe(nats.new_inbox(), cb=arrived.put)
    delivered = owed = 0
    try:
        while True:
            if not owed:
                request = f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{name}"
                asked_at = now()
                await nats.publish(request, pull, reply=subscription.subject)
                owed = _PULL_MESSAGES
            async with asyncio.timeout(TIMEOUT_S):
                messages = [await arrived.get()]
            messages += [arrived.get_nowait() for _ in range(arrived.qsize())]
            batch: Entries = []
            is_at_end = False
            for message in messages:
                if message.reply:
                    metadata = message.metadata
                    sequence, is_at_end = metadata.sequence, metadata.num_pending == 0
                    if sequence.consumer != delivered + 1:
                        return
                    delivered, owed = delivered + 1, owed - 1
                    batch.append((sequence.stream, message))
                else:
                    status = message.headers or {}
                    unsent = int(status.get("Nats-Pending-Messages", -1))
                    if status.get("Status") not in _PULL_ENDED or unsent != owed:
                        return
                    owed, is_at_end = 0, status["Status"] in _NOTHING_WAITS
            if batch:
                yield batch
            if is_at_end:
                on_end(asked_at)
    finally:
        with suppress(*TROUBLE):
            await subscription.unsubscribe()
            await nats.publish(f"$JS.API.CONSUMER.DELETE.{stream}.{name}", reply=nats.new_inbox())
