"""Reads a log for analysis, market by market."""

from typing import NoReturn

from ohm_stream.analysis.market_log import MarketLog, Step, Visit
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


class _Reader:
    def __init__(
        self, place: str, mechanisms: Mechanisms, any_mechanism: bool, any_arrival: bool
    ) -> None:
        self._replay = Replay(one_or_many(mechanisms), self._new_state)
        self._place = place
        self._any_mechanism = any_mechanism
        self._any_arrival = any_arrival
        self._not_installed: set[str] = set()
        self.with_withdrawals: set[str] = set()
        self._logs: dict[str, MarketLog] = {}

    def read(self, number: int, event: Event) -> None:
        name = event.get("market", DEFAULT_MARKET)
        if self._any_mechanism and event["type"] == "open":
            self._forgive_mechanisms(name, event)
        if log := self._logs.get(name):
            log.events.append((number, self._replay.overridden(event)))
            if not log.settings.is_alone:
                return
        decisions = self._replay.apply(event)
        state = self._replay.markets[name]
        if not log:
            log = self._logs[name] = MarketLog(name, state.settings, self._place, [(number, event)])
        if decisions is not None and log.settings.is_alone:
            self._note_departures(decisions, forced=False)
            if "ranking" in event:
                _note_ranking(log, state.present[event["agent"]], state.clock_us)

    def finish(self) -> dict[str, MarketLog]:
        """Those that anyone came to, or that may have forgotten her."""
        self._note_departures(self._replay.close(), forced=True)
        return {name: log for name, log in self._logs.items() if log.forgets or log.agents()}

    def _forgive_mechanisms(self, name: str, opening: Event) -> None:
        try:
            MarketSettings().updated_by(opening)
        except Rejected:
            opening.pop("mechanism", None)
            opening.pop("shadows", None)
            self._not_installed.add(name)

    def _new_state(self, name: str, settings: MarketSettings) -> MarketState:
        if not settings.is_alone:
            return open_market(name, settings)
        mechanisms: list[Mechanism] = [_KeepsOwn()] * len(settings.mechanisms)
        if name in self.with_withdrawals and name not in self._not_installed:
            mechanisms[0] = settings.mechanisms[0].build()  # only it knows who is committed
        state = PaperMarket(name, settings, mechanisms)
        state.needs_deadlines &= not self._any_arrival
        return state

    def _note_departures(self, decisions: list[Decision], forced: bool) -> None:
        for decision in decisions:
            if decision.binding and (log := self._logs[decision.market]).settings.is_alone:
                visit = log.by_name[decision.agent]
                visit.left_us, visit.seq, visit.forced = decision.at_us, decision.seq, forced
                visit.arrivals_seen, visit.withdrew = len(log.visits), decision.withdrawn
                log.steps.append(Step("depart", visit, visit.left_us))


def _note_ranking(log: MarketLog, a: Agent, now_us: int) -> None:
    if visit := log.by_name.get(a.name):
        visit.ranking = a.ranking
        log.steps.append(Step("rerank", visit, now_us, a.ranking))
        return
    visit = Visit(a.number, a.name, a.item, tuple(a.tags), a.ranking, now_us, a.departs_at_us)
    log.by_name[a.name], visit.meta = visit, a.meta
    log.visits.append(visit)
    log.steps.append(Step("arrive", visit, now_us, a.ranking, a.departs_at_us))


def read_markets(
    log: Log | ReadLog,
    on_rejected: OnRejected,
    *,
    mechanisms: Mechanisms = (),
    market: str | None = None,
    any_mechanism: bool = False,
    any_arrival: bool = False,
) -> list[MarketLog]:
    """Those that anyone came to. A visit that lasts to the end ends as at `close`.

    With `any_mechanism`, an `open` may name one that is not installed. With `any_arrival`, none
    needs `departs_at`. Where swaps settle together, rejections come when the log is played.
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
    if not (found := reader.finish()):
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
