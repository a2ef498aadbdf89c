"""Reads long lists a page at a time, so that no reader's share of memory follows their size."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import replace
from itertools import groupby

from ohm_stream.engine.loop.inbox import Made
from ohm_stream.engine.reads.queries import Decisions, Markets, Notices
from ohm_stream.journal.table_reads import is_full
from ohm_stream.journal.views import Summary, is_full_of_markets
from ohm_stream.market.decision import seq_of
from ohm_stream.market.notice import id_of

Read = Callable[[Decisions | Notices], Awaitable[list[str]]]


def last_cut(summary: Summary | None, *, of_notices: bool = False) -> int:
    """The `seq` of the last decision that is gone, or the `id` of the last such notice."""
    if summary is None:
        return 0
    first: int = summary.get("first_notice", 1) if of_notices else summary.get("first_seq", 1)
    return first - 1


async def pages(read: Read, query: Decisions | Notices) -> AsyncIterator[list[str]]:
    """All that `query` asks for, unless a cut overtakes it. No page is empty."""
    number_of = id_of if isinstance(query, Notices) else seq_of
    while query.limit > 0 and (page := await read(query)):
        yield page
        if not is_full(page):
            return
        left = query.limit - len({*map(number_of, page)})
        query = replace(query, after=number_of(page[-1]), limit=left)


async def pages_of_reply(read: Read, market: str, made: Sequence[Made]) -> AsyncIterator[list[str]]:
    def stretch(pair: tuple[int, Made]) -> int | None:
        """The same for texts that follow each other, and for numbers that do."""
        return pair[1] - pair[0] if isinstance(pair[1], int) else None

    for _, pairs in groupby(enumerate(made), stretch):
        part = [each for _, each in pairs]
        if isinstance(part[0], int):
            async for page in pages(read, Decisions(market, part[0] - 1, len(part), False)):
                yield page
        else:
            yield [*map(str, part)]


async def notices_of_reply(
    read: Read, market: str, made: Sequence[Made]
) -> AsyncIterator[list[str]]:
    """Those that are only ids come last, and follow each other in the market."""
    if texts := [each for each in made if isinstance(each, str)]:
        yield texts
    if ids := [each for each in made if isinstance(each, int)]:
        async for page in pages(read, Notices(market, ids[0] - 1, len(ids))):
            yield page


async def pages_of_markets(
    read: Callable[[Markets], Awaitable[list[Summary]]], query: Markets
) -> AsyncIterator[list[Summary]]:
    while query.limit and (page := await read(query)):
        yield page
        if not is_full_of_markets(page):
            return
        query = replace(query, after=page[-1]["market"], limit=query.limit - len(page))
