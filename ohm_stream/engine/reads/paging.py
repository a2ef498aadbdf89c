"""Reads long lists a page at a time, so that no reader's share of memory follows their size."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from itertools import groupby

from ohm_stream.engine.loop.inbox import Made
from ohm_stream.engine.reads.queries import Decisions, Markets
from ohm_stream.journal.table_reads import is_full
from ohm_stream.journal.views import Summary, is_full_of_markets
from ohm_stream.market.decision import seq_of

Read = Callable[[Decisions], Awaitable[list[str]]]


async def pages(read: Read, query: Decisions) -> AsyncIterator[list[str]]:
    """All that `query` asks for. No page is empty."""
    after, last = query.after, query.after + query.limit
    while after < last:
        page = await read(Decisions(query.market, after, last - after, query.shadows))
        if page:
            yield page
        if not is_full(page):
            return
        after = seq_of(page[-1])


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


async def pages_of_markets(
    read: Callable[[Markets], Awaitable[list[Summary]]], query: Markets
) -> AsyncIterator[list[Summary]]:
    while query.limit and (page := await read(query)):
        yield page
        if not is_full_of_markets(page):
            return
        query = Markets(page[-1]["market"], query.limit - len(page))
