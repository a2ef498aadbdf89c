"""Why an agent did not get each entry above the one that she got."""

from dataclasses import replace
from datetime import tzinfo
from functools import cache, cached_property, partial
from typing import Any

from ohm_stream.analysis.explain.choices import Choices
from ohm_stream.analysis.explain.names import Names
from ohm_stream.analysis.explain.reasons import (
    BEFORE_A_CHANGE,
    BEFORE_SHE_CAME,
    FEWER_TRADES,
    THEN,
    WAITING,
    Reason,
    Words,
    came_later,
    taken,
)
from ohm_stream.analysis.explain.summary import Outcome, summary_of
from ohm_stream.analysis.explain.tally import Effort, EntryWriter, Tally, note
from ohm_stream.analysis.market_log import MarketLog, Visit
from ohm_stream.analysis.rerun import rerun
from ohm_stream.analysis.safety import Safety
from ohm_stream.market.settings import Spec
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.protocols import Explainable

_UNSAFE = "giving {it} to {her} would [have left|leave] {whom} with nothing acceptable"


class _Scene:
    """The market as she left it."""

    def __init__(self, log: MarketLog, spec: Spec, visit: Visit) -> None:
        self._visit = visit
        self.effort = Effort()
        self._log = log
        mechanism = spec.build()
        self._mechanism = mechanism if isinstance(mechanism, Explainable) else Explainable()
        self._gone: dict[int, Visit] = {}
        self._fixed_by = visit  # the leaver at whose departure her item was fixed
        self._as_fixed = visit  # with the ranking that she had then
        self._group: set[int] = set()
        self.changed_us: int | None = None  # when her list last did
        self._gone_by_then = 0  # so many had left
        self._safety, self._stranded = Safety(log), cache(self._stranded_by)
        keeps_safe = self._mechanism.keeps_safe
        her, ranking = None, list[str]()
        for step, agent, owner in rerun(mechanism, log.steps):
            her = agent if step.visit is visit else her
            if step.kind != "depart":
                if step.visit is visit:
                    if step.kind == "rerank" and list(step.ranking) != ranking:
                        self.changed_us, self._gone_by_then = step.at_us, len(self._gone)
                    ranking = list(step.ranking)
                if keeps_safe:
                    self._safety.enter(step)
                continue
            if her and self._fixed_by is visit:
                self._note_if_fixed(her, step.visit)
            if step.visit is visit:
                self.taken = log.visits[owner]
                break
            self._gone[owner] = step.visit
            if keeps_safe:
                self._safety.take(step.visit, log.visits[owner].item)
        self._holder = {item.number: log.visits[a.number] for a, item in self._reserved()}
        if keeps_safe:
            for number, holder in self._holder.items():
                self._safety.take(holder, log.visits[number].item)

    def _note_if_fixed(self, her: Agent, leaver: Visit) -> None:
        is_fixed = her in self._mechanism.fixed_items()
        if is_fixed:
            self._fixed_by, self._as_fixed = leaver, replace(self._visit, ranking=her.ranking)
        if is_fixed or leaver is self._visit:
            group = self._mechanism.last_group()
            self._group = {agent.number for agent in group} if her in group else set()

    def _reserved(self) -> list[tuple[Agent, Agent]]:
        mechanism, own = self._mechanism, self._visit.number
        earlier = [pair for pair in mechanism.reservations().items() if pair[0].number < own]
        return [*mechanism.fixed_items().items(), *earlier]

    @property
    def hers_went_to(self) -> Visit | None:
        taker = self._gone.get(self._visit.number)
        return taker if taker and not taker.forced else None

    def tally(self, entry: str) -> Tally:
        tally, stay, outside = Tally(), list[Visit](), list[Visit]()
        for owner in self._log.matches(self._visit, entry):
            (stay if self._was_there(owner) else outside).append(owner)
        for owner in self.effort.afford(stay or outside, tally):
            note(
                tally.in_stay if stay else tally.outside, owner.number, owner, self._why_not(owner)
            )
        return tally

    def _was_there(self, owner: Visit) -> bool:
        """Whether that item was on offer at any time during her stay."""
        visit, taker = self._visit, self._gone.get(owner.number)
        went_before = taker is not None and taker.arrivals_seen <= visit.number
        return owner.number < visit.arrivals_seen and not went_before

    def _why_not(self, owner: Visit) -> Reason:
        visit, fixer = self._visit, self._fixed_by
        in_groups = self._mechanism.trades_in_groups
        if owner.number >= visit.arrivals_seen:
            return came_later(owner.arrived_us, "after {hers} wait ended")
        taker = self._gone.get(owner.number)
        # After a walk has settled her, that an item goes is not why she missed it.
        if taker and not (self._mechanism.trades_by_walks and taker.seq > fixer.seq):
            withdrawn = taker is owner and taker.withdrew
            return taken(owner, taker, taker.left_us, self._lead(owner, taker), withdrawn)
        if in_groups and owner.number not in self._group:
            clause = (
                "{her} [was|would be] in no group of people who could swap, so could not get {it}"
            )
            if (size := len(self._group)) > 1:
                clause = (
                    f"{{her}} could swap only within a group of {size:,}, which did not have {{it}}"
                )
            return Reason("outside_group", clause)
        if self._mechanism.trades_by_walks and not self._group:
            clause = (
                "nobody else's swap [had|would have] drawn {her} in, so {her} could not get {it}"
            )
            return Reason("not_reached", clause)
        if owner.number >= fixer.arrivals_seen:
            return came_later(owner.arrived_us, "after {hers} result had been settled")
        then = self._as_fixed
        if then is not visit and not then.prefers(
            owner, then if self.taken is visit else self.taken
        ):
            clause = "the result for {her} was settled{on}, before {her} put {it} this high"
            return Reason("fixed_earlier", clause, "", at_us=fixer.left_us)
        if holder := self._holder.get(owner.number, taker):
            return Reason("reserved", self._how(holder, owner), who=holder)
        return self._why_not_free(owner)

    def _lead(self, owner: Visit, taker: Visit) -> str:
        if not self._was_there(owner):
            return BEFORE_SHE_CAME
        if taker.forced:
            return THEN
        return BEFORE_A_CHANGE if taker.seq <= self._gone_by_then else WAITING

    def _how(self, holder: Visit, owner: Visit) -> str:
        if not (self._mechanism.trades_in_groups or self._mechanism.trades_by_walks):
            return "{who} [had|would have] " + (
                "already chosen to keep {kept}" if holder is owner else "picked {it} first"
            )
        if holder is owner:
            return "it [was|would be] already settled that {owner} keeps {kept}"
        return "{it} [was|would be] already promised to {who} in another swap"

    def _why_not_free(self, owner: Visit) -> Reason:
        if not self._mechanism.keeps_safe:
            clause = "{it} [was|would be] there, and the market's rules give no reason"
            return Reason("unknown", clause)
        if owner.item not in self._safe_items:
            return Reason("unsafe", _UNSAFE, whom=partial(self._stranded, owner.item))
        return FEWER_TRADES

    @cached_property
    def _safe_items(self) -> set[str]:
        return self._safety.safe_for(self._visit)

    def _stranded_by(self, item: str) -> list[Visit]:
        """One of these would get nothing acceptable. It is empty if the search costs too much."""
        stranded = self._safety.stranded_by(self._visit, item) if self.effort.left > 0 else []
        self.effort.left -= sum(len(each.ranking) + 1 for each in stranded)
        return stranded


