"""The time of an event in a live `wall` market."""

from enum import Enum

from ohm_stream.market import limits
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.state import MarketState
from ohm_stream.market.times import SECOND_US, format_time


class Stamping(Enum):
    """How far an event without `at` may move its market's time."""

    TO_NOW = "to now"
    # A broker may still hold events from before the next deadline, or the time may be in doubt.
    # Then only a tick passes it.
    TO_NEXT_DEADLINE = "to the next deadline"
    # An operator is sending what a backup lacks, and a later time could be past the next event.
    NOT_AT_ALL = "not at all"


class Received:
    """When a live event has come in. If it `may_have_waited` at a broker, it may be older."""

    def __init__(self, at_us: int, may_have_waited: bool, stamping: Stamping) -> None:
        self.at_us = at_us
        self.may_have_waited = may_have_waited
        self.stamping = stamping


def stamp(event: Event, state: MarketState, received: Received) -> None:
    """Check `at`, or fill it in, so that the journal replays without a clock."""
    now_us, stamping = received.at_us, received.stamping
    if "at" in event:
        if event["at"] > max(now_us + limits.FUTURE_S * SECOND_US, state.clock_us):
            raise Rejected(
                "future_time",
                f"at: {format_time(event['at'])} is over {limits.FUTURE_S} s ahead of the "
                f"service's {format_time(now_us)}: mend the producer's clock, leave `at` out, "
                'or open the market with "clock":"event"',
            )
    elif event["type"] != "open":  # or a recorded log that follows it would all be late
        if stamping is Stamping.NOT_AT_ALL and state.clock_us:
            now_us = state.clock_us
        deadline_us = None if stamping is Stamping.TO_NOW else state.next_deadline_us()
        at_us = max(state.clock_us, now_us if deadline_us is None else min(now_us, deadline_us))
        # An event that waited at the broker past its own deadline had still come in time.
        if received.may_have_waited or stamping is Stamping.NOT_AT_ALL:
            at_us = min(at_us, event.get("departs_at", at_us), event.get("expires_at", at_us))
        event["at"] = at_us
