"""What readers may see of a journal: only what is committed, and never a ranking."""

import json
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NotRequired, TypedDict

from ohm_stream.journal import scans
from ohm_stream.journal.commit import MarketRow, Proposals
from ohm_stream.journal.integrity.damage import damaged_rows
from ohm_stream.journal.table_reads import PAGE_OF_DECISIONS_CHARS, AgentRow
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.within import markets_within
from ohm_stream.market.past import FINGERPRINT_BITS
from ohm_stream.market.patterns import Patterns
from ohm_stream.market.times import format_time, parse_time

_PAGE_OF_MARKETS_CHARS = 256 * 1024


class Summary(TypedDict):
    market: str
    status: str
    mechanism: Any
    shadows: list[Any]
    clock: str
    time: str
    present: int
    arrivals: int
    departures: int
    late_events: int
    outcomes: dict[str, dict[str, int]]
    cause: NotRequired[str]
    max_jump: NotRequired[str]
    settle: NotRequired[str]
    copies: NotRequired[bool]
    vacancies: NotRequired[int]
    waitlist: NotRequired[bool]
    confirm_within: NotRequired[str]
    proposals_open: NotRequired[int]
    calendars: NotRequired[bool]
    gap: NotRequired[str]
    keep: NotRequired[str]
    forgotten_before: NotRequired[str]
    first_seq: NotRequired[int]
    first_notice: NotRequired[int]


class Stay(TypedDict):
    agent: str
    item: str
    number: int
    status: str
    arrived_at: str
    departs_at: str | None
    decision: dict[str, Any] | None
    taken_by: NotRequired[str | None]
    person: NotRequired[str]
    expires_at: NotRequired[str]
    proposal: NotRequired[int]  # which no table has


def markets(tables: Tables, after: str, limit: int, patterns: Patterns) -> list[Summary]:
    is_all = patterns.is_everything
    rows = tables.markets(after) if is_all else markets_within(tables, patterns, after)
    return page_of_markets(islice(rows, limit))


def page_of_markets(rows: Iterable[MarketRow]) -> list[Summary]:
    """It stops early once their settings, which can be long, fill a page."""
    page, size = [], 0
    for row in rows:
        page.append(summary(row))
        if (size := size + _size(page[-1])) >= _PAGE_OF_MARKETS_CHARS:
            break
    return page


def merge_markets(pages: Sequence[list[Summary]], limit: int) -> list[Summary]:
    """One page from several that begin at the same name."""
    by_name = {each["market"]: each for page in pages for each in page}
    # Past the end of a full page, its source's markets would be missing.
    end = min((page[-1]["market"] for page in pages if is_full_of_markets(page)), default=None)
    return [by_name[name] for name in sorted(by_name) if end is None or name <= end][:limit]


def is_full_of_markets(page: list[Summary]) -> bool:
    return sum(map(_size, page)) >= _PAGE_OF_MARKETS_CHARS


def _size(shown: Summary) -> int:
    return len(str(shown["mechanism"])) + len(str(shown["shadows"]))


def agent(tables: Tables, market: str, name: str) -> Stay | None:
    with tables.lock:
        found = tables.agent(market, name)
        decision = tables.decision(market, found.seq) if found and found.seq else None
    return _stay(found, decision) if found else None


def present(tables: Tables, market: str, after: int, limit: int, skipped: int = 0) -> list[Stay]:
    """By arrival, from the one after arrival number `after`."""
    where = "market = ? AND known >= ? ORDER BY known LIMIT ? OFFSET ?"
    first = after << FINGERPRINT_BITS
    with tables.lock:
        row = tables.market(market)
        if row and tables.present_count(market) != row.arrivals - row.departures:
            raise damaged_rows("agents", market)
        return [*map(_stay, tables.agents(where, market, first, limit, skipped, only_present=True))]


def note_takers(tables: Tables, market: str, stays: Sequence[Stay]) -> None:
    """Sets `taken_by`. The stays are by arrival."""
    if not stays or (row := tables.market(market)) is None:
        return
    shown, found = summary(row), dict[str, str]()
    owners = {stay["agent"] for stay in stays if not _keeps_own(stay)}
    if owners and "settle" not in shown:
        first_us = parse_time(stays[0]["arrived_at"])
        start = scans.departures_before(tables, market, first_us, row.departures)
        found = scans.takers(tables, market, owners, start, row.departures)
    for stay in stays:
        name, decision = stay["agent"], stay["decision"]
        if _keeps_own(stay):
            stay["taken_by"] = name
        elif decision and decision.get("freed"):
            # Among copies, nothing says which vacancy was hers.
            after = market, stay["item"], decision["seq"], row.departures
            stay["taken_by"] = None if shown["copies"] else scans.taker_of_vacancy(tables, *after)
        elif decision and "swap" in decision:
            swap = decision["swap"] - 1, decision["swap"] - 1 + decision["swap_size"]
            stay["taken_by"] = scans.takers(tables, market, [name], *swap).get(name)
        else:
            stay["taken_by"] = found.get(name)