def explain(log: MarketLog, spec: Spec, visit: Visit, zone: tzinfo | None = None) -> dict[str, Any]:
    scene, names = _Scene(log, spec, visit), Names(log.all_events(), zone)
    withdrawn = visit.withdrew and scene.taken is visit
    rank = None if withdrawn else visit.rank_of(scene.taken)
    above = [] if withdrawn else visit.choices()[: visit.place_of(scene.taken)]
    words = Words(names, visit, visit.forced, None if visit.forced else "{hers} turn came")
    choices = Choices(names, visit, visit.ranking, None, scene.changed_us is not None)
    outcome = Outcome(scene.taken, rank, visit.left_us, withdrawn, scene.changed_us)
    outcome, writer = outcome._replace(hers_went_to=scene.hers_went_to), EntryWriter(words)

    @cache
    def sum_up(entry: str) -> dict[str, Any]:
        return writer.sum_up(entry, scene.tally(entry))

    return {
        "market": log.market,
        "mechanism": str(spec),
        "agent": visit.name,
        "offered": visit.item,
        "item": scene.taken.item,
        "owner": scene.taken.name,
        "rank": rank,
        "at": format_time(visit.left_us),
        "still_present": visit.forced,
        "summary": [*summary_of(words, choices, outcome)],
        "entries": [choices.heading(n, entry) | sum_up(entry) for n, entry in enumerate(above, 1)],
    } | ({"withdrawn": True} if withdrawn else {})
