"""Carries posts, reads and an operator's commands to the worker that has the shard."""

import asyncio
import json
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple
from uuid import uuid4

from nats.aio.msg import Msg
from nats.errors import NoRespondersError

from ohm_stream.cluster.store import Store
from ohm_stream.engine.admin.commands import Command, from_wire
from ohm_stream.engine.admin.operations import LiveOperations
from ohm_stream.engine.loop.inbox import Reply
from ohm_stream.engine.reads import new_markets, page_queries  # noqa: F401, they add to BY_NAME
from ohm_stream.engine.reads.queries import BY_NAME, Query, T
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.market.decision import Receipt, read_receipt
from ohm_stream.market.errors import Unavailable
from ohm_stream.runtime.tasks import running

_PATIENCE_S = 15
_WAIT_S, _RETRY_S = 3, 0.25
_SUBMIT, _WAIT = "submit", "wait"
# A last word that workers of earlier releases neither send nor read. It asks for aims too.
_WITH_NOTICES = "notices"
# NATS drops, without a word, a question that is on its way when the subscription ends. So a worker
# gives this much notice, and the others hold their questions for twice as long.
_NOTICE_S = 0.25
_LAST_ANSWERS_S = 3
# A worker says this often which markets are solving a round, and posts to those wait on.
_SOLVING_S = 3
_LONGEST_S = 86_400


class NoAnswer(Unavailable):
    pass


class Forwarder:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._now = asyncio.get_running_loop().time
        self._held_until: dict[int, float] = {}
        self._posts: dict[asyncio.Timeout, str] = {}  # with their markets

    async def listen(self) -> None:
        async def hold(notice: Msg) -> None:
            self._held_until[int(notice.subject.rpartition(".")[2])] = self._now() + 2 * _NOTICE_S

        async def wait_on(notice: Msg) -> None:
            for patience, market in self._posts.items():
                if market == notice.data.decode() and not patience.expired():
                    patience.reschedule(self._now() + _PATIENCE_S)

        await self._store.nats.subscribe(self._store.subject("leaving", "*"), cb=hold)
        await self._store.nats.subscribe(self._store.subject("solving", "*"), cb=wait_on)

    async def command(self, number: int, command: Command[T]) -> T:
        answer: T = await self.ask(number, command.to_wire())
        return answer

    async def ask(self, number: int, words: list[Any], patience_s: float = _PATIENCE_S) -> Any:
        store, patience = self._store, asyncio.timeout(patience_s)
        if words[0] == _SUBMIT:
            self._posts[patience] = words[1]
        try:
            async with patience:
                question = await _pack(store, words)
                while True:
                    # Only a question that nobody received is asked again.
                    with suppress(NoRespondersError):
                        if self._now() >= self._held_until.get(number, 0):
                            subject = store.subject("ask", number)
                            answer = await store.nats.request(subject, question, _LONGEST_S)
                            break
                    await asyncio.sleep(0.1)
                failure, result = await _unpack(store, answer.data)
        except TROUBLE:
            raise NoAnswer(
                f"no worker answers for shard {number}. Any events may still be applied"
            ) from None
        finally:
            self._posts.pop(patience, None)
        if failure:
            raise Unavailable(failure)
        return result


class RemoteShard(NamedTuple):
    forwarder: Forwarder
    number: int

    async def submit(self, market: str, payload: bytes) -> Reply:
        words = [_SUBMIT, market, payload.decode("latin-1"), _WITH_NOTICES]
        receipts, *made = await self.forwarder.ask(self.number, words)
        read = [read_receipt(r) if isinstance(r, dict) else Receipt(*r) for r in receipts]
        return Reply(read, *made)

    async def read(self, query: Query[T]) -> T:
        answer: T = await self.forwarder.ask(self.number, [query.wire_name, *vars(query).values()])
        return answer

    async def wait_for_more(
        self, market: str, after: int, of_notices: bool, timeout_s: float
    ) -> None:
        """Returns at the latest after a few seconds."""
        words = [_WAIT, market, after, *[_WITH_NOTICES] * of_notices]
        try:
            await self.forwarder.ask(self.number, words, _WAIT_S + 1)
        except Unavailable:
            await asyncio.sleep(_RETRY_S)


@asynccontextmanager
async def answering(store: Store, number: int, operations: LiveOperations) -> AsyncIterator[None]:
    """If the block ends well, every question that came has its answer."""
    answers: set[asyncio.Task[None]] = set()

    async def answer(message: Msg) -> None:
        with suppress(*TROUBLE):
            try:
                outcome = [None, await _answer(operations, *await _unpack(store, message.data))]
            except Unavailable as error:
                outcome = [str(error), None]
            await message.respond(await _pack(store, outcome))

    async def begin(message: Msg) -> None:
        answers.add(task := asyncio.create_task(answer(message)))
        task.add_done_callback(answers.discard)

    async def report_rounds() -> None:
        while True:
            await asyncio.sleep(_SOLVING_S)
            for market in operations.shard.rounds.solving.copy():
                with suppress(*TROUBLE):
                    await store.nats.publish(store.subject("solving", number), market.encode())

    subscription = await store.nats.subscribe(store.subject("ask", number), cb=begin)
    try:
        async with running(report_rounds()):
            yield
        with suppress(*TROUBLE):
            await store.nats.publish(store.subject("leaving", number))
            await asyncio.sleep(_NOTICE_S)
    finally:
        with suppress(*TROUBLE):
            await asyncio.wait_for(subscription.drain(), 1)  # type: ignore[no-untyped-call]
    with suppress(TimeoutError):
        async with asyncio.timeout(_LAST_ANSWERS_S):
            while answers:
                operations.shard.watchers.wake_all()
                await asyncio.sleep(0.01)


async def _answer(operations: LiveOperations, name: str, *arguments: Any) -> Any:
    shard = operations.shard
    if name == _SUBMIT:
        reply = await shard.submit(arguments[0], arguments[1].encode("latin-1"))
        if _WITH_NOTICES not in arguments[2:]:
            return reply[:2]
        return [json.loads(r.to_json()) if r.aims else r for r in reply.receipts], *reply[1:]
    if name == _WAIT:
        of_notices = _WITH_NOTICES in arguments[2:]
        return await shard.wait_for_more(arguments[0], arguments[1], of_notices, _WAIT_S)
    if name in BY_NAME:
        return await shard.read(BY_NAME[name](*arguments))
    return await from_wire(name, *arguments).carry_out(operations)


async def _pack(store: Store, value: Any) -> bytes:
    """What the server would not carry goes through the object store."""
    packed = zlib.compress(json.dumps(value).encode(), 1)
    if len(packed) < store.nats.max_payload:
        return b"=" + packed
    name = f"parcel-{uuid4().hex}"
    await store.objects.put(name, packed)
    return b"@" + name.encode()


async def _unpack(store: Store, data: bytes) -> Any:
    packed = data[1:]
    if data.startswith(b"@"):
        name = packed.decode()
        packed = await store.objects.get(name)
        await store.objects.bucket.delete(name)
    return json.loads(zlib.decompress(packed))