def _keeps_own(stay: Stay) -> bool:
    return stay["decision"] is not None and stay["decision"]["owner"] == stay["agent"]


def decisions(tables: Tables, market: str, after: int, limit: int, shadows: bool) -> list[str]:
    """A page of those of the next `limit` departures, as the bytes that were published."""
    return tables.page_of_decisions(market, after, after + limit, shadows=shadows)


def present_of(tables: Tables, market: str, person: str) -> list[Stay]:
    return [*map(_stay, tables.agents_of(market, person, "seq IS NULL ORDER BY known"))]


def decisions_of(
    tables: Tables, market: str, person: str, after: int, limit: int, shadows: bool
) -> list[str]:
    """As `decisions`, where only her departures count."""
    page: list[str] = []
    size = 0
    with tables.lock:
        if tables.is_gone(market, after + 1):
            return []
        for each in tables.agents_of(market, person, "seq > ? ORDER BY seq LIMIT ?", after, limit):
            page += (texts := decisions(tables, market, (each.seq or 0) - 1, 1, shadows))
            if (size := size + sum(map(len, texts))) >= PAGE_OF_DECISIONS_CHARS:
                break
    return page


def timeline(tables: Tables, market: str, limit: int) -> list[Stay]:
    """The stays of the last leavers, of those whose items they took, and of the last to come."""
    with tables.lock:
        last_seq = row.departures if (row := tables.market(market)) else 0
        latest = [*scans.handovers(tables, market, max(0, last_seq - limit), last_seq)]
        names = [name for each in reversed(latest) for name in (each.agent, each.owner)]
        newest = "market = ? ORDER BY known DESC LIMIT ?"
        names += [each.name for each in tables.agents(newest, market, limit, only_present=True)]
        stays = [agent(tables, market, name) for name in dict.fromkeys(names) if name]
    return sorted(filter(None, stays), key=lambda stay: stay["number"])


def summary(row: MarketRow) -> Summary:
    opening = json.loads(row.opening)
    shown: Summary = {
        "market": row.name,
        "status": "closed" if row.closed else "open",
        "mechanism": opening["mechanism"],
        "shadows": opening["shadows"],
        "clock": opening["clock"],
        "time": format_time(row.clock_us),
        "present": row.arrivals - row.departures,
        "arrivals": row.arrivals,
        "departures": row.departures,
        "late_events": row.late_events,
        "outcomes": json.loads(row.outcomes),
    }
    if "max_jump" in opening:
        shown["max_jump"] = opening["max_jump"]
    if "settle" in opening:
        shown["settle"], shown["copies"] = opening["settle"], opening["copies"]
        (counts,) = shown["outcomes"].values()
        shown["vacancies"] = counts.pop("vacancies")
        if counts.pop("forgotten", None):
            shown["forgotten_before"] = format_time(row.forgotten_us)
        if counts.pop("cut", None):
            shown["first_seq"] = row.cut.departures + 1
            shown["first_notice"] = row.cut.last_notice_id + 1
    if "keep" in opening:
        shown["keep"] = opening["keep"]
    if "waitlist" in opening:
        shown["waitlist"] = opening["waitlist"]
    if "confirm_within" in opening:
        shown["confirm_within"] = opening["confirm_within"]
        shown["proposals_open"] = row.proposals.made - row.proposals.ended
    if "calendars" in opening:
        shown["calendars"], shown["gap"] = opening["calendars"], opening["gap"]
    return shown


def last_number(shown: Summary | None, *, of_notices: bool = False) -> int:
    """The `seq` of its last decision, or the `id` of its last notice."""
    if shown is None:
        return 0
    return shown["departures"] + of_notices * Proposals.among(shown["outcomes"]).notices


def _stay(row: AgentRow, decision: str | None = None) -> Stay:
    stay: Stay = {
        "agent": row.name,
        "item": row.item,
        "number": (row.known >> FINGERPRINT_BITS) + 1,
        "status": "present" if decision is None else "departed",
        "arrived_at": format_time(row.at_us),
        "departs_at": None if row.departs_at_us is None else format_time(row.departs_at_us),
        "decision": None if decision is None else json.loads(decision),
    }
    if row.person:
        stay["person"] = row.person
    if row.expires_at_us is not None:
        stay["expires_at"] = format_time(row.expires_at_us)
    return stay
