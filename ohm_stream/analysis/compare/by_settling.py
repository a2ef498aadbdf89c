"""What each way to settle, and each `longest`, would cost or gain on the same events."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from statistics import median_low
from typing import Any

from ohm_stream.analysis.compare.changed_logs import as_acted, settings_for, unsolved
from ohm_stream.analysis.compare.ways import Way
from ohm_stream.analysis.guarantees import guarantees_of
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.market.times import SECOND_US
from ohm_stream.mechanisms import catalog

RANKS_COUNTED = 10
_DROPPED = ("open", "round", "takes", "forget", "state")


def compare_ways(
    logs: Sequence[MarketLog],
    ways: Sequence[Way],
    on_rejected: OnRejected,
    progress: Callable[[str], object],
) -> Iterator[dict[str, Any]]:
    """With proposals, the log's own way has two rows: as they were answered, and all approved."""
    for each in logs:
        if not each.settings.is_alone:  # the others' rejections have been told
            each.decide(Driver.opened(each.market, each.settings), on_rejected)
    replayable = [*map(_replayable, logs)]
    has_proposals = any(each.settings.has_proposals for each in logs)
    for settle, spec in ways:
        step = partial(progress, settle)
        is_own = all((r.settings.settle, r.settings.mechanisms[0]) == (settle, spec) for r in logs)
        if is_own and has_proposals:
            answered = _row(logs, settle, spec, lambda: None)
            yield answered | {"as_in_log": True, "as_answered": True}
        played = [_for(Way(settle, spec), *pair) for pair in zip(logs, replayable, strict=True)]
        row = _row(played, settle, spec, step) | {"as_in_log": is_own}
        yield row | {"as_in_log": False, "as_answered": False} if has_proposals else row


def _row(
    logs: Sequence[MarketLog], settle: str, spec: Spec, step: Callable[[], object]
) -> dict[str, Any]:
    tally, promised = _Tally(), []
    for log in logs:
        settings = log.settings._replace(mechanisms=(spec,), settle=settle)
        tally.add(log, settings, step)
        promised.append(guarantees_of(settings, log.has_rounds))
    entry = catalog.find(spec.name)
    alone = list(entry.guarantees) if settle == catalog.ALONE and entry else None
    return tally.row(settle, spec, min(promised, key=len) if alone is None else alone)


def _replayable(log: MarketLog) -> MarketLog:
    """The same events, less what makes sense only under its own settings."""
    own = log.settings
    is_plain = not (own.has_proposals or own.calendars or log.has_rounds or log.forgets)
    return _without_openings(log) if is_plain else as_acted(log)


def _for(way: Way, log: MarketLog, replayable: MarketLog) -> MarketLog:
    """Its `takes` and its state hold only in its own way.

    Elsewhere a round is solved anew, or is not held.
    """
    own = log.settings
    if not (log.has_rounds or log.forgets):
        return replayable
    if way == (own.settle, own.mechanisms[0]) and not own.has_proposals:
        return log
    settings = settings_for(own, way)
    events = [(n, unsolved(e)) for n, e in replayable.events]
    kept = [(n, e) for n, e in events if settings.has_rounds or e["type"] != "round"]
    return replace(replayable, settings=settings, events=kept)


def _without_openings(log: MarketLog) -> MarketLog:
    """Only the first says anything, and the others would conflict with new settings.

    Any round or `forget` here is one that its own market refuses.
    """
    first, *rest = (event for _, event in log.events)
    return log.only([first, *(event for event in rest if event["type"] not in _DROPPED)])


class _Tally:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._ranks = [0] * RANKS_COUNTED
        self._waits_us: list[int] = []
        self._largest = 0

    def add(self, log: MarketLog, settings: MarketSettings, step: Callable[[], object]) -> None:
        driver = Driver.opened(log.market, settings)
        came_us: dict[str, int] = {}
        rankings: dict[str, Sequence[str]] = {}
        for event in log.start.events if log.start else ():
            if "ranking" in event:
                came_us[event["agent"]], rankings[event["agent"]] = event["at"], event["ranking"]

        def count(decisions: list[Decision]) -> None:
            for d in decisions:
                self._count(d, d.at_us - came_us.pop(d.agent), rankings.pop(d.agent))

        for event, decisions in log.play(driver, lambda _: self._counts.update(["refused"])):
            if "ranking" in event:
                came_us.setdefault(event["agent"], driver.state.clock_us)
                rankings[event["agent"]] = event["ranking"]
            count(decisions)
            step()
        count(driver.close())

    def _count(self, d: Decision, wait_us: int, ranking: Sequence[str]) -> None:
        counts = self._counts
        counts["agents"] += 1
        counts["places"] += d.rank or len(ranking) + 1
        counts["withdrawn"] += d.withdrawn
        if d.rank and d.rank <= RANKS_COUNTED:
            self._ranks[d.rank - 1] += 1
        if d.owner != d.agent:
            is_below_own = d.swap is None and d.offered in ranking[: d.rank]
            counts["trades" if d.rank and not is_below_own else "worse"] += 1
            counts["swaps"] += d.swap == d.seq
            self._largest = max(self._largest, d.swap_size or 0)
            self._waits_us.append(wait_us)

    def row(self, settle: str, spec: Spec, guarantees: list[str]) -> dict[str, Any]:
        counts, agents = self._counts, self._counts["agents"] or 1
        is_alone = settle == catalog.ALONE
        return {
            "settle": settle,
            "mechanism": spec.name,
            "spec": str(spec),
            "agents": counts["agents"],
            "better": counts["trades"] / agents,
            "unchanged": 1 - (counts["trades"] + counts["worse"]) / agents,
            "worse": counts["worse"] / agents,
            "first_choice": self._ranks[0] / agents,
            "mean_rank": counts["places"] / agents,
            "ranks": [count / agents for count in self._ranks],
            "trades": counts["trades"],
            "guarantees": guarantees,
            "of_hindsight": None,
            "of_safe_hindsight": None,
            "swaps": None if is_alone else counts["swaps"],
            "largest_swap": None if is_alone else self._largest,
            "median_wait_s": median_low(self._waits_us) / SECOND_US if self._waits_us else None,
            "withdrawn": counts["withdrawn"],
            "refused": counts["refused"],
        }
