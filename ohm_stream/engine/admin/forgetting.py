"""How far an operator can make an open market forget, without firing any of its deadlines."""

from typing import Literal, NamedTuple

from ohm_stream.engine.loop.open_markets import OpenMarkets
from ohm_stream.engine.outlets.webhooks.stored import hooks_furthest_behind
from ohm_stream.engine.recovery.startup import recover_market
from ohm_stream.journal.commit import Commit, MarketRow
from ohm_stream.journal.protocol import Records, Shelved
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import quoted
from ohm_stream.market.keeping import can_forget, forget_event
from ohm_stream.market.settings import MarketSettings

Refusal = Literal["unknown", "closed", "alone", "future", "stopped", "waiting"]


class Horizon(NamedTuple):
    refusal: Refusal | None = None
    clock_us: int = 0  # the market's
    wanted_us: int = 0
    # Earlier than is wanted, if a deadline that has yet to fire is in the way.
    before_us: int = 0

    def up_to(self, deadline_us: int | None) -> "Horizon":
        if deadline_us is None:
            return self
        return self._replace(before_us=min(self.wanted_us, max(self.clock_us, deadline_us)))


def horizon_of(found: Shelved | None, now_us: int, age_us: int, time_us: int | None) -> Horizon:
    """As if it had no deadline. Without `time_us`, the age counts."""
    if found is None or found.row is None or found.row.closed:
        return Horizon("closed" if found else "unknown")
    clock_us, settings = found.row.clock_us, MarketSettings.stored_as(found.row.opening)
    if not can_forget(settings):
        return Horizon("alone")
    now_us = max(now_us, clock_us) if settings.clock == "wall" else clock_us
    wanted_us = max(0, now_us - age_us) if time_us is None else time_us
    if wanted_us > now_us:
        return Horizon("future", now_us)
    if not clock_us:  # it has no past, and a recorded log may be about to follow its `open`
        return Horizon()
    return Horizon(None, clock_us, wanted_us, wanted_us)


def next_deadline_us(tables: Tables, row: MarketRow) -> int | None:
    """Raises one of `FAULTS`."""
    return recover_market(tables, row).driver.state.next_deadline_us()


def forgetting_commit(tables: Tables, row: MarketRow, before_us: int, at_us: int) -> Commit:
    """While no service runs. It has no decision, and so nothing for a broker. Raises `FAULTS`."""
    market, event = recover_market(tables, row), forget_event(row.name, before_us)
    event["at"] = max(min(at_us, market.driver.state.next_deadline_us() or at_us), row.clock_us)
    return (
        OpenMarkets(tables, MarketSettings(), False, {row.name: market}, {}).adopt([event]).commit
    )


async def obstacle_in_words(records: Records, market: str, obstacle: str, now_us: int) -> str:
    """A fault's text stays as it is."""
    if obstacle == "unsent":
        return "the broker is owed decisions or notices that would go: run the service with it"
    if obstacle != "owed":
        return obstacle
    hooks = ", ".join(map(quoted, await hooks_furthest_behind(records, market, now_us)))
    return (
        f"the webhook {hooks} is owed notices that would go: run the service until the receiver "
        "has taken them, or with an access file that lacks that webhook"
    )
