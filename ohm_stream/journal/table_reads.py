"""What can be asked of the journal's tables. A row that is wrong or missing raises `Damaged`."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ohm_stream.journal.commit import META_PLACE, Cut, MarketRow, Parked, Run
from ohm_stream.journal.compressed_runs import unfolded
from ohm_stream.journal.database import Database, checked
from ohm_stream.journal.integrity.damage import BEYOND_REPAIR, Damaged, damaged_rows
from ohm_stream.journal.schema import first_copy, spare_copy
from ohm_stream.market.decision import Decision, join_meta, seq_of
from ohm_stream.market.past import Kind, Name

_LAST_CHARACTER = "\U0010ffff"
_RUNS_A_PAGE = 200
_MARKETS_A_PAGE = 32
_PAGE_OF_RUNS_CHARS = 1 << 20
PAGE_OF_DECISIONS_CHARS = 64 * 1024

# For each kind of name, its column and its two copies.
_NAMES: dict[Kind, tuple[str, ...]] = {
    "agents": ("name", first_copy("agents"), spare_copy("agents")),
    "items": ("item", "agents INDEXED BY items", "agents INDEXED BY spare_items"),
    "ids": ("id", first_copy("ids"), spare_copy("ids")),
    "proposals": ("proposal", first_copy("endings"), spare_copy("endings")),
}
_KNOWN = (
    "WITH asked (m, n) AS (VALUES {{}}) "
    "SELECT m, n FROM asked CROSS JOIN {1} WHERE market = m AND {0} = n UNION ALL "
    "SELECT m, n FROM asked CROSS JOIN {2} WHERE market = m AND {0} = n"
)


class AgentRow(NamedTuple):
    """With her listing, if she has one."""

    market: str
    name: str
    known: int
    item: str
    at_us: int
    departs_at_us: int | None
    seq: int | None
    person: str | None = None
    expires_at_us: int | None = None


class KnownName(NamedTuple):
    market: str
    kind: Kind
    name: str
    value: int | None  # as in `Past`


class SnapshotRow(NamedTuple):
    events: int  # how many it covers
    blob: bytes


def is_full(page_of_decisions: list[str]) -> bool:
    """Whether more may follow it."""
    return sum(map(len, page_of_decisions)) >= PAGE_OF_DECISIONS_CHARS


class TableReads(Database):
    def known(self, names: Sequence[Name]) -> list[KnownName]:
        """Those that have been used."""
        with self.lock:  # or a forgotten name's row might go in between
            return self._known([*dict.fromkeys(names)])

    def _known(self, asked: list[Name]) -> list[KnownName]:
        found: list[KnownName] = []
        for kind, where in _NAMES.items():
            keys = [(market, name) for market, its_kind, name in asked if its_kind == kind]
            for (market, name), copies in Counter(self.many(_KNOWN.format(*where), keys)).items():
                if copies != 2:
                    raise damaged_rows(where[1].partition(" ")[0], market)
                found.append(KnownName(market, kind, name, self._value_of(market, kind, name)))
        for market, kind, name in asked:
            text = self.binding_decision(market, name) if kind == "withdrawn" else None
            if text and json.loads(text).get("withdrawn"):
                found.append(KnownName(market, kind, name, None))
        return found

    def _value_of(self, market: str, kind: Kind, name: str) -> int | None:
        if kind == "proposals":
            for *_, ending in self.select("endings", "market = ? AND proposal = ?", market, name):
                return int(ending)
            raise damaged_rows("endings", market)
        if kind == "ids":
            sql = f"SELECT {self.time_of_id} FROM {first_copy('ids')} WHERE market = ? AND id = ?"
            at_us = self.rows(sql, market, name)[0][0]
            return at_us if isinstance(at_us, int) else None
        agent = self.agent(market, name) if kind == "agents" else None
        return agent.known if agent else None

    def undated_ids(self, market: str, ids: list[str]) -> list[str]:
        """Those of them that an earlier release stored, without a time."""
        sql = (
            "WITH asked (m, n) AS (VALUES {}) SELECT n FROM asked CROSS JOIN ids "
            f"WHERE market = m AND id = n AND {self.time_of_id} IS NULL"
        )
        return [name for (name,) in self.many(sql, [(market, name) for name in ids])]

    def left_us(self, market: str, agent: str) -> int | None:
        """For one who has come. It is -1 if she left before the cut, and None if she is present."""
        with self.lock:
            found = self.agent(market, agent)
            text = self.decision(market, found.seq) if found and found.seq else None
        return Decision.from_json(text).at_us if text else (None if found else -1)

    def is_gone(self, market: str, seq: int) -> bool:
        """Whether that departure is pruned or cut, though its rows may still be here."""
        row = self.market(market)
        return seq <= row.cut.departures if row else self.is_pruned(market)

    def awaiting_cuts(self) -> list[str]:
        rows = self.select("markets", "instr(outcomes, '\"forgotten\": ') ORDER BY 1")
        return [row[0] for row in rows if MarketRow(*row).awaits_cut]

    def agents(self, where: str, *values: object, only_present: bool = False) -> list[AgentRow]:
        index = "agents INDEXED BY present" if only_present else first_copy("agents")
        sql = (
            f"SELECT {self.columns_of('agents')}, {self.columns_of('listings')} FROM {index} "
            f"LEFT JOIN listings USING (market, name) WHERE {'seq IS NULL AND' * only_present} "
        )
        found = []
        for row in self.rows(sql + where, *values):
            agent = AgentRow(*checked("agents", row[:8]))
            if row[3] is None:
                _, _, item, person, expires_at_us = checked("listings", row[8:])
                if item is None:
                    raise damaged_rows("listings")
                agent = agent._replace(item=item, person=person, expires_at_us=expires_at_us)
            found.append(agent)
        return found

    def agents_of(self, market: str, person: str, where: str, *values: object) -> list[AgentRow]:
        """A listing that gives no person belongs to the one who is named as its agent."""
        hers = (
            "market = ? AND name IN (SELECT name FROM listings INDEXED BY persons "
            "WHERE market = ? AND person = ? UNION SELECT ?) AND coalesce(person, name) = ?"
        )
        return self.agents(f"{hers} AND {where}", market, market, *[person] * 3, *values)

    def present_count(self, market: str) -> int:
        sql = "SELECT count(*) FROM agents INDEXED BY present WHERE market = ? AND seq IS NULL"
        count: int = self.rows(sql, market)[0][0]
        return count

    def agent(self, market: str, name: str) -> AgentRow | None:
        where = "market = ? AND name = ?"
        with self.lock:
            if found := self.agents(where, market, name):
                return None if found[0].seq and self.is_gone(market, found[0].seq) else found[0]
            sql = f"SELECT 1 FROM {spare_copy('agents')} WHERE {where}"
            if self.has_checksums and self.rows(sql, market, name):
                raise damaged_rows("agents", market)
        return None

    def market(self, name: str) -> MarketRow | None:
        found = self.select("markets", "name = ?", name)
        return MarketRow(*found[0]) if found else None

    def markets(self, after: str = "") -> Iterator[MarketRow]:
        """By name."""
        while page := self.select("markets", "name > ? ORDER BY 1 LIMIT ?", after, _MARKETS_A_PAGE):
            yield from (MarketRow(*row) for row in page)
            after = page[-1][0]

    def is_pruned(self, market: str) -> bool:
        return bool(self.select("pruned", "market = ?", market))

    def holds(self, market: str) -> bool:
        """Its rows, or the name of it as pruned."""
        with self.lock:
            return self.market(market) is not None or self.is_pruned(market)

    def market_names(self) -> list[str]:
        return [name for (name,) in self.in_each_copy("markets", "name", "1 ORDER BY 1")]

    def pruned_names(self) -> list[str]:
        return [name for (name,) in self.select("pruned", "1 ORDER BY 1")]

    def open_markets(self) -> list[MarketRow]:
        return [MarketRow(*row) for row in self.select("markets", "NOT closed ORDER BY 1")]

    def closed_us(self, market: str) -> int | None:
        found = self.select("closings", "market = ?", market)
        return found[0][1] if found else None

    def beyond_repair(self) -> dict[str, str]:
        """The damaged markets that could not be rebuilt, each with the reason."""
        marks = self.marks(BEYOND_REPAIR).items()
        return {name.removeprefix(BEYOND_REPAIR): cause for name, cause in marks}

    def snapshot(self, market: str, after: int = -1) -> SnapshotRow | None:
        for _, number, blob in self.select("snapshots", "market = ? AND number > ?", market, after):
            if not (isinstance(number, int) and isinstance(blob, bytes)):
                raise damaged_rows("snapshots", market)
            return SnapshotRow(number, blob)
        return None

    def page_of_decisions(
        self, market: str, after_seq: int, last_seq: int, *, shadows: bool = True
    ) -> list[str]:
        """Those of whole departures, until they fill a page. None if the first has been cut."""
        sql = (
            f"SELECT {self.columns_of('decisions')} FROM decisions WHERE market = ? AND seq > ? "
            "AND seq <= ? AND (? OR place <= 0) ORDER BY seq, place"
        )
        if (row := self.market(market)) is None or after_seq < row.cut.departures:
            return []
        texts, size, current, meta = [], 0, after_seq, None
        last_seq = max(after_seq, min(last_seq, row.departures))
        with self.cursor(sql, market, after_seq, last_seq, shadows) as rows:
            for stored in rows:
                _, seq, place, text = checked("decisions", stored, market)
                if seq != current:
                    if size >= PAGE_OF_DECISIONS_CHARS:
                        last_seq = current
                        break
                    current, meta = seq, None
                if place == META_PLACE:
                    meta = text
                else:
                    texts.append(_whole(market, text, meta))
                    size += len(texts[-1])
        if len(texts) == (last_seq - after_seq) * (row.places if shadows else 1):
            return texts
        # Or it has just been pruned, shelved or cut.
        if (row := self.market(market)) and after_seq >= row.cut.departures:
            raise damaged_rows("decisions", market)
        return []

    def decisions_between(self, market: str, after_seq: int, last_seq: int) -> Iterator[str]:
        while page := self.page_of_decisions(market, after_seq, last_seq):
            yield from page
            if not is_full(page):
                return
            after_seq = seq_of(page[-1])

    def decision(self, market: str, seq: int, place: int = 0) -> str | None:
        """None if these tables do not have the market, or it has not got so far or is cut."""
        where = "market = ? AND seq = ? AND place IN (?, ?)"
        with self.lock:
            rows = self.select("decisions", where, market, seq, place, META_PLACE)
            if place in (found := dict(row[2:] for row in rows)):
                return _whole(market, found[place], found.get(META_PLACE))
            if (row := self.market(market)) and row.cut.departures < seq <= row.departures:
                raise damaged_rows("decisions", market)
        return None

    def departure_seq(self, market: str, agent: str) -> int | None:
        return found.seq if (found := self.agent(market, agent)) else None

    def binding_decision(self, market: str, agent: str) -> str | None:
        seq = self.departure_seq(market, agent)
        return None if seq is None else self.decision(market, seq)

    def last_run_id(self) -> int:
        last: int = self.rows("SELECT max(id) FROM events")[0][0] or 0
        return last

    def runs(self, market: str, start: int = 0) -> Iterator[Run]:
        """From the one that has event number `start`, up to where the market is at first.

        A `start` of 0 means the first that is kept. They end early if the next has been pruned,
        shelved or cut. No read stays open between pages, so a slow reader keeps no checkpoint
        waiting.
        """
        where = (
            "market = ?1 AND number >= "
            "(SELECT max(number) FROM events WHERE market = ?1 AND number <= ?2) ORDER BY number"
        )
        end, cut = (row.events, row.cut) if (row := self.market(market)) else (None, Cut())
        if 0 < start <= cut.first_event or (end is None and self.is_pruned(market)):
            return
        start, is_first = start or cut.first_event, True
        while end is None or start < end:
            began_at, page = start, self._page_of_runs(where, market, start)
            if row and not self._goes_on(market, cut, start, page):
                return
            for _, run in page:
                after = run.end
                if run.number == start or (is_first and run.number < start < after):
                    yield run
                    start, is_first = after, False
                    if start == end:
                        return
                elif run.number > start:
                    raise damaged_rows("events", market)
            if start == began_at:
                if self.market(market):
                    raise damaged_rows("events", market)
                return

    def _goes_on(self, market: str, cut: Cut, start: int, page: list[tuple[int, Run]]) -> bool:
        """Whether that page follows what was read before it, when the market had that cut."""
        if (row := self.market(market)) is None:
            return False
        return row.cut == cut or (
            start > row.cut.first_event and any(run.number == start for _, run in page)
        )

    def runs_as_committed(self) -> Iterator[Run]:
        """Those of all markets, up to where the journal is at first. Some may be missing."""
        after, last_id = 0, self.last_run_id()
        where = "id > ? AND id <= ? AND market != '' ORDER BY id"
        while page := self._page_of_runs(where, after, last_id):
            yield from (run for _, run in page)
            if after >= (after := page[-1][0]):
                raise damaged_rows("events")

    def _page_of_runs(self, where: str, *values: object) -> list[tuple[int, Run]]:
        """Each with its row's id. A damaged one ends the page, unless it would be the first."""
        sql = f"SELECT id, {self.columns_of('events')} FROM events WHERE {where}"
        page: list[tuple[int, Run]] = []
        size = 0
        try:
            with self.cursor(f"{sql} LIMIT {_RUNS_A_PAGE}", *values) as rows:
                for row in rows:
                    for run in unfolded(*checked("events", row[1:])):
                        page.append((row[0], run))
                        size += len(run.lines)
                    if size >= _PAGE_OF_RUNS_CHARS:
                        break
        except Damaged:
            if not page:
                raise
        return page

    def unsent(self, after: int, limit: int) -> list[tuple[int, str, str]]:
        """Some only refer to a decision."""
        return self.select("outbox", "number > ? ORDER BY 1 LIMIT ?", after, limit)

    def decisions_at(self, keys: Sequence[tuple[str, int, int]]) -> dict[object, str]:
        """By market, `seq` and place, those that are here."""
        sql = (
            f"WITH asked (m, s, p) AS (VALUES {{}}) SELECT {self.columns_of('decisions')} "
            "FROM asked CROSS JOIN decisions "
            f"WHERE market = m AND seq = s AND place IN (p, {META_PLACE})"
        )
        found = {row[:3]: checked("decisions", row)[3] for row in self.many(sql, keys)}
        here = filter(found.__contains__, keys)
        return {x: _whole(x[0], found[x], found.get((x[0], x[1], META_PLACE))) for x in here}

    def markets_in_outbox(self) -> set[str]:
        markets, after = set[str](), 0
        while rows := self.unsent(after, 10_000):
            markets.update(topic.partition("/")[0] for _, topic, _ in rows)
            after = rows[-1][0]
        return markets

    def last_in_outbox(self) -> int:
        rows = self.select("outbox", "1 ORDER BY 1 DESC LIMIT 1")
        last: int = rows[0][0] if rows else self.mark("sent") or 0
        return last

    def last_in_feed(self) -> int:
        last: int = self.rows("SELECT max(number) FROM feed")[0][0] or 0
        return last

    def parked(self) -> list[Parked]:
        return [Parked(*row) for row in self.select("parked", "1 ORDER BY 1")]

    def deliveries(self) -> list[int]:
        return [key for (key,) in self.select("deliveries", "1 ORDER BY id")]

    def mark(self, name: str) -> Any:
        return self._marks("name = ?", name).get(name)

    def marks(self, prefix: str) -> dict[str, Any]:
        return self._marks("name >= ? AND name < ? ORDER BY 1", prefix, prefix + _LAST_CHARACTER)

    def first_mark(self, prefix: str, after: str) -> Any:
        where = "name > ? AND name < ? ORDER BY 1 LIMIT 1"
        return next(iter(self._marks(where, after, prefix + "~").values()), None)

    def _marks(self, where: str, *values: object) -> dict[str, Any]:
        try:
            return {name: json.loads(text) for name, text in self.select("marks", where, *values)}
        except (ValueError, TypeError):  # it was damaged before it had a checksum
            raise damaged_rows("marks") from None


def _whole(market: str, text: object, meta: str | None) -> str:
    if not isinstance(text, str) or (meta is None and not text.endswith("}")):
        raise damaged_rows("decisions", market)
    return join_meta(text, meta)
