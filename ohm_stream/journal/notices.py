"""A market's notices, of any release: its stored proposals and falls, between its decisions.

An id counts both, so each number up to the last id is either a stored notice or a decision. A row
that is missing therefore shows, and raises `Damaged`.
"""

from collections.abc import Iterator

import msgspec

from ohm_stream.journal.commit import MarketRow, NoticeRow
from ohm_stream.journal.integrity.damage import damaged_rows
from ohm_stream.journal.table_reads import PAGE_OF_DECISIONS_CHARS, TableReads
from ohm_stream.market.notice import decided_json

_ROWS_AT_ONCE = 64


class _Part(msgspec.Struct):
    """What a decision says of its notice."""

    seq: int
    at: str
    swap: int | None = None
    swap_size: int = 1


_read_part = msgspec.json.Decoder(_Part).decode


def page_of_notices(tables: TableReads, market: str, after: int, limit: int) -> list[str]:
    """The first whose ids are above `after`, until they fill a page. None if the first is cut."""
    page: list[str] = []
    size = 0
    with tables.lock:
        if (row := tables.market(market)) is None or after < row.cut.last_notice_id:
            return []
        for text in _notices(tables, row, after, min(limit + 1, _ROWS_AT_ONCE)):
            page.append(text)
            if (size := size + len(text)) >= PAGE_OF_DECISIONS_CHARS or len(page) >= limit:
                break
    return page


def stored_notice(tables: TableReads, market: str, notice_id: int) -> str | None:
    found = _rows(tables, market, "id = ?", notice_id)
    return found[0].json if found else None


def stored_notices(
    tables: TableReads, row: MarketRow, done: int = 0, at_once: int = _ROWS_AT_ONCE
) -> Iterator[NoticeRow]:
    """Those that `row` counts and keeps, after the one whose id is `done`."""
    done = max(done, row.cut.last_notice_id)
    number = _number_at(tables, row, done)
    total = row.proposals.notices
    while number < total:
        page = _rows(tables, row.name, "id > ? ORDER BY id LIMIT ?", done, at_once)
        if not page or [each.number - number for each in page] != [*range(1, len(page) + 1)]:
            raise damaged_rows("notices", row.name)
        yield from page[: total - number]
        done, number = page[-1].id, page[-1].number


def _notices(tables: TableReads, row: MarketRow, after: int, at_once: int) -> Iterator[str]:
    earlier = _number_at(tables, row, after)
    seq = after - earlier
    for stored in stored_notices(tables, row, after, at_once):
        yield from _decided(tables, row.name, seq, stored.after_seq, earlier, at_once)
        yield stored.json
        seq, earlier = stored.after_seq, stored.number
    yield from _decided(tables, row.name, seq, row.departures, earlier, at_once)


def _decided(
    tables: TableReads, market: str, after_seq: int, last_seq: int, earlier: int, at_once: int
) -> Iterator[str]:
    """Those that end after `after_seq`, which may lie within a swap."""
    swap: list[str] = []
    while after_seq < last_seq:
        end = min(after_seq + at_once, last_seq)
        if not (page := tables.page_of_decisions(market, after_seq, end, shadows=False)):
            raise damaged_rows("decisions", market)
        for text in page:
            # Quotes inside a name are escaped, so this cannot come before the field.
            start, has_meta, _ = text.partition(',"meta":')
            part = _read_part(start + "}" * bool(has_meta))
            if part.swap and part.swap < part.seq and not swap:
                after_seq = part.swap - 1
                break
            swap.append(text)
            after_seq = part.seq
            if len(swap) == part.swap_size:
                yield decided_json(market, part.seq + earlier, part.at, swap)
                swap = []


def _number_at(tables: TableReads, row: MarketRow, notice_id: int) -> int:
    """How many proposals and falls have an id up to this, which is not before the cut."""
    last = _rows(tables, row.name, "id <= ? ORDER BY id DESC LIMIT 1", notice_id)
    return max(last[0].number if last else 0, row.cut.notices)


def _rows(tables: TableReads, market: str, where: str, *values: object) -> list[NoticeRow]:
    found = tables.select("notices", f"market = ? AND {where}", market, *values)
    return [NoticeRow(*each) for each in found]
