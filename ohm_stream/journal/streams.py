"""Reads a JetStream stream in order from a given place, through lost messages and lost servers."""

import asyncio
import json
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy
from nats.js.errors import NotFoundError

TROUBLE = (NatsError, TimeoutError, OSError)
TIMEOUT_S = 2.0
_PULL_MESSAGES = 500
_PULL = json.dumps({"batch": _PULL_MESSAGES, "max_bytes": 16 << 20, "expires": 10**9}).encode()
_PULL_ENDED = ("404", "408", "409")

# Messages with their sequence numbers in the stream.
Entries = list[tuple[int, Msg]]


async def last_message(nats: Nats, stream: str, subject: str) -> tuple[int, dict[str, str]]:
    """Its sequence number, or 0, and its headers. The stream's leader answers."""
    try:
        message = await nats.jetstream(timeout=TIMEOUT_S).get_last_msg(stream, subject)
    except NotFoundError as error:
        if error.err_code != 10037:  # anything but "no message found"
            raise
        return 0, {}
    return message.seq or 0, message.headers or {}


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
    nats: Nats, stream: str, subject: str, after: int
) -> AsyncGenerator[Entries, None]:
    """The messages after `after`, without end. It asks for more only when the caller does.

    The consumer holds no state that matters, so on any doubt a new one starts at `after`.
    """
    while not nats.is_closed:
        with suppress(*TROUBLE):
            async with aclosing(_consume(nats, stream, subject, after)) as batches:
                async for batch in batches:
                    after = batch[-1][0]
                    yield batch
        await asyncio.sleep(0.2)
    raise ConnectionError("the connection to NATS is closed")


async def _consume(
    nats: Nats, stream: str, subject: str, after: int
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
    name = (await nats.jetstream(timeout=TIMEOUT_S).add_consumer(stream, config)).name
    arrived: asyncio.Queue[Msg] = asyncio.Queue()
    subscription = await nats.subscribe(nats.new_inbox(), cb=arrived.put)
    delivered = owed = 0
    try:
        while True:
            if not owed:
                request = f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{name}"
                await nats.publish(request, _PULL, reply=subscription.subject)
                owed = _PULL_MESSAGES
            async with asyncio.timeout(TIMEOUT_S):
                messages = [await arrived.get()]
            messages += [arrived.get_nowait() for _ in range(arrived.qsize())]
            batch: Entries = []
            for message in messages:
                if message.reply:
                    sequence = message.metadata.sequence
                    if sequence.consumer != delivered + 1:
                        return
                    delivered, owed = delivered + 1, owed - 1
                    batch.append((sequence.stream, message))
                else:
                    status = message.headers or {}
                    unsent = int(status.get("Nats-Pending-Messages", -1))
                    if status.get("Status") not in _PULL_ENDED or unsent != owed:
                        return
                    owed = 0
            if batch:
                yield batch
    finally:
        with suppress(*TROUBLE):
            await subscription.unsubscribe()
            await nats.publish(f"$JS.API.CONSUMER.DELETE.{stream}.{name}", reply=nats.new_inbox())
