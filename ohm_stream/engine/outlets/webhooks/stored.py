"""What a journal says that its webhooks are owed, for those who have no access file."""

import asyncio
from collections.abc import Callable, Collection
from typing import Any

from ohm_stream.engine.outlets.webhooks.positions import (
    HOOK_MARK,
    Claim,
    Positions,
    as_mark,
    debt_mark,
)
from ohm_stream.journal.feed import feed_rows
from ohm_stream.journal.protocol import Records
from ohm_stream.market.patterns import EVERY_MARKET

ROWS_AT_ONCE = 2000


async def first_owed(records: Records, markets: Collection[str], now_us: int) -> dict[str, int]:
    """For those of them of which a hook is owed any notice, the lowest id that it may have.

    Raises `Unreachable` or `Damaged`.
    """
    return _first_in(await _caught_up(records, markets, now_us), markets, now_us)


def _first_in(positions: Positions, markets: Collection[str], now_us: int) -> dict[str, int]:
    first: dict[str, int] = {}
    for position in positions.of.values():
        for market in position.debts.keys() & markets:
            if not all(claim.is_released_by(now_us) for claim in position.claims_on(market)):
                notice_id = position.debts[market].after_id + 1
                first[market] = min(notice_id, first.get(market, notice_id))
    return first


async def hooks_furthest_behind(records: Records, market: str, now_us: int) -> list[str]:
    """The names of those that are owed the notice which `first_owed` gives."""
    positions = await _caught_up(records, [market], now_us)
    first, hooks = _first_in(positions, [market], now_us).get(market), positions.of.values()
    return sorted(x.name for x in hooks if (d := x.debts.get(market)) and d.after_id + 1 == first)


async def marks_for_a_copy(
    source: Records, last_in_feed: int, holds: Callable[[str], bool], now_us: int
) -> dict[str, Any]:
    """They make another journal owe what `source` does, for the markets that it `holds`.

    Its feed has other numbers. It must cover those markets' notices by its row `last_in_feed`.
    """
    marks: dict[str, Any] = {}
    for name, position in (await _caught_up(source, None, now_us)).of.items():
        marks[HOOK_MARK + name] = {
            text: Claim(last_in_feed, claim.released_us) for text, claim in position.claims.items()
        }
        for market in filter(holds, position.debts):
            marks[debt_mark(name, market)] = as_mark(position.debts[market])
    return marks


async def _caught_up(records: Records, markets: Collection[str] | None, now_us: int) -> Positions:
    positions = await asyncio.to_thread(Positions, records.tables, markets)
    last = await asyncio.to_thread(records.tables.last_in_feed)
    while positions.of and positions.taken_in < last:
        found = await feed_rows(records, positions.taken_in, EVERY_MARKET, ROWS_AT_ONCE)
        positions.take_in(*found, now_us)
    return positions
