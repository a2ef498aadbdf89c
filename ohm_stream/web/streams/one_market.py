"""A market's decisions or notices as server-sent events, read once for all who follow it.

Each reader takes them at its own pace, so a slow one holds up nobody and holds little memory. One
that falls behind what is kept here reads the journal by itself.
"""

import asyncio
from bisect import bisect_right
from collections import deque
from collections.abc import AsyncIterator, Callable
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from ohm_stream.engine.reads.paging import last_cut
from ohm_stream.engine.reads.queries import Decisions, IsPruned, MarketSummary, Notices
from ohm_stream.journal.table_reads import is_full
from ohm_stream.journal.views import Summary, last_number
from ohm_stream.market.decision import seq_of
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.notice import id_of
from ohm_stream.runner import Runner
from ohm_stream.web.problems import Problem
from ohm_stream.web.routes.cuts import start_of
from ohm_stream.web.routes.lookups import refuse_if_pruned
from ohm_stream.web.routes.whose import Whose

# Each is several times what the step takes, which leaves most of the time to everything else.
WRITE_S = 0.0005
READ_S = 0.003
_BYTE_S = 1 / 32e6
# So much may go without a wait, which is all that a few readers ever need.
_BURST_S = 0.005


class Pacer:
    """Keeps the readers to a share of the event loop, so that posts stay quick."""

    def __init__(self) -> None:
        self._busy_until = 0.0

    async def turn(self, cost_s: float, size: int = 0) -> None:
        now = asyncio.get_running_loop().time()
        start = max(self._busy_until, now - _BURST_S)
        self._busy_until = start + cost_s + size * _BYTE_S
        await asyncio.sleep(max(0, start - now))


_FRAMES_A_READ = 1000
_KEPT_BYTES = 64 * 1024  # besides the page that was read last
_CHUNK_BYTES = 32 * 1024
HEARTBEAT_S = 15
HEARTBEAT = b": still here\n\n"

# A departure's `seq` or a notice's `id`, and its events.
Frame = tuple[int, bytes]


class Source(NamedTuple):
    market: str
    shadows: bool = False
    of_notices: bool = False


async def start_in(runner: Runner, source: Source, after: int | None) -> int:
    """Raises `Problem` if the market is pruned, or is cut after that cursor."""
    if (summary := await runner.read(MarketSummary(source.market))) is None:
        await refuse_if_pruned(runner, source.market)
    return start_of(summary, after, of_notices=source.of_notices)


