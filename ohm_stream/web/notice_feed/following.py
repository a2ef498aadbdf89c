"""The feed as server-sent events. One wait for each shard serves all the streams."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from contextlib import aclosing, contextmanager, suppress

from ohm_stream.engine.reads.notice_feed import FeedChanges, FeedEnd, Place
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.patterns import Patterns
from ohm_stream.runner import Runner
from ohm_stream.web.notice_feed.cursors import Position
from ohm_stream.web.notice_feed.reader import NOW, FeedReader
from ohm_stream.web.problems import Problem
from ohm_stream.web.streams.one_market import HEARTBEAT, HEARTBEAT_S, READ_S, Pacer

_NOTICES_A_READ = 500
_NOTICE_S = 0.0001
_MATCH_S = 0.000001
_RETRY_S = 0.25


class _Follower:
    def __init__(self, shard_count: int) -> None:
        # The shards that may have something for it.
        self.due = set(range(shard_count))
        self.is_woken = asyncio.Event()


class Followers:
    def __init__(self, runner: Runner, reader: FeedReader) -> None:
        self._runner = runner
        self._reader = reader
        self._of_markets: dict[Patterns, set[_Follower]] = {}
        self._watches: list[asyncio.Task[None]] = []

    async def chunks(
        self, markets: Patterns, after: str, position: Position | None, pacer: Pacer
    ) -> AsyncIterator[bytes]:
        """`position` is that of `after`, if it could be found yet.

        Raises `Unavailable` when the service ends. The reader then resumes from its last id.
        """
        yield b"retry: 1000\n\n"
        await self._runner.past_its_start()
        with suppress(Problem):  # it gets that as a status when it connects again
            position = position or await self._reader.position_of(markets, after)
            if after == NOW:
                yield f"id: {self._reader.cursor_of(position)}\n\n".encode()
            async with aclosing(self._from(markets, position, pacer)) as chunks:
                async for chunk in chunks:
                    yield chunk

    async def _from(
        self, markets: Patterns, position: Position, pacer: Pacer
    ) -> AsyncGenerator[bytes, None]:
        reader, now = self._reader, asyncio.get_running_loop().time
        with self._following(markets, pacer) as follower:
            beat_at = now() + HEARTBEAT_S
            while True:
                if not follower.due:
                    follower.is_woken.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout_at(beat_at):
                            await follower.is_woken.wait()
                if now() >= beat_at:
                    beat_at = now() + HEARTBEAT_S
                    yield HEARTBEAT
                await pacer.turn(READ_S * len(follower.due))
                due, follower.due = follower.due, set()
                entries, unfinished = await reader.page(markets, position, _NOTICES_A_READ, due)
                follower.due.update(unfinished)
                if entries:
                    chunk = "".join(
                        f"id: {reader.cursor_of(position)}\ndata: {notice}\n\n"
                        for notice in reader.passing(position, entries)
                    ).encode()
                    await pacer.turn(_NOTICE_S * len(entries), len(chunk))
                    del entries
                    yield chunk

    @contextmanager
    def _following(self, markets: Patterns, pacer: Pacer) -> Iterator[_Follower]:
        shards = self._runner.running().shard_count
        if not self._of_markets:
            self._watches = [asyncio.create_task(self._watch(n, pacer)) for n in range(shards)]
        self._of_markets.setdefault(markets, set()).add(follower := _Follower(shards))
        try:
            yield follower
        finally:
            self._of_markets[markets].discard(follower)
            if not self._of_markets[markets]:
                del self._of_markets[markets]
            for watch in () if self._of_markets else self._watches:
                watch.cancel()

    async def _watch(self, number: int, pacer: Pacer) -> None:
        upto: int | None = None
        while True:
            try:
                shard = self._runner.running().shard(number)
                if upto is None:
                    upto, changed = Place(*await shard.read(FeedEnd())).number, None
                else:
                    changes = await shard.read(FeedChanges(upto))
                    upto, changed = changes["upto"], changes["markets"]
            except Unavailable:  # each stream will see for itself
                await asyncio.sleep(_RETRY_S)
                changed = None
            self._wake(number, changed)
            await pacer.turn(READ_S + _MATCH_S * len(changed or ()) * len(self._of_markets))

    def _wake(self, shard: int, changed: list[str] | None) -> None:
        for markets, followers in self._of_markets.items():
            if changed is None or any(map(markets.covers, changed)):
                for follower in followers:
                    follower.due.add(shard)
                    follower.is_woken.set()
