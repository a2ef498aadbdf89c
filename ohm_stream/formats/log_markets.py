"""Runs a log through its markets."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from typing import Any, NamedTuple

from mypy_extensions import mypyc_attr

from ohm_stream.formats.files import FilePath, display_name
from ohm_stream.formats.logs import Batch, ReadLog, read_batches
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.from_python import AnyEvent, event_json
from ohm_stream.market.decoding.quick_decoder import decode_quickly
from ohm_stream.market.driver import Driver, NewState
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.notice import Notice
from ohm_stream.market.rounds.problem import Solver
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import Applied, MarketState
from ohm_stream.solver import solve

Log = FilePath | Iterable[AnyEvent]
OnRejected = Callable[[Rejected], object]


@mypyc_attr(allow_interpreted_subclasses=True)
class Replay:
    """The markets of one log. `mechanisms`, if any, override those of its `open` events."""

    def __init__(self, mechanisms: Sequence[Any] = (), new_state: NewState | None = None) -> None:
        self.markets: dict[str, MarketState] = {}
        self.solver: Solver = solve
        self._drivers: dict[str, Driver] = {}
        self._new_state = new_state
        self._defaults = MarketSettings.of(mechanisms)
        self._overrides = bool(mechanisms)
        self._notices: list[Notice] | None = None

    def keep_notices(self) -> None:
        self._notices = []

    def take_notices(self) -> list[Notice]:
        """Those that it has kept since the last call."""
        taken, self._notices = self._notices or [], []
        return taken

    def apply(self, event: Event) -> Applied:
        name = event.get("market", DEFAULT_MARKET)
        decisions = self._decide(name, event)
        if self._notices is not None and decisions is not None:
            self._notices += self._drivers[name].notices(decisions)
        return decisions

    def _decide(self, name: str, event: Event) -> Applied:
        if self._overrides:
            self.overridden(event)
        if (driver := self._drivers.get(name)) is not None:
            return driver.decide(event, None, self.solver)
        if self._overrides:
            self._check_overrides(name, event)
        driver = Driver(name, self._defaults, self._new_state)
        decisions = driver.decide(event, None, self.solver)
        self._drivers[name], self.markets[name] = driver, driver.state
        return decisions

    def overridden(self, event: Event) -> Event:
        if self._overrides and event["type"] == "open":
            event.pop("mechanism", None)
            event.pop("shadows", None)
        return event

    def _check_overrides(self, name: str, first: Event) -> None:
        """To reject the `open` would decide its market by other rules than the log asks for."""
        try:
            asked = self._defaults.with_board_rules(first)
            asked.settling(first.get("settle", self._defaults.settle))
        except Rejected as rejection:
            if rejection.code == "invalid_mechanism":
                raise Unusable(f"market {name!r}: {rejection.message}") from None

    def run(
        self,
        log: Log,
        on_rejected: OnRejected | None = None,
        on_accepted: Callable[[Event, list[Decision]], object] | None = None,
    ) -> Iterator[list[Decision]]:
        """Yield the decisions so far whenever the log has no more to give at once."""
        place, batches = open_log(log)
        for batch in batches:
            decisions: list[Decision] = []
            # All at once, so that the processor's cache need not hold both steps' code.
            decoded = [decode_quickly(raw) for _, raw in batch]
            for index, (number, raw) in enumerate(batch):
                try:
                    event = decoded[index] or _validated(raw)
                    made = self.apply(event)
                except Rejected as rejection:
                    if on_rejected is None:
                        yield decisions
                        raise located(rejection, place, number) from None
                    on_rejected(located(rejection, place, number))
                    continue
                if made is not None:
                    decisions += made
                    if on_accepted:
                        on_accepted(event, made)
            yield decisions

    def close(self) -> list[Decision]:
        closings = [Event(type="close", market=name) for name in self._drivers]
        return [decision for event in closings for decision in self.apply(event) or ()]


def _validated(raw: bytes) -> Event:
    from ohm_stream.market.decoding.codec import validate  # pydantic is slow to import

    return validate(raw)


def located(rejection: Rejected, place: str, number: int) -> Rejected:
    return Rejected(rejection.code, f"{place} {number}: {rejection.message}")


class OpenLog(NamedTuple):
    place: str  # what its events' numbers count
    batches: Iterator[Batch]


def open_log(log: Log | ReadLog) -> OpenLog:
    if isinstance(log, ReadLog):
        return OpenLog(f"{log.name}, line", iter([log.events]))
    if isinstance(log, str | PathLike):
        return OpenLog(f"{display_name(log)}, line", read_batches(log))
    return OpenLog("event", _one_by_one(log))


def _one_by_one(events: Iterable[AnyEvent]) -> Iterator[Batch]:
    for number, event in enumerate(events, 1):
        if (raw := event_json(event)).strip():
            yield [(number, raw)]
