"""Finds and closes the gaps that damage leaves in a data folder's feed."""

from ohm_stream.journal.commit import Commit, FeedRow
from ohm_stream.journal.feed import KEY_MARK, all_rows_in, uncovered
from ohm_stream.journal.integrity.damage import damaged_rows
from ohm_stream.journal.tables import Tables


def check_feed(tables: Tables) -> None:
    """Raises `Damaged`."""
    misfits, covered = _walk(tables)
    if misfits or (tables.mark(KEY_MARK) and uncovered(tables.markets(), covered)):
        raise damaged_rows("feed")


def close_gaps(tables: Tables, *, has_lost_rows: bool) -> None:
    """A lost row's notices go to its market's next one, so that they stay in order."""
    misfits, covered = _walk(tables)
    tables.many("DELETE FROM feed WHERE number IN (VALUES {})", [row[:1] for row in misfits])
    tables.put_feed_rows([row for row in misfits if row.after_id < row.last_id])
    tails = uncovered(tables.markets(), covered) if tables.mark(KEY_MARK) else []
    if tails or has_lost_rows:
        # Readers may have lost rows' numbers, so none may come again. Each row had a run of events.
        unused = max(tables.last_in_feed(), 2 * tables.last_run_id()) + 1
        tables.put_feed_rows([FeedRow(unused, "", 0, 0)])
        tables.apply(Commit(feed=tails))


def _walk(tables: Tables) -> tuple[list[FeedRow], dict[str, int]]:
    """The rows that do not start where the last ended, as they should be, and each market's end."""
    misfits, covered = [], dict[str, int]()
    pruned = set(tables.pruned_names())
    cut_ids = {market.name: market.cut.last_notice_id for market in tables.markets()}
    for row in all_rows_in(tables):
        cut_id = cut_ids.get(row.market, 0)
        if row.market in pruned or 0 < row.last_id <= cut_id:
            continue
        if max(row.after_id, cut_id) != (end := covered.get(row.market, cut_id)):
            misfits.append(row._replace(after_id=end))
        covered[row.market] = max(end, row.last_id)
    return misfits, covered
