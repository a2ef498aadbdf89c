"""What became of a market's proposals, by their numbers."""

import json
import re
from bisect import bisect_left
from typing import Any, TypedDict

from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.notices import stored_notice
from ohm_stream.journal.table_reads import TableReads
from ohm_stream.market.notice import ENDINGS
from ohm_stream.market.past import ended, ending_in, time_of_ending
from ohm_stream.market.times import format_time

# Nobody's text comes this early in a notice.
_NEXT_PROPOSED = (
    "SELECT id, substr(json, 1, 200) FROM notices WHERE market = ? AND id >= ? "
    'AND instr(substr(json, 1, 130), \'"type":"proposed"\') ORDER BY id LIMIT 1'
)
_number_in = re.compile(r'"proposal":(\d+)').findall


class Ended(TypedDict):
    proposal: int
    ending: str
    at: str | None
    takes: list[dict[str, Any]]  # none if it was made before the market's cut


class PageOfEnded(TypedDict):
    rows: list[Ended]
    newer: list[int]  # the numbers of as many again, on either side
    older: list[int]
    oldest: list[int]


def ended_proposals(tables: TableReads, market: str, last: int, limit: int) -> PageOfEnded:
    """From the number `last` downward."""
    page = PageOfEnded(rows=[], newer=[], older=[], oldest=[])
    if (row := tables.market(market)) is None:
        return page
    kept_from = ended(0, row.cut.before_us) if row.cut.before_us else 0

    def endings(sign: str, number: int, count: int) -> dict[int, int]:
        order = "DESC" if sign == "<=" else "ASC"
        where = (
            f"market = ? AND ending >= ? AND proposal {sign} ? ORDER BY proposal {order} LIMIT ?"
        )
        found = tables.select("endings", where, market, kept_from, number, count)
        return {number: value for _, number, value in found}

    found = endings("<=", last, 2 * limit)
    for number, value in [*found.items()][:limit]:
        at_us, takes = time_of_ending(value), _takes(tables, row, number)
        at = None if at_us is None else format_time(at_us)
        page["rows"].append(
            Ended(proposal=number, ending=ENDINGS[ending_in(value)], at=at, takes=takes)
        )
    page["older"] = [*found][limit:]
    page["newer"], page["oldest"] = [*endings(">", last, limit + 1)], [*endings(">", 0, limit)]
    return page


def _takes(tables: TableReads, row: MarketRow, number: int) -> list[dict[str, Any]]:
    """No index has a notice's proposal, but their numbers rise with the ids."""

    def next_proposed(start: int) -> tuple[int, int]:
        for notice_id, head in tables.rows(_NEXT_PROPOSED, row.name, start):
            return int(_number_in(head)[0]), notice_id
        return row.proposals.made + 1, 0

    ids, first = range(row.last_notice_id + 1), row.cut.last_notice_id + 1
    found, notice_id = next_proposed(bisect_left(ids, (number, 0), first, key=next_proposed))
    text = stored_notice(tables, row.name, notice_id) if found == number else None
    takes: list[dict[str, Any]] = json.loads(text)["takes"] if text else []
    return takes
