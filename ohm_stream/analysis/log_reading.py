"""Reads a log for analysis: a history of each of the paper's markets, and a recording of the rest.

Where swaps settle together the decisions say who is present, so there is no one history.
"""

from collections.abc import Iterator
from typing import NoReturn

from ohm_stream.analysis.history import History, Step, Visit
from ohm_stream.analysis.recording import Recording
from ohm_stream.formats.log_markets import Log, OnRejected, Replay, located, open_log
from ohm_stream.formats.logs import ReadLog
from ohm_stream.formats.replay_warnings import examples
from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.codec import decode
from ohm_stream.market.decoding.from_python import Mechanisms, one_or_many
from ohm_stream.market.driver import open_market
from ohm_stream.market.errors import Rejected, Unusable, quoted
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.protocols import Mechanism


class _KeepsOwn:
    def arrive(self, agent: Agent) -> None: ...

    def rerank(self, agent: Agent) -> None: ...

    def depart(self, agent: Agent, now_us: int) -> Agent:
        return agent

    def withdraw(self, agent: Agent) -> bool:
        return True


class _Reader(Replay):
    def __init__(
        self, place: str, mechanisms: Mechanisms, any_mechanism: bool, any_arrival: bool
    ) -> None:
        super().__init__(one_or_many(mechanisms))
        self._place = place
        self._any_mechanism = any_mechanism
        self._any_arrival = any_arrival
        self._not_installed: set[str] = set()
        self.with_withdrawals: set[str] = set()
        self.recordings: dict[str, Recording] = {}
        self.histories: dict[str, History] = {}

    def read(self, number: int, event: Event) -> None:
        name = event.get("market", DEFAULT_MARKET)
        if self._any_mechanism and event["type"] == "open":
            self._forgive_mechanisms(name, event)
        if name in self.markets and not self.markets[name].settings.is_alone:
            self.recordings[name].events.append((number, self.overridden(event)))
            return
        try:
            decisions = self.apply(event)
        finally:
            if name in self.markets:
                self.recordings[name].events.append((number, event))
            else:  # a rejected event starts no market, and the next may start another kind
                self.recordings.pop(name, None)
                self.histories.pop(name, None)
        if decisions is not None and name in self.histories:
            self.note_departures(decisions, forced=False)
            if "ranking" in event:
                self._note_ranking(self.markets[name], event)

    def _forgive_mechanisms(self, name: str, opening: Event) -> None:
        try:
            MarketSettings().updated_by(opening)
        except Rejected:
            opening.pop("mechanism", None)
            opening.pop("shadows", None)
            self._not_installed.add(name)

    def _new_market(self, name: str, first: Event) -> MarketState:
        settings = self._defaults.for_market(first)
        recording = self.recordings[name] = Recording(name, settings, self._place)
        if not settings.is_alone:
            return open_market(name, settings)
        self.histories[name] = History(name, settings.mechanisms, recording)
        mechanisms: list[Mechanism] = [_KeepsOwn()] * len(settings.mechanisms)
        if name in self.with_withdrawals and name not in self._not_installed:
            mechanisms[0] = settings.mechanisms[0].build()  # only it knows who is committed
        state = PaperMarket(name, settings, mechanisms)
        state.needs_deadlines &= not self._any_arrival
        return state

    def _note_ranking(self, state: MarketState, event: Event) -> None:
        history, now_us = self.histories[state.name], state.clock_us
        a = state.present[event["agent"]]
        if event["type"] == "arrival":
            tags = tuple(a.tags)
            visit = Visit(a.number, a.name, a.item, tags, a.ranking, now_us, a.departs_at_us)
            history.by_name[a.name], visit.meta = visit, a.meta
            history.visits.append(visit)
            history.steps.append(Step("arrive", visit, now_us, a.ranking, a.departs_at_us))
        else:
            history.by_name[a.name].ranking = a.ranking
            history.steps.append(Step("rerank", history.by_name[a.name], now_us, a.ranking))

    def note_departures(self, decisions: list[Decision], forced: bool) -> None:
        for decision in decisions:
            if decision.binding and (history := self.histories.get(decision.market)):
                visit = history.by_name[decision.agent]
                visit.left_us, visit.seq, visit.forced = decision.at_us, decision.seq, forced
                visit.arrivals_seen, visit.withdrew = len(history.visits), decision.withdrawn
                history.steps.append(Step("depart", visit, visit.left_us))

    def visited(self) -> Iterator[History | Recording]:
        for name, recording in self.recordings.items():
            if name not in self.histories and any(recording.arrivals()):
                yield recording
            elif name in self.histories and self.histories[name].visits:
                yield self.histories[name]


def read_markets(
    log: Log | ReadLog,
    on_rejected: OnRejected,
    *,
    mechanisms: Mechanisms = (),
    market: str | None = None,
    any_mechanism: bool = False,
    any_arrival: bool = False,
) -> list[History | Recording]:
    """Those that anyone came to. In a history, whoever is there at the end leaves as at `close`.

    With `any_mechanism`, an `open` may name one that is not installed. With `any_arrival`, none
    needs `departs_at`. A recording's rejections come when it is played.
    """
    place, batches = open_log(log)
    reader = _Reader(place, mechanisms, any_mechanism, any_arrival)
    events = [(number, _decoded(raw)) for batch in batches for number, raw in batch]
    for _, event in events:
        if not isinstance(event, Rejected) and event["type"] == "withdraw":
            reader.with_withdrawals.add(event.get("market", DEFAULT_MARKET))
    for number, event in events:
        try:
            if isinstance(event, Rejected):
                raise event
            reader.read(number, event)
        except Rejected as rejection:
            on_rejected(located(rejection, place, number))
    reader.note_departures(reader.close(), forced=True)
    found = {each.market: each for each in reader.visited()}
    if not found:
        raise Unusable("nobody arrives in this log: check the file, or make one with `import`")
    if market is not None and market not in found:
        raise Unusable(f"--market: the log has no {quoted(market)}: use {examples(found)}")
    return [found[market]] if market else list(found.values())


def raise_rejection(rejection: Rejected) -> NoReturn:
    raise rejection from None


def _decoded(raw: bytes) -> Event | Rejected:
    try:
        return decode(raw)
    except Rejected as rejection:
        return rejection.with_traceback(None)
