"""Carries HTTP's posts and reads to the worker that has the market's shard."""

import asyncio
import json
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from uuid import uuid4

from nats.aio.msg import Msg
from nats.errors import NoRespondersError

from ohm_stream.cluster.store import Store
from ohm_stream.engine.inbox import Reply
from ohm_stream.engine.queries import BY_NAME, Query, T
from ohm_stream.engine.shard import Shard, Unavailable
from ohm_stream.journal.streams import TROUBLE
from ohm_stream.market.decision import Receipt

_PATIENCE_S = 15
_WAIT_S = 3
_SUBMIT, _WAIT = "submit", "wait"


async def submit(store: Store, number: int, market: str, payload: bytes) -> Reply:
    receipts, decisions = await _ask(store, number, _SUBMIT, market, payload.decode("latin-1"))
    return Reply([Receipt(*receipt) for receipt in receipts], decisions)


async def read(store: Store, number: int, query: Query[T]) -> T:
    answer: T = await _ask(store, number, query.wire_name, *vars(query).values())
    return answer


async def wait_for_departure(store: Store, number: int, market: str, after_seq: int) -> bool:
    """Returns at the latest after a few seconds: False if the shard's worker did not answer."""
    with suppress(Unavailable):
        await _ask(store, number, _WAIT, market, after_seq, patience_s=_WAIT_S + 1)
        return True
    return False


async def _ask(
    store: Store, number: int, name: str, *arguments: Any, patience_s: float = _PATIENCE_S
) -> Any:
    try:
        async with asyncio.timeout(patience_s):
            while True:
                # Only a question that nobody received is asked again.
                with suppress(NoRespondersError):
                    question = await _pack(store, [name, *arguments])
                    subject = store.subject("ask", number)
                    answer = await store.nats.request(subject, question, patience_s)
                    failure, result = await _unpack(store, answer.data)
                    break
                await asyncio.sleep(0.2)
    except TROUBLE:
        failure = f"no worker answers for shard {number}. Any events may still be applied"
    if failure:
        raise Unavailable(failure)
    return result


@asynccontextmanager
async def answering(store: Store, number: int, shard: Shard) -> AsyncIterator[None]:
    answers: set[asyncio.Task[None]] = set()

    async def answer(message: Msg) -> None:
        with suppress(*TROUBLE):
            name, *arguments = await _unpack(store, message.data)
            try:
                if name == _SUBMIT:
                    result: Any = await shard.submit(arguments[0], arguments[1].encode("latin-1"))
                elif name == _WAIT:
                    await shard.wait_for_departure(arguments[0], arguments[1], _WAIT_S)
                    result = None
                else:
                    result = await shard.read(BY_NAME[name](*arguments))
                outcome: list[Any] = [None, result]
            except Unavailable as error:
                outcome = [str(error), None]
            await message.respond(await _pack(store, outcome))

    async def begin(message: Msg) -> None:
        answers.add(task := asyncio.create_task(answer(message)))
        task.add_done_callback(answers.discard)

    subscription = await store.nats.subscribe(store.subject("ask", number), cb=begin)
    try:
        yield
    finally:
        with suppress(*TROUBLE):
            await asyncio.wait_for(subscription.drain(), 1)  # type: ignore[no-untyped-call]


async def _pack(store: Store, value: Any) -> bytes:
    """What the server would not carry goes through the object store."""
    packed = zlib.compress(json.dumps(value).encode(), 1)
    if len(packed) < store.nats.max_payload:
        return b"=" + packed
    name = f"parcel-{uuid4().hex}"
    await store.place(0).put(name, packed)
    return b"@" + name.encode()


async def _unpack(store: Store, data: bytes) -> Any:
    packed = data[1:]
    if data.startswith(b"@"):
        name = packed.decode()
        packed = await store.place(0).get(name)
        await store.objects.delete(name)
    return json.loads(zlib.decompress(packed))
