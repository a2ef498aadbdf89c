"""`Market`: one market in memory, for use from Python."""

import marshal
import re
from array import array
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.decision import Decision, Preview, Status, is_plain
from ohm_stream.market.decoding import codec
from ohm_stream.market.decoding.from_python import AnyEvent, Name, event_json, name_of, one_or_many
from ohm_stream.market.driver import Driver, open_market
from ohm_stream.market.errors import MechanismFault, Rejected, quoted
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.names import is_market_name
from ohm_stream.market.notice import Notice, all_notices
from ohm_stream.market.rounds.problem import RoundReport
from ohm_stream.market.settings import MarketSettings, Spec, parse_max_jump, parse_spec
from ohm_stream.market.slots import written
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms import catalog
from ohm_stream.mechanisms.empty_cells import is_empty_cell
from ohm_stream.mechanisms.protocols import Mechanism
from ohm_stream.solver import solve

Time = str | float | datetime
AnyMechanism = str | dict[str, Any] | Mechanism
Groups = Mapping[Any, Collection[Name]]
Duration = str | float | timedelta
Slots = Collection[str | Sequence[Time]]


class _Outcome(NamedTuple):
    status: Status
    decisions: list[Decision]


class Outcome(_Outcome):
    """`accepted` or `duplicate`, with every decision that it caused: shadows and deadlines too."""

    _of_proposals: Sequence[Notice] = ()
    _earlier = 0
    round: RoundReport | None = None  # of an accepted round: its `aims`, and its `takes`

    @property
    def notices(self) -> list[Notice]:
        """All that it caused, in order. They are not part of the tuple, which programs unpack."""
        return list(all_notices(self.decisions, self._of_proposals, self._earlier))


