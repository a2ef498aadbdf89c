"""Reads a cluster's journal out, with no worker's help, while its workers go on."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from nats.js.errors import NotFoundError

from ohm_stream.cluster.store import Store
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.scratch import in_own_thread
from ohm_stream.journal.jetstream.shard_state import Place, ShardState
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.journal.protocol import Records, Shelved, Unreachable
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.logs import log

PATIENCE_S = 60

T = TypeVar("T")
Progress = Callable[[], object]


class ShardCopy:
    """`tables` are the shard's as of one commit. The shelf may be later, since pages get purged."""

    def __init__(self, state: ShardState) -> None:
        self.tables = state.tables
        self._state = state

    @classmethod
    async def read(cls, place: Place) -> "ShardCopy":
        async def load(on_progress: Progress) -> ShardState:
            state = await ShardState.load(place, on_progress)
            if place.former and not state.sequence:
                async for commit, size in place.former.commits():
                    on_progress()
                    await state.apply(commit, size)
            await in_own_thread(state.tables.remove_leftovers)
            return state

        return cls(await _patiently(load))

    async def tables_of(self, market: str) -> Tables:
        """Those that hold it, if any do."""
        if self.tables.holds(market):
            return self.tables
        return await self._from_shelf(lambda: self._state.shelf.tables_of(market)) or self.tables

    async def shelved(self) -> AsyncIterator[Shelved]:
        """By name, all that `tables` do not hold."""
        after = ""

        async def next_page() -> list[Shelved]:
            page = []
            async for each in self._state.shelf.entries(after):
                page.append(each)
                if len(page) == 1000:
                    break
            return page

        while page := await self._from_shelf(next_page):
            after = page[-1].name
            for each in page:
                if not self.tables.holds(each.name):
                    yield each

    async def markets(self) -> AsyncIterator[tuple[str, Tables]]:
        """Each that is not pruned, with the tables that hold it."""
        for name in self.tables.market_names():
            yield name, self.tables
        async for each in self.shelved():
            if each.row and (tables := await self.tables_of(each.name)).market(each.name):
                yield each.name, tables

    async def ask(self, read: Callable[[Records], Awaitable[T]]) -> T:
        return await self._from_shelf(lambda: read(self._state))

    async def _from_shelf(self, read: Callable[[], Awaitable[T]]) -> T:
        state = self._state

        async def attempt(on_progress: Progress) -> T:
            while True:
                try:
                    return await read()
                except Damaged:
                    if (
                        checkpoint := (await state.place.last_commit()).checkpoint
                    ) == state.checkpoint:
                        raise
                    state.checkpoint = checkpoint
                    with suppress(Damaged):  # if it has been replaced too
                        state.shelf.turn_to((await checkpoint.shelf(state.place)).pages)

        return await _patiently(attempt)


async def open_store(store: Store) -> None:
    await _patiently(lambda _: store.open())


async def copies_of(store: Store) -> AsyncIterator[ShardCopy]:
    await open_store(store)
    for number in range(store.shards):
        yield await ShardCopy.read(store.place(number))


async def _patiently(ask: Callable[[Progress], Awaitable[T]]) -> T:
    """When a node dies, the streams that it led answer nothing until they have a new leader."""
    cause, now = None, asyncio.get_running_loop().time
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE_S) as limit:
            while True:
                try:
                    return await ask(lambda: limit.reschedule(now() + PATIENCE_S))
                except NotFoundError:
                    raise Unusable(
                        "that NATS has no ohm-stream journal: check --cluster and --prefix"
                    ) from None
                except (*TROUBLE, Unreachable) as error:
                    if cause is None:
                        log.warning(f"waiting up to {PATIENCE_S} s for JetStream")
                    cause = "" if isinstance(error, Unreachable) else str(error)
                await asyncio.sleep(0.5)
    raise Unusable(
        f"cannot read the cluster ({cause or 'no answer'}): check that most of its NATS servers "
        "are up, and that this user may use JetStream"
    )
