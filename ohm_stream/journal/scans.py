"""Reads that no index serves. They go a page at a time, so that commits go on meanwhile."""

from bisect import bisect_left
from collections.abc import Collection, Iterator

import msgspec

from ohm_stream.journal.tables import Tables
from ohm_stream.market.decision import compact_json
from ohm_stream.market.times import parse_time

_ROWS_A_PAGE = 1000
# Quotes inside a name are escaped, so this cannot come before the field. `meta` comes after it.
_HEADS = """
    SELECT substr(json, 1, instr(json, ',"rank":') - 1) || '}' FROM decisions
    WHERE market = ? AND seq > ? AND seq <= ? AND place = 0 AND instr(json, ?) ORDER BY seq"""
_AGENTS = """
    SELECT market, name, coalesce(agents.item, listings.item), person, at_us
    FROM agents LEFT JOIN listings USING (market, name) WHERE {} ORDER BY market, name LIMIT ?"""


class Handover(msgspec.Struct):
    """The start of a binding decision."""

    at: str
    agent: str
    offered: str
    item: str
    owner: str | None


_read_handover = msgspec.json.Decoder(Handover).decode


def handovers(
    tables: Tables, market: str, after_seq: int, last_seq: int, mentioning: str | None = None
) -> Iterator[Handover]:
    """`mentioning` only saves time: it drops those in which that name stands nowhere."""
    needle = "{" if mentioning is None else compact_json(mentioning)
    for start in range(after_seq, last_seq, _ROWS_A_PAGE):
        end = min(start + _ROWS_A_PAGE, last_seq)
        yield from (
            _read_handover(head) for (head,) in tables.rows(_HEADS, market, start, end, needle)
        )


def departures_before(tables: Tables, market: str, at_us: int, last_seq: int) -> int:
    def time_of(index: int) -> int:
        found = next(handovers(tables, market, index, index + 1), None)
        return parse_time(found.at) if found else at_us  # it has just been pruned

    return bisect_left(range(last_seq), at_us, key=time_of)


def takers(
    tables: Tables, market: str, owners: Collection[str], after_seq: int, last_seq: int
) -> dict[str, str]:
    """Who left with the item of each of `owners`, among those departures."""
    found: dict[str, str] = {}
    only = next(iter(owners)) if len(owners) == 1 else None
    for each in handovers(tables, market, after_seq, last_seq, only):
        if each.owner is not None and each.owner in owners:
            found[each.owner] = each.agent
            if len(found) == len(owners):
                break
    return found


def taker_of_vacancy(
    tables: Tables, market: str, item: str, after_seq: int, last_seq: int
) -> str | None:
    for each in handovers(tables, market, after_seq, last_seq, item):
        if each.item == item and each.owner is None:
            return each.agent
        if each.offered == item:  # the vacancy had lapsed, and someone has listed it anew
            break
    return None


def agents(tables: Tables, only: str | None) -> Iterator[tuple[str, str, str, str | None, int]]:
    """Of one market or of all: the market, her name, her item, her person and when she came."""
    where = "(market, name) > (?, ?)" if only is None else "market = ? AND name > ?"
    after = only or "", ""
    while page := tables.rows(_AGENTS.format(where), *after, _ROWS_A_PAGE):
        yield from page
        after = page[-1][:2]
