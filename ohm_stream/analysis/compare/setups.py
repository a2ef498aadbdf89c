"""Which rows of a comparison do best, which tie, and which of those to prefer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, stdev
from typing import Literal, NamedTuple

from ohm_stream.analysis.guarantees import promises
from ohm_stream.analysis.report.tables import Row, rough
from ohm_stream.market.settings import Spec, parse_spec
from ohm_stream.mechanisms.catalog import ALONE

Measure = Literal["gain", "rank", "first"]
# In the order in which they count.
MEASURES: tuple[Measure, ...] = ("gain", "rank", "first")
_ROUNDING = 1e-9


class Gap(NamedTuple):
    """A difference, run for run. On a single log it has no margin."""

    mean: float
    margin: float

    @classmethod
    def between(cls, ours: Sequence[float], theirs: Sequence[float]) -> "Gap":
        gaps = [a - b for a, b in zip(ours, theirs, strict=True)]
        return cls(fmean(gaps), margin(gaps) or 0)

    @property
    def is_real(self) -> bool:
        return abs(self.mean) > self.margin + _ROUNDING


def margin(values: Sequence[float]) -> float | None:
    """Half of the 95% confidence interval of their mean."""
    if len(values) < 2:
        return None
    from scipy.stats import t as student

    quantile = float(student.ppf(0.975, len(values) - 1))
    return float(quantile * stdev(values) / len(values) ** 0.5)


@dataclass(eq=False)
class Setup:
    """A row, with the rows that it is the mean of, and the agents of each of those runs."""

    row: Row
    runs: Sequence[Row]
    agents: Sequence[int]

    @property
    def settle(self) -> str:
        return str(self.row.get("settle", ALONE))

    @cached_property
    def spec(self) -> Spec:
        """A sweep's row lacks the settings that each run chose, so it has the first run's."""
        return parse_spec(self.runs[0]["spec"])

    @property
    def wait_s(self) -> float | None:
        wait_s: float | None = self.row["median_wait_s"]
        return wait_s

    def has(self, *needs: str) -> bool:
        return all(promises(self.row["guarantees"], need) for need in needs)

    def scores(self, measure: Measure) -> list[float]:
        """More is better. A way that refuses arrivals must not gain a larger share by that."""
        if measure == "gain":
            runs = zip(self.runs, self.agents, strict=True)
            return [(x["better"] - x["worse"]) * x.get("agents", n) / (n or 1) for x, n in runs]
        return [-x["mean_rank"] if measure == "rank" else x["first_choice"] for x in self.runs]

    def standing(self) -> list[float]:
        """Less is better."""
        return [-round(fmean(self.scores(measure)), 9) for measure in MEASURES]

    def lead(self, other: "Setup", measure: Measure) -> Gap:
        return Gap.between(self.scores(measure), other.scores(measure))

    def waits_longer(self, other: "Setup") -> bool:
        """By enough to show in a table. Alone, everyone hears as she leaves, whatever the rule."""
        if self.settle == other.settle == ALONE or rough(self.wait_s) == rough(other.wait_s):
            return False
        runs = zip(self.runs, other.runs, strict=True)
        waits = [(a["median_wait_s"], b["median_wait_s"]) for a, b in runs]
        if not (known := [pair for pair in waits if None not in pair]):
            return False
        gap = Gap.between(*zip(*known, strict=True))
        return gap.is_real and gap.mean > 0


class Winner(NamedTuple):
    best: Setup
    ties: list[Setup]


def pick(setups: Sequence[Setup], distance: Callable[[Setup], Sequence[float]]) -> Winner | None:
    """Of those that tie for best: the shortest wait, then the least `distance` from the log's."""
    if not (level := list(setups)):
        return None
    for measure in MEASURES:
        leader = max(level, key=lambda setup: fmean(setup.scores(measure)))
        level = [setup for setup in level if not leader.lead(setup, measure).is_real]
    quickest = min(level, key=lambda setup: setup.wait_s or 0)
    best = min(
        (setup for setup in level if not setup.waits_longer(quickest)),
        key=lambda x: (distance(x), x.standing(), not x.has("IR"), not x.has("WIC")),
    )
    return Winner(best, [setup for setup in level if setup is not best])
