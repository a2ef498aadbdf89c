"""Why an agent did not get each entry above the one that she got."""

from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

from ohm_stream.analysis.audit.alone import whom
from ohm_stream.analysis.explain.reasons import Effort, Reason, Tally
from ohm_stream.analysis.market_log import MarketLog, Visit
from ohm_stream.analysis.rerun import rerun
from ohm_stream.analysis.safety import Safety
from ohm_stream.market.errors import quoted
from ohm_stream.market.settings import Spec
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.protocols import Explainable


def _as_left(leaver: Visit) -> str:
    return f"at {format_time(leaver.left_us)}, as {quoted(leaver.name)} left"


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
        self._walked_at: dict[int, Visit] = {}  # the leaver whose walk settled each agent
        self._safety = Safety(log)
        keeps_safe = self._mechanism.keeps_safe
        her = None
        for step, agent, owner in rerun(mechanism, log.steps):
            her = agent if step.visit is visit else her
            if step.kind != "depart":
                if keeps_safe:
                    self._safety.enter(step)
                continue
            if self._mechanism.trades_by_walks:
                self._note_walk(step.visit)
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

    def _note_walk(self, leaver: Visit) -> None:
        for agent in self._mechanism.last_group():
            if agent.number in self._walked_at:  # this departure started none
                return
            self._walked_at[agent.number] = leaver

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

    def why_not(self, owner: Visit) -> Reason:
        visit, fixer = self._visit, self._fixed_by
        in_groups = self._mechanism.trades_in_groups
        if owner.number >= visit.arrivals_seen:
            return Reason(
                "not_arrived", f"not yet arrived: it came at {format_time(owner.arrived_us)}"
            )
        taker = self._gone.get(owner.number)
        # After a walk has settled her, that an item goes is not why she missed it.
        if taker and not (self._mechanism.trades_by_walks and taker.seq > fixer.seq):
            left = f"{quoted(taker.name)} left with it at {format_time(taker.left_us)}"
            return Reason("gone", f"already gone: {left}")
        if in_groups and owner.number not in self._group:
            size = len(self._group)
            how = f"she traded in a group of {size:,}" if size > 1 else "she was in one by herself"
            return Reason("outside_group", f"outside her group: {how}")
        if self._mechanism.trades_by_walks and not self._group:
            return Reason("not_reached", "no chain had reached her, so she left with her own item")
        fixing = f"her item was fixed {_as_left(fixer)}"
        if owner.number >= fixer.arrivals_seen:
            return Reason("not_arrived", f"not yet arrived when {fixing}")
        then = self._as_fixed
        if not then.prefers(owner, then if self.taken is visit else self.taken):
            return Reason("fixed_earlier", f"she reranked after {fixing}")
        if holder := self._holder.get(owner.number, taker):
            return Reason("reserved", f"reserved: {quoted(holder.name)} {self._how(holder, owner)}")
        return self._why_not_free(owner)

    def _how(self, holder: Visit, owner: Visit) -> str:
        if not (self._mechanism.trades_in_groups or self._mechanism.trades_by_walks):
            return "picked it first"
        how = "traded for it in an earlier cycle"
        if holder is owner:
            how = "keeps it, as nothing that she wanted was left"
        walker = self._walked_at.get(holder.number)
        return f"{how} {_as_left(walker)}" if walker else how

    def _why_not_free(self, owner: Visit) -> Reason:
        if not self._mechanism.keeps_safe:
            return Reason("unknown", "it was there, and this mechanism does not say why")
        if owner.item not in self._safe_items:
            return Reason("unsafe", cache(partial(self._whom_it_strands, owner.item)))
        return Reason("fewer_trades", "it would allow fewer trades among those present")

    @cached_property
    def _safe_items(self) -> set[str]:
        return self._safety.safe_for(self._visit)

    def _whom_it_strands(self, item: str) -> str:
        if self.effort.left <= 0:
            return "it would leave someone with nothing acceptable"
        stranded = [each.name for each in self._safety.stranded_by(self._visit, item)]
        self.effort.left -= sum(len(self._log.by_name[name].ranking) + 1 for name in stranded)
        return f"it would leave {whom(stranded)} with nothing acceptable"


def explain(log: MarketLog, spec: Spec, visit: Visit) -> dict[str, Any]:
    scene = _Scene(log, spec, visit)
    withdrawn = visit.withdrew and scene.taken is visit
    above = [] if withdrawn else visit.choices()[: visit.place_of(scene.taken)]
    judge = cache(lambda owner: (owner.item, scene.why_not(owner)))

    @cache
    def sum_up(entry: str) -> dict[str, Any]:
        return Tally.of(log.matches(visit, entry), judge, scene.effort).sum_up(entry)

    entries = [{"position": n, "entry": entry} | sum_up(entry) for n, entry in enumerate(above, 1)]
    return {
        "market": log.market,
        "mechanism": str(spec),
        "agent": visit.name,
        "offered": visit.item,
        "item": scene.taken.item,
        "owner": scene.taken.name,
        "rank": None if withdrawn else visit.rank_of(scene.taken),
        "at": format_time(visit.left_us),
        "still_present": visit.forced,
        "entries": entries,
    } | ({"withdrawn": True} if withdrawn else {})
