"""The paper's market: each agent is told alone, as she leaves."""

from collections.abc import Sequence
from copy import deepcopy

from mypy_extensions import mypyc_attr

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import MechanismFault, Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import check_item, matches_nothing
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import Applied, MarketState, tags_of
from ohm_stream.mechanisms.agent import TAG, Agent
from ohm_stream.mechanisms.catalog import BUILT_IN
from ohm_stream.mechanisms.protocols import Mechanism, Restorable, let_go


@mypyc_attr(allow_interpreted_subclasses=True)
class PaperMarket(MarketState):
    def __init__(
        self, name: str, settings: MarketSettings, mechanisms: Sequence[Mechanism] = ()
    ) -> None:
        super().__init__(name, settings)
        self.mechanisms = list(mechanisms) or [spec.build() for spec in settings.mechanisms]
        self.needs_deadlines = settings.mechanisms[0].needs_deadlines
        # By number, those who have left, and whose items are still here.
        self.left_behind: dict[int, Agent] = {}
        self._entries_present = 0
        self._deciders = [
            (spec.name, 1 << index, mechanism)
            for index, (spec, mechanism) in enumerate(
                zip(settings.mechanisms, self.mechanisms, strict=True)
            )
        ]

    def admit(self, agent: Agent) -> None:
        """Count her as present, without telling the mechanisms."""
        self._admit(agent)
        self._entries_present += len(agent.ranking)

    def try_departure(self, agent: Agent, at_us: int) -> tuple[Agent, bool]:
        """Whose item she would take, and whether she could withdraw instead."""
        if (due_us := agent.departs_at_us) is not None and due_us < at_us:
            trial = self._after_deadlines(due_us, agent.number)
            return trial.depart(agent, max(self.clock_us, due_us)), False
        trial = self._after_deadlines(at_us)
        if can_withdraw := bool(let_go(trial, agent)):
            trial = self._after_deadlines(at_us)
        return trial.depart(agent, at_us), can_withdraw

    def untaken(self) -> list[Agent]:
        """Those whose items nobody has left with, by arrival."""
        here = [agent for agent in self.present.values() if is_untaken(agent)]
        return sorted([*self.left_behind.values(), *here], key=lambda agent: agent.number)

    def _arrival(self, event: Event) -> Applied:
        name = event["agent"]
        if name in self.past.agents:
            return self._repeated_arrival(event)
        item, departs_at_us = event.get("item", name), event.get("departs_at")
        self._check_arrival(event, item, departs_at_us)
        decisions = self._advance(event)
        ranking, meta = self._shared(event["ranking"]), event.get("meta")
        item = self.spellings.of_name(item)
        agent = Agent(self.arrivals, name, item, ranking, tags_of(event), departs_at_us, meta)
        self._count_arrival(event)
        self.past.items[item] = None
        self.admit(agent)
        for mechanism in self.mechanisms:
            mechanism.arrive(agent)
        return decisions

    def _check_arrival(self, event: Event, item: str, departs_at_us: int | None) -> None:
        if self.closed:
            raise self._closed()
        if item in self.past.items:
            message = f"item: {quoted(item)} was listed before: give each listing a new name"
            raise Rejected("item_reused", message)
        if item.startswith(TAG):
            check_item(item)
        if departs_at_us is not None:
            self._check_deadline(event, departs_at_us)
        elif self.needs_deadlines:
            binding = self.settings.mechanisms[0].name
            message = f"departs_at: missing, and {binding} groups agents by it: add it"
            raise Rejected("deadline_required", message)
        if (
            len(self.present) >= limits.AGENTS_PRESENT
            or self._entries_present + len(event["ranking"]) > limits.ENTRIES_PRESENT
        ):
            raise self._full()

    def _rerank(self, event: Event) -> Applied:
        agent, ranking = self._staying(event), event["ranking"]
        kept = set(Agent(agent.number, agent.name, agent.item, ranking).wanted())
        for position, entry in enumerate(agent.wanted(), 1):
            if entry not in kept and not matches_nothing(entry):
                raise Rejected(
                    "ranking_shrunk",
                    f"ranking: entry {position} of her present ranking is gone or below her own "
                    "item, and others' decisions may rest on it: keep it above her own",
                )
        growth = len(ranking) - len(agent.ranking)
        if self._entries_present + growth > limits.ENTRIES_PRESENT:
            raise self._full()
        decisions = self._advance(event)
        self._entries_present += growth
        agent.ranking = self._shared(ranking)
        for mechanism in self.mechanisms:
            mechanism.rerank(agent)
        return decisions

    def _withdraw(self, agent: Agent, event: Event) -> list[Decision]:
        at_us, binding = self._time_of(event), self.mechanisms[0]
        self._check_jump(at_us)
        if (deadline_us := self.next_deadline_us()) is None or deadline_us >= at_us:
            self._release(binding, agent)
            decisions = self._advance(event)
        else:  # those deadlines may commit her, and a refusal must not have fired them
            self._release(self._after_deadlines(at_us), agent)
            decisions = self._advance(event)
            if not let_go(binding, agent):
                raise MechanismFault(f"{self._deciders[0][0]} and its copy differ on {agent!r}")
        self._depart(agent, decisions, withdraws=True)
        return decisions

    def _release(self, binding: Mechanism, agent: Agent) -> None:
        name = self.settings.mechanisms[0].name
        if (is_gone := let_go(binding, agent)) is None:
            message = f"type: {name} has no withdraw(): send a departure, or add that method"
            raise Rejected("unsupported", message)
        if not is_gone:
            raise Rejected(
                "committed",
                f"agent: {name} has counted on {quoted(agent.name)} or on her item: send a "
                "departure to learn what she gets. To let anyone withdraw at any time, open a new "
                'market with "settle":"together"',
            )

    def _after_deadlines(self, before_us: int, before_number: int = 0) -> Mechanism:
        """A copy of the binding mechanism, which those due before that time have left.

        So have those due at that very time who arrived before `before_number`.
        """
        spec, binding = self.settings.mechanisms[0], self.mechanisms[0]
        trial = spec.build() if spec.name in BUILT_IN else None
        if type(trial) is type(binding) and isinstance(trial, Restorable):
            trial.restore(binding.snapshot())  # type: ignore[attr-defined]  # ten times as fast
        else:
            trial = deepcopy(binding, {id(agent): agent for agent in self.present.values()})
        for deadline in sorted(x for x in self._deadlines if x[:2] < (before_us, before_number)):
            if leaver := self._whose(deadline):
                trial.depart(leaver, max(self.clock_us, deadline[0]))
        return trial

    def _depart(self, agent: Agent, decisions: list[Decision], withdraws: bool = False) -> None:
        """If she `withdraws`, the binding mechanism has let her go already."""
        del self.present[agent.name]
        self._entries_present -= len(agent.ranking)
        self.departures += 1
        for name, bit, mechanism in self._deciders:
            withdrawn = withdraws and (bit == 1 or bool(let_go(mechanism, agent)))
            owner = agent if withdrawn else mechanism.depart(agent, self.clock_us)
            if type(owner) is not Agent or owner._given_by & bit:
                raise MechanismFault(f"{name} gave {agent!r} an item that is not there")
            owner._given_by |= bit
            if bit == 1 and owner is not agent:
                self.left_behind.pop(owner.number, None)
                if is_untaken(agent):
                    self.left_behind[agent.number] = agent
            decision = Decision(
                self.name,
                name,
                bit == 1,
                self.departures,
                self.clock_us,
                agent.name,
                agent.item,
                owner.item,
                owner.name,
                None if withdrawn else agent.rank_of(owner),
                agent.meta,
            )
            if withdrawn:
                decision.withdrawn = True
            decisions.append(decision)


def is_untaken(agent: Agent) -> bool:
    """Whether the binding mechanism has yet to give her item to anyone."""
    return not agent._given_by & 1
