"""A market that can forget its past, and can begin from the state that a cut has left."""

from typing import TYPE_CHECKING, Any

from mypy_extensions import mypyc_attr

from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.spellings import Spellings
from ohm_stream.market.state import Applied
from ohm_stream.market.swaps.in_use import InUse
from ohm_stream.market.swaps.offers import MakeRule
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.calendar import Slots

if TYPE_CHECKING:
    from ohm_stream.market.swaps.saved_state import Holds


@mypyc_attr(allow_interpreted_subclasses=True)
class ForgettingMarket(SwapMarket):
    def __init__(self, name: str, settings: MarketSettings, rule: MakeRule | None = None) -> None:
        super().__init__(name, settings, rule)
        self._state_parts: list[dict[str, Any]] = []
        self._loaded: Any = None

    @property
    def loaded(self) -> "Holds | None":
        """The state that it began from. It goes with `past`."""
        holds: Holds | None = self._loaded
        return holds

    def clear_past(self) -> None:
        super().clear_past()
        self._loaded = None

    def may_depart(self, agent: str) -> bool:
        """Whether her departure would be accepted."""
        return agent in self.present

    def slots_booked(self, person: str, item: str) -> Slots:
        return ()

    def in_use(self, before_us: int) -> InUse:
        in_use = InUse(before_us, self.clock_us, self.settings.gap_us)
        in_use.add([*self.offers.listings(), *self.offers.groups()])
        return in_use

    def forget_unused(self, in_use: InUse) -> None:
        spent = self.offers.spent
        for label in [x for x, named_us in spent.items() if named_us < in_use.before_us]:
            if label not in in_use.groups:
                del spent[label]

    def _body(self) -> dict[str, Any]:
        return super()._body() | ({"state": self._state_parts} if self._state_parts else {})

    def _restore_body(self, body: dict[str, Any]) -> None:
        super()._restore_body(body)
        self._state_parts = body.get("state", [])

    def _handle(self, event: Event) -> Applied:
        if event["type"] == "forget":
            return self._forget(event)
        if event["type"] == "state":
            return self._state(event)
        return super()._handle(event)

    def _forget(self, event: Event) -> Applied:
        before_us, now_us = event["before"], self._time_of(event)
        only_moves_the_clock = before_us == 0 and now_us > self.clock_us
        if before_us <= self.forgotten_us and not only_moves_the_clock:
            return None
        if self.closed:
            raise self._closed()
        if before_us > now_us:
            raise Rejected(
                "future_time",
                f"before: {format_time(before_us)} is after the market's time, "
                f"{format_time(now_us)}: give an earlier time, or move the clock with `at`",
            )
        decisions = self._advance(event)
        if not only_moves_the_clock:
            self.forgotten_us, self.spellings = before_us, Spellings()
            self.past.forget(before_us)
            self.forget_unused(self.in_use(before_us))
        return decisions

    def _state(self, event: Event) -> Applied:
        from ohm_stream.market.swaps import saved_state  # few logs need it

        if self.clock_us or self.listed or self.closed or self._has_bookings():
            if self.clock_us >= event["before"] - 1 or not self.clock_us:
                return None
            message = f"type: market {self.name!r} has begun: send a state right after its `open`"
            raise Rejected("invalid_event", message)
        if event["version"] != saved_state.VERSION:
            message = f"version: {event['version']} is newer than this release: upgrade ohm-stream"
            raise Rejected("invalid_event", message)
        number, known = event["part"], self._state_parts
        if known[number - 1 : number] == [event["holds"]]:
            return None
        if number > min(len(known) + 1, event["parts"]):
            message = f"part: it is not the next of {event['parts']:,}: send all parts, in order"
            raise Rejected("invalid_event", message)
        parts = [*known[: number - 1], event["holds"]]
        if number < event["parts"]:
            saved_state.read_holds(parts[-1:])
            self._state_parts = parts
            return []
        holds = saved_state.read_holds(parts)
        try:
            saved = saved_state.as_saved(holds, self.settings, event["before"])
            self._new().restore(saved)
        except Rejected:
            raise
        except Exception as fault:
            problem = f"something in it does not fit ({type(fault).__name__})"
            raise saved_state.unusable_state(problem) from None
        self.restore(saved)
        self.past.agents |= {listing.agent: listing.known for listing in holds.listings}
        self._loaded = holds
        return []

    def _has_bookings(self) -> bool:
        vetoes = self.offers.board.vetoes
        return vetoes is not None and bool(vetoes.calendars)
