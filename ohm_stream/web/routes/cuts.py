"""Where a reader of a market's decisions or notices begins, if the market may have been cut."""

from collections.abc import AsyncIterator, Awaitable, Callable

from ohm_stream.engine.reads.paging import last_cut, pages
from ohm_stream.engine.reads.queries import Decisions, Notices
from ohm_stream.journal.views import Summary, last_number
from ohm_stream.runner import Runner
from ohm_stream.web.problems import CURSOR_CUT, Problem
from ohm_stream.web.routes.lookups import summary_of


def start_of(summary: Summary | None, after: int | None, *, of_notices: bool = False) -> int:
    """Without a cursor it is the cut. Raises `Problem` for a cursor before that."""
    gone = last_cut(summary, of_notices=of_notices)
    if summary and after is not None and after < gone:
        what = "notices up to the id" if of_notices else "decisions up to the seq"
        detail = (
            f"market {summary['market']!r} has erased its {what} {gone}: take them from an "
            f"archive if you need them, and go on with after={gone}"
        )
        raise Problem(410, CURSOR_CUT, detail, first=gone + 1, after=gone)
    return gone if after is None else after


async def kept_pages(
    runner: Runner,
    market: str,
    after: int | None,
    query_from: Callable[[int], Awaitable[Decisions | Notices]],
    *,
    of_notices: bool = False,
) -> AsyncIterator[list[str]]:
    """A cut may end them early, but there are none only if the reader has all that there is."""

    async def all_of(first: list[str] | None) -> AsyncIterator[list[str]]:
        if first:
            yield first
            async for page in rest:
                yield page

    summary = await summary_of(runner, market)
    while True:
        start = start_of(summary, after, of_notices=of_notices)
        rest = pages(runner.read, await query_from(start))
        first = await anext(rest, None)
        if first or start >= last_number(summary, of_notices=of_notices):
            return all_of(first)
        summary = await summary_of(runner, market)
        if last_cut(summary, of_notices=of_notices) <= start:
            return all_of(None)
