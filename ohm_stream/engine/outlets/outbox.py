"""The journal's outbox as a queue: what is stored and not yet sent."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ohm_stream.engine.outlets.fair_order import FairOrder, Row
from ohm_stream.engine.outlets.series import Series
from ohm_stream.journal.commit import Commit, referred_to
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.market_rows import look_up
from ohm_stream.journal.protocol import Records, Unreachable
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unavailable
from ohm_stream.runtime.logs import log

WITHHELD = "withheld:"
_IN_MEMORY = 2000
_READ_BACK = 500
_RETRY_S = 0.5

T = TypeVar("T")
Mend = Callable[[Damaged, str | None], Awaitable[None]]


class Withheld(NamedTuple):
    """Between these two numbers of a series lie some that the broker would not take."""

    first: int
    last: int
    # Whether its later ones wait behind them.
    blocks: bool


def series_withheld_by(mark: str) -> Series:
    name = mark.removeprefix(WITHHELD)
    return Series.on(name) or Series(name)


def first_unsent(tables: Tables) -> dict[Series, int]:
    """The lowest number of each series that the broker is owed, as far as the journal knows."""
    first: dict[Series, int] = {}
    after = 0
    while rows := tables.unsent(after, _READ_BACK):
        after = rows[-1][0]
        for _, topic, text in rows:
            if series := Series.on(topic):
                number = at.seq if (at := referred_to(text)) else series.number_of(text)
                first[series] = min(number, first.get(series, number))
    for name, fields in tables.marks(WITHHELD).items():  # last, since a row may just have become so
        series, number = series_withheld_by(name), Withheld(*fields).first
        first[series] = min(number, first.get(series, number))
    return first


def _mark_of(series: Series) -> str:
    return WITHHELD + (series.topic if series.of_notices else series.market)


class Outbox:
    """A slow or absent broker holds nothing up: what does not fit here is read back from disk."""

    def __init__(self, records: Records, mend: Mend) -> None:
        self._mend = mend
        self._records = records
        tables = self._tables = records.tables
        self.stored = tables.last_in_outbox()
        # Up to here, each row is confirmed or given up, or is withheld.
        self._sent: int = tables.mark("sent") or 0
        self.withheld = {
            series_withheld_by(name): Withheld(*fields)
            for name, fields in tables.marks(WITHHELD).items()
        }
        self.queue: deque[Row] = deque()
        self.fair_order = FairOrder(self.stored)
        self.changed = asyncio.Event()
        self._now = asyncio.get_running_loop().time
        self._moved_at = self._now()
        self._queued = self._sent_on_disk = self.sent
        self._withheld_since_stored: dict[Series, Withheld | None] = {}

    @property
    def sent(self) -> int:
        return self._sent

    @sent.setter
    def sent(self, number: int) -> None:
        self._sent, self._moved_at = number, self._now()

    def stuck_s(self) -> float:
        """For how long rows have waited while none was sent."""
        return self._now() - self._moved_at if self._sent < self.stored else 0

    def offer(self, commit: Commit) -> None:
        if rows := commit.outbox:
            if self._sent == self.stored:
                self._moved_at = self._now()
            is_whole = all(text[0] == "{" for _, _, text in rows)  # a packed one refers to some
            if is_whole and self._queued == self.stored and len(self.queue) < _IN_MEMORY:
                self.queue.extend(rows)
                self._queued = rows[-1][0]
            self.stored = rows[-1][0]
            self.fair_order.offer(rows, self.sent)
            self.changed.set()

    @property
    def has_more_on_disk(self) -> bool:
        return self._queued < self.stored

    def rewind(self) -> None:
        self.queue.clear()
        self.fair_order.rewind(self.stored)
        self._queued = self.sent

    async def read_back(self) -> None:
        """A row whose decision or notice is damaged comes with no text."""
        # The tables may show a commit that has not been offered yet: leave that to `offer`.
        wanted = min(_READ_BACK, self.stored - self._queued)
        read = partial(_unsent, self._tables, self._queued, wanted)
        try:
            rows = await self._mending(None, partial(asyncio.to_thread, read))
        except Damaged:
            await asyncio.sleep(_RETRY_S)
            return
        for index, (number, topic, text) in enumerate(rows):
            if where := referred_to(text):
                rows[index] = number, topic, await self._text_of(topic, *where)
        self.queue.extend(rows)
        self._queued += wanted

    async def _text_of(self, topic: str, number: int, place: int) -> str:
        market, series = topic.partition("/")[0], Series.on(topic)
        with suppress(Damaged):
            if series:
                for text in await self.page_of(series, number - 1, number):
                    return text
            elif shadow := await self._look_up(market, lambda t: t.decision(market, number, place)):
                return shadow
        if series:
            if series not in self.withheld:
                log.error(f"a {series.noun} is damaged, and is withheld", **series.facts(number))
            self.withhold(series, number, blocks=True)
        return ""

    async def _look_up(self, market: str, read: Callable[[Tables], T]) -> T:
        while True:
            try:
                return await self._mending(market, partial(look_up, self._records, market, read))
            except Unreachable:
                await asyncio.sleep(_RETRY_S)

    async def _mending(self, market: str | None, read: Callable[[], Awaitable[T]]) -> T:
        try:
            return await read()
        except Damaged as damage:
            with suppress(Unavailable):  # the shard is ending
                await self._mend(damage, market)
        return await read()

    def withhold(self, series: Series, number: int, *, blocks: bool) -> None:
        old = self.withheld.get(series, Withheld(number, number, blocks))
        first, last = min(old.first, number), max(old.last, number)
        self.set_withheld(series, Withheld(first, last, old.blocks or blocks))

    def set_withheld(self, series: Series, withheld: Withheld | None) -> None:
        if withheld != self.withheld.get(series):
            self._withheld_since_stored[series] = withheld
            if withheld:
                self.withheld[series] = withheld
            else:
                del self.withheld[series]

    def markets_withheld(self) -> int:
        return len({series.market for series in list(self.withheld)})

    async def page_of(self, series: Series, after: int, last: int) -> list[str]:
        """Raises `Damaged`."""
        return await self._look_up(series.market, lambda tables: series.page(tables, after, last))

    def unsent(self) -> int:
        """A withheld stretch counts its numbers if it blocks others, and otherwise as one."""
        held = (1 + w.blocks * (w.last - w.first) for w in self.withheld.values())
        return self.stored - self.sent + sum(held)

    @property
    def has_progress(self) -> bool:
        return self.sent > self._sent_on_disk or bool(self._withheld_since_stored)

    def take_progress(self) -> dict[str, Any]:
        """The marks for the next commit."""
        if not self.has_progress:
            return {}
        changes, self._withheld_since_stored = self._withheld_since_stored, {}
        self._sent_on_disk = self.sent
        return {"sent": self.sent} | {_mark_of(series): held for series, held in changes.items()}


def _unsent(tables: Tables, after: int, limit: int) -> list[Row]:
    """A reference stays as it is if it is to a notice or to the shelf, or if any is damaged."""
    rows = tables.unsent(after, limit)
    keys = {
        number: (topic.partition("/")[0], *at)
        for number, topic, text in rows
        if (at := referred_to(text)) and topic.partition("/")[2] != "notices"
    }
    with suppress(Damaged):
        found = tables.decisions_at([*keys.values()])
        return [(n, topic, found.get(keys.get(n), text)) for n, topic, text in rows]
    return rows
