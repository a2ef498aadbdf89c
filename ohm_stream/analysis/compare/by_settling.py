"""What each way to settle, and each `longest`, would cost or gain on the same events."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import median_low
from typing import Any, NamedTuple

from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.events import Event, refused_fields
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.market.times import SECOND_US
from ohm_stream.mechanisms import catalog
from ohm_stream.mechanisms.swaps.nodes import NOTHING, special_places

RANKS_COUNTED = 10
_LONGEST = (2, 3, 4)
_NOT_ALONE = refused_fields(())


class Way(NamedTuple):
    settle: str
    spec: Spec


def ways_to_settle(logs: Sequence[MarketLog], specs: Sequence[Spec]) -> list[Way]:
    """Those that suit the log. `specs`, if any, are the only mechanisms."""
    own = filter(None, (each.settings.longest for each in logs))
    bounds = sorted({*_LONGEST, *own}, reverse=True)
    bounded = [Spec("sd-safe", {"longest": n}) for n in bounds]
    settles = catalog.SETTLES if all(map(_could_be_alone, logs)) else catalog.SWAP_RULES
    ways = [
        Way(settle, spec)
        for settle in settles
        for spec in specs or [Spec("sd-safe", {}), *bounded, Spec("max-trades", {})]
        if suits(settle, spec) and (specs or (settle, spec.name) != (catalog.ALONE, "max-trades"))
    ]
    for spec in specs:
        if all(spec != each for _, each in ways):
            able = " or ".join(catalog.SWAP_RULES["together"])
            raise Unusable(f"--mechanism: {spec.name} cannot settle this log together: use {able}")
    return ways


def compare_ways(
    logs: Sequence[MarketLog],
    ways: Sequence[Way],
    on_rejected: OnRejected,
    progress: Callable[[str], object],
) -> Iterator[dict[str, Any]]:
    for each in logs:
        if not each.settings.is_alone:  # the others' rejections have been told
            each.decide(Driver.opened(each.market, each.settings), on_rejected)
    replayable = [*map(_without_openings, logs)]
    for settle, spec in ways:
        tally = _Tally()
        for log in replayable:
            settings = log.settings._replace(mechanisms=(spec,), settle=settle)
            tally.add(log, settings, partial(progress, settle))
        is_own = all((r.settings.settle, r.settings.mechanisms[0]) == (settle, spec) for r in logs)
        yield tally.row(settle, spec) | {"as_in_log": is_own}


def suits(settle: str, spec: Spec) -> bool:
    try:
        MarketSettings((spec,)).settling(settle)
    except Rejected:
        return False
    return True


def _could_be_alone(log: MarketLog) -> bool:
    def is_plain(event: Event) -> bool:
        return not (
            "type" in _NOT_ALONE[event["type"]]
            or event.get("item") == NOTHING
            or event.keys() & _NOT_ALONE["arrival"]
            or special_places(event.get("ranking", ()))
        )

    settings = log.settings
    return settings.is_alone or (not settings.copies and all(is_plain(e) for _, e in log.events))


def _without_openings(log: MarketLog) -> MarketLog:
    """Only the first says anything, and the others would conflict with new settings."""
    first, *rest = (event for _, event in log.events)
    return log.only([first, *(event for event in rest if event["type"] != "open")])


class _Tally:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._ranks = [0] * RANKS_COUNTED
        self._waits_us: list[int] = []
        self._largest = 0

    def add(self, log: MarketLog, settings: MarketSettings, step: Callable[[], object]) -> None:
        driver = Driver.opened(log.market, settings)
        came_us: dict[str, int] = {}
        lengths: dict[str, int] = {}

        def count(decisions: list[Decision]) -> None:
            for d in decisions:
                self._count(d, d.at_us - came_us.pop(d.agent), lengths.pop(d.agent))

        for event, decisions in log.play(driver, lambda _: self._counts.update(["refused"])):
            if "ranking" in event:
                came_us.setdefault(event["agent"], driver.state.clock_us)
                lengths[event["agent"]] = len(event["ranking"])
            count(decisions)
            step()
        count(driver.close())

    def _count(self, d: Decision, wait_us: int, length: int) -> None:
        counts = self._counts
        counts["agents"] += 1
        counts["places"] += d.rank or length + 1
        counts["withdrawn"] += d.withdrawn
        if d.rank and d.rank <= RANKS_COUNTED:
            self._ranks[d.rank - 1] += 1
        if d.owner != d.agent:
            counts["trades" if d.rank else "worse"] += 1
            counts["swaps"] += d.swap == d.seq
            self._largest = max(self._largest, d.swap_size or 0)
            self._waits_us.append(wait_us)

    def row(self, settle: str, spec: Spec) -> dict[str, Any]:
        counts, agents = self._counts, self._counts["agents"] or 1
        is_alone, entry = settle == catalog.ALONE, catalog.find(spec.name)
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
            "guarantees": list(entry.guarantees) if is_alone and entry else ["IR"],
            "of_hindsight": None,
            "of_safe_hindsight": None,
            "swaps": None if is_alone else counts["swaps"],
            "largest_swap": None if is_alone else self._largest,
            "median_wait_s": median_low(self._waits_us) / SECOND_US if self._waits_us else None,
            "withdrawn": counts["withdrawn"],
            "refused": counts["refused"],
        }
