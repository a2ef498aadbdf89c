"""The time of an event in a live `wall` market."""

from ohm_stream.engine.inbox import Delivery
from ohm_stream.market import limits
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.state import MarketState
from ohm_stream.market.times import SECOND_US, format_time


def stamp(event: Event, state: MarketState, delivery: Delivery, holds_deadlines: bool) -> None:
    """Check `at`, or fill it in, so that the journal replays without a clock."""
    now_us = delivery.received_us
    if "at" in event:
        if event["at"] > max(now_us + limits.FUTURE_S * SECOND_US, state.clock_us):
            raise Rejected(
                "future_time",
                f"at: {format_time(event['at'])} is over {limits.FUTURE_S} s ahead of the "
                f"service's {format_time(now_us)}: mend the producer's clock, leave `at` out, "
                'or open the market with "clock":"event"',
            )
    elif event["type"] != "open":  # or a recorded log that follows it would all be late
        # A broker may still hold events from before the next deadline, or the time may be in
        # doubt. Then only a tick passes it.
        deadline_us = state.next_deadline_us() if holds_deadlines else None
        at_us = max(state.clock_us, now_us if deadline_us is None else min(now_us, deadline_us))
        # An arrival that waited at the broker past her own deadline had still come in time.
        if delivery.backlog and event["type"] == "arrival":
            at_us = min(at_us, event.get("departs_at", at_us))
        event["at"] = at_us