class MarketStream:
    def __init__(self, runner: Runner, pacer: Pacer, source: Source) -> None:
        self._runner = runner
        self._pacer = pacer
        self._source = source
        self._market, self._shadows, self._of_notices = source
        # Those after `_start`, up to `_end`.
        self._frames: deque[Frame] = deque()
        self._start = self._end = self._bytes = 0
        self._silences = 0
        # Readers who have all queue here. The first waits for more, and they wake one by one.
        self._queue = asyncio.Lock()
        self.readers = 0

    async def follow(self, after: int | None, whose: Whose) -> AsyncIterator[bytes]:
        """It ends if a cut overtakes it, and raises `Unavailable` when the service ends.

        The reader then resumes from its last id, or is told why it cannot.
        """
        yield b"retry: 1000\n\n"
        if self._runner.is_starting or after is None:
            await self._runner.past_its_start()
            try:
                after = await start_in(self._runner, self._source, after)
            except Problem:
                return
        chunks = self._of_all(after) if whose.is_everyones else self._of_one(after, whose)
        async for chunk in chunks:
            yield chunk

    async def _of_all(self, after: int) -> AsyncIterator[bytes]:
        while True:
            if after < self._end:
                await self._pacer.turn(WRITE_S)
            elif not await self._await_more(after):
                yield HEARTBEAT
                continue
            frames = self._kept(after) if after >= self._start else await self._read(after)
            if frames:
                after, chunk = frames[-1][0], b"".join(text for _, text in frames)
                del frames
                if len(chunk) > _CHUNK_BYTES // 8:
                    await self._pacer.turn(0, len(chunk))
                yield chunk
            elif after < self._last_cut(await self._summary()):
                return

    async def _of_one(self, after: int, whose: Whose) -> AsyncIterator[bytes]:
        """An agent leaves once, and after that her stream is silent. It stays open, or a browser
        would connect again and again."""
        now, is_done = asyncio.get_running_loop().time, False
        quiet_since = now()
        while True:
            await self._pacer.turn(READ_S)
            last = self._last_number(summary := await self._summary())
            if is_done:
                await asyncio.sleep(HEARTBEAT_S)
            else:
                is_done = await whose.has_left(self._runner, self._market)
                of_all = Decisions(self._market, after, _FRAMES_A_READ, self._shadows)
                query = await whose.query(self._runner, of_all)
                if frames := _frames(texts := await self._runner.read(query), seq_of):
                    may_have_more = is_full(texts) or len(frames) == _FRAMES_A_READ
                    after = frames[-1][0] if may_have_more else max(frames[-1][0], last)
                    del texts
                    yield b"".join(text for _, text in frames)
                elif after < last and after < last_cut(await self._summary()):
                    return
                else:
                    after = max(after, last)  # so a cut of others' decisions does not end it
                    if not is_done:
                        await self._await_more(last)
            if now() - quiet_since >= HEARTBEAT_S:
                quiet_since = now()
                yield HEARTBEAT
                if summary and summary.keys() & {"keep", "forgotten_before"}:
                    # Or she would resume from her own last decision, which is cut in time.
                    yield f"id: {max(after, last) if is_done else after}\n\n".encode()

    async def _await_more(self, after: int) -> bool:
        """False after a long silence."""
        silences, now = self._silences, asyncio.get_running_loop().time
        async with self._queue:
            give_up_at = now() + HEARTBEAT_S
            while after >= self._end and silences == self._silences:
                if now() < give_up_at:
                    await self._extend(after, give_up_at - now())
                else:
                    self._silences += 1
            await self._pacer.turn(WRITE_S)
        return after < self._end

    async def _extend(self, after: int, timeout_s: float) -> None:
        topology = self._runner.running()
        if after > self._end:
            end = min(after, self._last_number(await self._summary()))
            if end > self._end:  # there is no need to read what lies between
                self._skip_to(end)
        await topology.shard_with(self._market).wait_for_more(
            self._market, self._end, self._of_notices, timeout_s
        )
        while self._bytes > _KEPT_BYTES:
            self._start, text = self._frames.popleft()
            self._bytes -= len(text)
        for frame in (frames := await self._read(self._end)):
            self._frames.append(frame)
            self._end, self._bytes = frame[0], self._bytes + len(frame[1])
        if not frames and (cut := self._last_cut(await self._summary())) > self._start:
            self._skip_to(cut)

    def _skip_to(self, number: int) -> None:
        while self._frames and self._frames[0][0] <= number:
            self._bytes -= len(self._frames.popleft()[1])
        self._start, self._end = max(self._start, number), max(self._end, number)

    def _kept(self, after: int) -> list[Frame]:
        frames, size = [], 0
        for index in range(bisect_right(self._frames, after, key=itemgetter(0)), len(self._frames)):
            frames.append(self._frames[index])
            if (size := size + len(frames[-1][1])) >= _CHUNK_BYTES:
                break
        return frames

    async def _summary(self) -> Summary | None:
        return await self._runner.read(MarketSummary(self._market))

    def _last_number(self, summary: Summary | None) -> int:
        return last_number(summary, of_notices=self._of_notices)

    def _last_cut(self, summary: Summary | None) -> int:
        return last_cut(summary, of_notices=self._of_notices)

    async def _read(self, after: int) -> list[Frame]:
        await self._pacer.turn(READ_S)
        stretch = self._market, after, _FRAMES_A_READ
        query = Notices(*stretch) if self._of_notices else Decisions(*stretch, self._shadows)
        texts = await self._runner.read(query)
        is_behind = after < self._end
        if is_behind and not texts and await self._runner.read(IsPruned(self._market)):
            raise Unavailable("the market is pruned")
        return _frames(texts, id_of if self._of_notices else seq_of)


def _frames(texts: list[str], number_of: Callable[[str], int]) -> list[Frame]:
    frames = []
    for number, together in groupby(texts, number_of):
        # Only a departure's last decision has its id, so that resuming skips none.
        *first, last = together
        events = [*(f"data: {text}\n\n" for text in first), f"id: {number}\ndata: {last}\n\n"]
        frames.append((number, "".join(events).encode()))
    return frames
