"""When a service makes a market with `keep` forget.

It does so in steps that all markets share, so that one erasing serves them all.
"""

from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.market.times import SECOND_US, UNIT_S

_STEPS = 10
_LONGEST_STEP_US = UNIT_S["d"] * SECOND_US


def forget_due_us(state: MarketState) -> int | None:
    """By the service's clock. On the event clock it is due at once, or not yet."""
    if not (keep_us := state.settings.keep_us) or state.closed or not state.clock_us:
        return None
    step_us = _step_us(keep_us)
    due_us = (state.forgotten_us // step_us + 1) * step_us + keep_us
    if state.settings.clock == "wall":
        return due_us
    return 0 if due_us <= state.clock_us else None


def forget_at(state: MarketState, now_us: int) -> Event:
    """The event that is due."""
    keep_us, is_wall = state.settings.keep_us or 0, state.settings.clock == "wall"
    at_us = max(now_us, state.clock_us) if is_wall else state.clock_us
    before_us = (at_us - keep_us) // _step_us(keep_us) * _step_us(keep_us)
    return Event(type="forget", market=state.name, before=before_us, at=at_us)


def can_forget(settings: MarketSettings) -> bool:
    return not settings.is_alone


def forget_event(market: str, before_us: int) -> Event:
    """For an operator who asks for it."""
    return Event(type="forget", market=market, before=before_us)


def _step_us(keep_us: int) -> int:
    return min(max(keep_us // _STEPS, SECOND_US), _LONGEST_STEP_US)
