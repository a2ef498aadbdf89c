"""How many more people would trade if the organiser changed the market, and kept its rule."""

import random
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import ceil
from statistics import fmean
from typing import NamedTuple

from ohm_stream.analysis.compare import changed_logs
from ohm_stream.analysis.compare.by_mechanism import Progress
from ohm_stream.analysis.compare.changed_logs import Act, unsolved
from ohm_stream.analysis.compare.ways import Way, suits
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.report.tables import Row
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.mechanisms import catalog
from ohm_stream.mechanisms.swaps.nodes import NOTHING
from ohm_stream.solver import solve

_TOGETHER = "together"
_SPARE_SHARE = 0.01
# Which items are spare matters most where they are few, so those get the most draws.
_MOST_DRAWS, _SPARES_DRAWN = 10, 300


class _Outcome(NamedTuple):
    trades: int
    left_out: int  # listings of an item that was still on offer


class Trial:
    """One market, under one way to settle and one mechanism."""

    def __init__(self, name: str, settings: MarketSettings, acts: Sequence[Act]) -> None:
        self._name, self._settings, self.acts = name, settings, acts

    @cached_property
    def as_it_is(self) -> _Outcome:
        return self.play([event for _, event in self.acts])

    def with_spares(self, originals: Sequence[Event] | None) -> _Outcome:
        if not originals:
            return self.as_it_is
        return self.play(changed_logs.with_spares(self.acts, originals))

    def play(self, events: Sequence[Event]) -> _Outcome:
        driver = Driver.opened(self._name, self._settings)
        rankings: dict[str, list[str]] = {}
        decisions: list[Decision] = []
        left_out = 0
        for event in (*events, Event(type="close")):
            try:
                decisions += driver.decide(unsolved(event), solver=solve) or ()
            except Rejected as rejection:
                is_listing = event["type"] in ("arrival", "vacancy")
                left_out += is_listing and rejection.code == "item_reused"
                if rejection.code in ("committed", "unsupported"):  # as a shadow would
                    decisions += driver.decide(event | Event(type="departure")) or ()
            else:
                if "ranking" in event:
                    rankings[event["agent"]] = event["ranking"]
        trades = (d for d in decisions if d.rank and d.owner != d.agent)
        wanted = sum(d.offered not in rankings[d.agent][: d.rank] for d in trades)
        return _Outcome(wanted, left_out)


# By the way to settle and the mechanism.
_Kinds = dict[tuple[str, str], list[Trial]]


def what_if(
    markets: Sequence[MarketLog], specs: Sequence[Spec], progress: Progress | None = None
) -> list[Row]:
    """For `specs`, or else for each market's own mechanism. Markets of one kind are summed."""
    as_they_are, with_vacancies = _trials(markets, specs)
    plan = [
        (change, measure, way, trials)
        for change, measure, kinds in (
            ("longer_stays", _longer_stays, as_they_are),
            ("one_deadline", _one_deadline, as_they_are),
            ("spare_items", _spare_items, with_vacancies),
        )
        for way, trials in kinds.items()
    ]
    rows: list[Row] = []
    for change, measure, (settle, spec), trials in plan:
        if progress:
            progress("what if", len(rows), len(plan))
        before, found = sum(trial.as_it_is.trades for trial in trials), measure(trials)
        row = {"change": change, "settle": settle, "spec": spec, "trades_before": before}
        rows.append(row | {"trades": found["trades"], "more": found["trades"] - before} | found)
    return rows


def _trials(markets: Sequence[MarketLog], specs: Sequence[Spec]) -> tuple[_Kinds, _Kinds]:
    """As they are, and with vacancies. One that serves both is played unchanged only once."""
    as_they_are: _Kinds = {}
    with_vacancies: _Kinds = {}
    for market in markets:
        own, acts = market.settings, [*changed_logs.acts_of(market)]
        made: dict[tuple[str, str], Trial] = {}
        for kinds, choose in (as_they_are, _nearest_way), (with_vacancies, _way_with_vacancies):
            ways = (choose(own.settle, spec) for spec in specs or own.mechanisms[:1])
            for kind, spec in {(settle, str(spec)): spec for settle, spec in ways}.items():
                if kind not in made:
                    settings = changed_logs.settings_for(own, Way(kind[0], spec))
                    filled = _with_deadlines(acts, market) if spec.needs_deadlines else acts
                    made[kind] = Trial(market.market, settings, filled)
                kinds.setdefault(kind, []).append(made[kind])
    return as_they_are, with_vacancies


def _nearest_way(settle: str, spec: Spec) -> Way:
    return Way(next(x for x in (settle, _TOGETHER, catalog.ALONE) if suits(x, spec)), spec)


def _way_with_vacancies(settle: str, spec: Spec) -> Way:
    if not suits(_TOGETHER, spec):
        spec = Spec(catalog.DEFAULT, {})
    return _nearest_way(_TOGETHER if settle == catalog.ALONE else settle, spec)


def _with_deadlines(acts: Sequence[Act], market: MarketLog) -> Sequence[Act]:
    """Filled in from the log, as for the table of mechanisms."""
    if not market.settings.is_alone:
        return acts
    return [
        Act(at_us, Event(departs_at=market.by_name[event["agent"]].left_us) | event)
        if event["type"] == "arrival"
        else Act(at_us, event)
        for at_us, event in acts
    ]


def _longer_stays(trials: Sequence[Trial]) -> Row:
    return _changed(trials, changed_logs.with_stays_doubled)


def _one_deadline(trials: Sequence[Trial]) -> Row:
    expiring = sum(changed_logs.count_expiring(trial.acts) for trial in trials)
    return _changed(trials, changed_logs.with_one_deadline) | {"expiring": expiring}


def _changed(trials: Sequence[Trial], change: Callable[[Sequence[Act]], list[Event]]) -> Row:
    return _summed([trial.play(change(trial.acts)) for trial in trials])._asdict()


def _spare_items(trials: Sequence[Trial]) -> Row:
    draws = [*_draws(trials)]
    outcomes = [_summed([t.with_spares(drawn.get(t)) for t in trials]) for drawn in draws]
    trades, left_out = zip(*outcomes, strict=True)
    row = {"trades": fmean(trades), "left_out": max(left_out), "draws": list(trades)}
    return row | {"spares": sum(map(len, draws[0].values()))}


def _summed(outcomes: Sequence[_Outcome]) -> _Outcome:
    return _Outcome(*map(sum, zip(*outcomes, strict=True)))


def _draws(trials: Sequence[Trial]) -> Iterator[dict[Trial, list[Event]]]:
    """Seeded, and no item is in two."""
    listed = [
        (trial, event)
        for trial in trials
        for _, event in trial.acts
        if event["type"] in ("arrival", "vacancy") and event.get("item") != NOTHING
    ]
    random.Random(0).shuffle(listed)
    size = max(1, round(len(listed) * _SPARE_SHARE))
    for draw in range(max(1, min(_MOST_DRAWS, ceil(_SPARES_DRAWN / size), len(listed) // size))):
        drawn: dict[Trial, list[Event]] = {}
        for trial, event in listed[draw * size : (draw + 1) * size]:
            drawn.setdefault(trial, []).append(event)
        yield drawn