class Market:
    """A market that only events move. An event that it refuses raises `Rejected`.

    A mechanism is a name with settings, as in an `open` event, or an object of your own.
    `max_jump` is the most that one event may move the clock. `settle` and the arguments after it
    are as in an `open` event.
    """

    def __init__(
        self,
        mechanism: AnyMechanism = catalog.DEFAULT,
        *,
        shadows: AnyMechanism | Sequence[AnyMechanism] = (),
        name: str = DEFAULT_MARKET,
        max_jump: str | float | None = None,
        settle: str = catalog.ALONE,
        copies: bool = False,
        waitlist: bool = False,
        confirm_within: Duration | None = None,
        calendars: bool = False,
        gap: Duration | None = None,
    ) -> None:
        if not is_market_name(name):
            raise ValueError(f"{quoted(name)} cannot name a market: use letters, digits, _ or -")
        max_jump, confirm_within, gap, copies, waitlist, calendars = map(
            _or_none, (max_jump, confirm_within, gap, copies, waitlist, calendars)
        )
        given = (mechanism, *one_or_many(shadows))
        settings = MarketSettings(tuple(map(_spec_of, given)), "event", parse_max_jump(max_jump))
        rules = Event(waitlist=bool(waitlist), calendars=bool(calendars))
        if confirm_within is not None:
            rules["confirm_within"] = _seconds(confirm_within)
        if gap is not None:
            rules["gap"] = _seconds(gap)
        settings = settings.with_board_rules(rules)
        self._driver = Driver.of(_state_of(name, settings.settling(settle, bool(copies)), given))
        self._fault: Exception | None = None
        # Binding decisions, packed to keep the departed small, and where each agent's begins.
        self._decided = bytearray()
        self._offsets = array("q")
        # The same by agent, in a market that can forget her.
        self._packed: dict[str, bytes] = {}

    def __repr__(self) -> str:
        state, settings = self._state, self._state.settings
        binding, *shadows = map(str, settings.mechanisms)
        parts = [binding, *(f"shadow {each}" for each in shadows)]
        parts += [f"settles {settings.settle}"] * (not settings.is_alone)
        parts += [f"{len(state.present):,} present", f"{state.departures:,} departed"]
        parts += ["closed"] * state.closed
        return f"<{type(self).__name__} {state.name!r}: {', '.join(parts)}>"

    @property
    def present(self) -> list[str]:
        """The agents in the market, by arrival."""
        return list(self._state.present)

    @property
    def proposals(self) -> list[Notice]:
        """The open ones, each as its `proposed` notice, the oldest first."""
        return self._state.open_proposals()

    def apply(self, event: AnyEvent) -> Outcome:
        """Apply one event, given as a mapping or as JSON."""
        return self._apply(codec.decode(event_json(event)))

    def arrive(
        self,
        agent: Name,
        *,
        ranking: Collection[Name],
        item: Name | None = None,
        tags: Collection[Name] | None = None,
        at: Time | None = None,
        departs_at: Time | None = None,
        meta: Any = None,
        person: Name | None = None,
        groups: Groups | None = None,
        expires_at: Time | None = None,
        priority: float | None = None,
        slots: Slots | None = None,
        bundle: Mapping[str, Any] | None = None,
    ) -> list[Decision]:
        """Returns the decisions of any deadlines that passed, and of any swaps made at once."""
        fields = {"item": item, "tags": tags, "at": at, "departs_at": departs_at, "meta": meta}
        fields |= {"person": person, "groups": groups, "expires_at": expires_at}
        fields |= {"priority": priority, "slots": slots, "bundle": bundle}
        return self._apply(_event("arrival", agent=agent, ranking=ranking, **fields)).decisions

    def rerank(
        self,
        agent: Name,
        ranking: Collection[Name],
        *,
        at: Time | None = None,
        tags: Collection[Name] | None = None,
        groups: Groups | None = None,
        departs_at: Time | None = None,
        priority: float | None = None,
    ) -> list[Decision]:
        """Returns the decisions of any deadlines that passed, and of any swaps made at once."""
        fields = {"at": at, "tags": tags, "groups": groups, "departs_at": departs_at}
        fields |= {"priority": priority}
        return self._apply(_event("rerank", agent=agent, ranking=ranking, **fields)).decisions

    def depart(self, agent: Name, *, at: Time | None = None) -> Decision | Any:
        """Returns her binding decision: the first one again, if she has left already.

        Others may leave in her swap, or by deadlines before `at`. `apply` returns theirs too.
        With `confirm_within` it returns None while her swap is only proposed. That is typed as
        `Any`, so that programs without proposals need no check.
        """
        return self._leave(_event("departure", agent=agent, at=at))

    def withdraw(self, agent: Name, *, at: Time | None = None) -> Decision:
        """She leaves with her own item. Returns her binding decision, as `depart` does."""
        decision = self._leave(_event("withdraw", agent=agent, at=at))
        assert decision
        return decision

    def confirm(self, proposal: int, *, at: Time | None = None) -> list[Decision]:
        """Returns the swap's decisions, among any others that follow. A repeat returns none."""
        return self._apply(_event("confirm", proposal=proposal, at=at)).decisions

    def decline(
        self, proposal: int, *, agent: Name | None = None, at: Time | None = None
    ) -> list[Decision]:
        """Returns the decisions of those who leave once it has fallen."""
        return self._apply(_event("decline", proposal=proposal, agent=agent, at=at)).decisions

    def round(
        self,
        id: Name | None = None,
        *,
        aims: Sequence[str] | None = None,
        until: Time | None = None,
        takes: Sequence[Mapping[str, Any]] | None = None,
        at: Time | None = None,
    ) -> list[Decision]:
        """Make the best set of swaps, or those in `takes`. `apply` also says what is proved."""
        return self._call("round", id=id, aims=aims, until=until, takes=takes, at=at)

    def book(
        self, person: Name, item: Name, *, slots: Slots | None = None, at: Time | None = None
    ) -> list[Decision]:
        """She holds `item`. Returns the decisions that follow, as `arrive` does."""
        return self._call("book", person=person, item=item, slots=slots, at=at)

    def unbook(self, person: Name, item: Name, *, at: Time | None = None) -> list[Decision]:
        """She no longer holds `item`. Returns the decisions that follow, as `arrive` does."""
        return self._call("unbook", person=person, item=item, at=at)

    def bookings(self, person: Name) -> dict[str, list[str | list[str]]]:
        """The slots of each item that she holds, as an event gives them."""
        booked = self._state.bookings_of(name_of(person))
        return {item: written(slots) for item, slots in booked.items()}

    def preview(self, agent: Name, *, at: Time | None = None) -> Preview:
        """What she would get if she left now, or at `at`. It changes nothing."""
        self._check_running()
        return self._state.preview(_event("departure", agent=agent, at=at))

    def tick(self, at: Time) -> list[Decision]:
        """Move the clock, and return the decisions of the deadlines up to `at`."""
        return self._apply(_event("tick", at=at)).decisions

    def forget(self, before: Time, *, at: Time | None = None) -> list[Decision]:
        """Forget who left before that time. Returns the decisions of any deadlines before `at`."""
        return self._apply(_event("forget", before=before, at=at)).decisions

    def close(self, *, at: Time | None = None) -> list[Decision]:
        """Everyone leaves."""
        return self._apply(_event("close", at=at)).decisions

    @property
    def _state(self) -> MarketState:
        return self._driver.state

    def _call(self, kind: str, id: Name | None = None, **fields: Any) -> list[Decision]:
        event = _event(kind, id=kind if is_empty_cell(id) else id, **fields)
        if is_empty_cell(id):
            del event["id"]  # a call is never delivered twice
        return self._apply(event).decisions

    def _leave(self, event: Event) -> Decision | None:
        for decision in self._apply(event).decisions:
            if decision.binding and decision.agent == event["agent"]:
                return decision
        is_held = event["agent"] in self._state.present
        return None if is_held else self._first_decision(event["agent"])

    def _check_running(self) -> None:
        if self._fault:
            raise MechanismFault("an earlier fault stopped this market") from self._fault

    def _apply(self, event: Event) -> Outcome:
        driver = self._driver
        self._check_running()
        if event.get("market", driver.name) != driver.name:
            message = f"market: this is {driver.name!r}: make it with name={event['market']!r}"
            raise Rejected("wrong_market", message)
        try:
            if event["type"] == "open":  # it can only agree with the constructor
                event.pop("clock", None)
                event.pop("keep", None)
                if not driver.has_started:
                    driver.state.check_opening(event)
            decisions = driver.decide(event, solver=solve)
        except Rejected:
            raise
        except Exception as fault:
            self._fault = fault
            raise
        for decision in decisions or ():
            if decision.binding:
                self._remember(decision)
        if decisions is None:
            return Outcome("duplicate", [])
        outcome, state = Outcome("accepted", decisions), driver.state
        if event["type"] == "forget":
            self._packed = {agent: self._packed[agent] for agent in state.past.left}
        if report := driver.report(event):
            outcome.round = report
        if state.notices_made:
            outcome._of_proposals = state.notices
            outcome._earlier = state.notices_made - len(state.notices)
        return outcome

    def _remember(self, d: Decision) -> None:
        state, row = self._state, (d.seq, d.at_us, d.offered, d.item, d.owner, d.rank, d.meta_json)
        packed = marshal.dumps(row if is_plain(d) else d.to_json())
        if not state.settings.is_alone:
            self._packed[d.agent] = packed
            return
        self._offsets.extend([0] * (state.arrivals - len(self._offsets)))
        self._offsets[state.past.number_of(d.agent)] = len(self._decided)
        self._decided += packed

    def _first_decision(self, agent: str) -> Decision:
        state = self._state
        if state.settings.is_alone:
            start = self._offsets[state.past.number_of(agent)]
            row = marshal.loads(memoryview(self._decided)[start:])
        else:
            row = marshal.loads(self._packed[agent])
        if isinstance(row, str):
            return Decision.from_json(row)
        seq, at_us, *rest = row
        return Decision(
            state.name, state.settings.mechanisms[0].name, True, seq, at_us, agent, *rest
        )


def _spec_of(mechanism: AnyMechanism) -> Spec:
    if isinstance(mechanism, str | dict):
        return parse_spec(mechanism)
    name = getattr(mechanism, "name", type(mechanism).__name__)
    return Spec(re.sub(r"[^\w-]", "-", name), {})


def _state_of(name: str, settings: MarketSettings, given: Sequence[AnyMechanism]) -> MarketState:
    if settings.is_alone:
        pairs = zip(settings.mechanisms, given, strict=True)
        built = [spec.build() if isinstance(each, str | dict) else each for spec, each in pairs]
        return PaperMarket(name, settings, built)
    if not isinstance(given[0], str | dict):
        message = "mechanism: an object of your own settles alone: give a name, or leave settle out"
        raise Rejected("invalid_mechanism", message)
    return open_market(name, settings)


def _or_none(setting: object) -> Any:
    return None if is_empty_cell(setting) else setting


def _seconds(duration: Duration) -> str | float:
    return duration.total_seconds() if isinstance(duration, timedelta) else duration


def _event(kind: str, **fields: Any) -> Event:
    given = {key: value for key, value in fields.items() if value is not None}
    return codec.decode(event_json({"type": kind, **given}))
