"""Reads that no index serves. They go a page at a time, so that commits go on meanwhile."""

import sys
from bisect import bisect_left
from collections.abc import Collection, Iterator

import msgspec

from ohm_stream.journal.integrity.damage import damaged_rows
from ohm_stream.journal.table_reads import AgentRow
from ohm_stream.journal.tables import Tables
from ohm_stream.market.decision import compact_json
from ohm_stream.market.times import parse_time

_ROWS_A_PAGE = 1000
_BINDING = "market = ? AND seq > ? AND seq <= ? AND place = 0 AND instr(json, ?) ORDER BY seq"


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
    for start in range(max(after_seq, _departures_cut(tables, market)), last_seq, _ROWS_A_PAGE):
        end = min(start + _ROWS_A_PAGE, last_seq)
        for *_, text in tables.select("decisions", _BINDING, market, start, end, needle):
            # Quotes inside a name are escaped, so this cannot come before the field.
            yield _read_handover(text[: text.index(',"rank":')] + "}")


def departures_before(tables: Tables, market: str, at_us: int, last_seq: int) -> int:
    def time_of(index: int) -> int:
        found = next(handovers(tables, market, index, index + 1), None)
        return parse_time(found.at) if found else at_us  # it has just been pruned or cut

    first = min(_departures_cut(tables, market), last_seq)
    return bisect_left(range(last_seq), at_us, first, key=time_of)


def _departures_cut(tables: Tables, market: str) -> int:
    """All of them, if it is pruned."""
    row = tables.market(market)
    return row.cut.departures if row else sys.maxsize * tables.is_pruned(market)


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


def agents(tables: Tables, only: str | None) -> Iterator[AgentRow]:
    """Of one market or of all."""
    where = "(market, name) > (?, ?)" if only is None else "market = ? AND name > ?"
    after = only or "", ""
    while page := tables.agents(f"{where} ORDER BY market, name LIMIT ?", *after, _ROWS_A_PAGE):
        cut = {name: _departures_cut(tables, name) for name in {each.market for each in page}}
        yield from (each for each in page if each.seq is None or each.seq > cut[each.market])
        if after == (after := page[-1][:2]):
            raise damaged_rows("agents", only)
