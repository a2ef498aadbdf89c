"""The paper's market: each agent is told alone, as she leaves."""

import json
from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

from mypy_extensions import mypyc_attr

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision, Preview
from ohm_stream.market.errors import MechanismFault, Rejected, UnusableSnapshot, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import check_item, matches_nothing
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import Applied, MarketState, Offer, Saved, tags_of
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
        self._left_behind: dict[int, Agent] = {}
        # By its owner's number, a bit for each mechanism that has yet to give an item away.
        self._not_given: dict[int, int] = {}
        self._every_bit = (1 << len(self.mechanisms)) - 1
        self._entries_present = 0
        self._deciders = [
            (spec.name, 1 << index, mechanism)
            for index, (spec, mechanism) in enumerate(
                zip(settings.mechanisms, self.mechanisms, strict=True)
            )
        ]

    def on_offer(self) -> Iterator[Offer]:
        here = [agent for agent in self.present.values() if self._is_untaken(agent)]
        for a in sorted([*self._left_behind.values(), *here], key=lambda agent: agent.number):
            yield Offer(a.number, a.item, a.tags, a.name)

    def _preview(self, agent: Agent, at_us: int) -> Preview:
        can_withdraw = False
        if (due_us := agent.departs_at_us) is not None and due_us < at_us:
            trial, at_us = self._after_deadlines(due_us, agent.number), max(self.clock_us, due_us)
        elif can_withdraw := bool(let_go(trial := self._after_deadlines(at_us), agent)):
            trial = self._after_deadlines(at_us)
        owner = trial.depart(agent, at_us)
        return Preview(owner.item, owner.name, agent.rank_of(owner), can_withdraw)

    def _save(self, header: dict[str, Any]) -> bytes | None:
        """The agents go into the header: those present, and those whose items are still there."""
        agents = {agent.number: agent for agent in self.present.values()} | self._left_behind

        def refer(agent: object) -> dict[str, int]:
            if not isinstance(agent, Agent):
                raise TypeError(f"a snapshot cannot hold a {type(agent).__name__}")
            agents[agent.number] = agent
            return {"$agent": agent.number}

        restorable = [each for each in self.mechanisms if isinstance(each, Restorable)]
        if len(restorable) < len(self.mechanisms):
            return None
        try:
            states = json.dumps([each.snapshot() for each in restorable], default=refer)
        except NotImplementedError:
            return None
        header["present"] = len(self.present)
        header["agents"] = [
            (
                self._given_by(a),
                a.number,
                a.name,
                a.item,
                a.ranking,
                a.tags,
                a.departs_at_us,
                a.meta,
            )
            for a in agents.values()
        ]
        return states.encode()

    def _restore(self, saved: Saved) -> None:
        agents: dict[int, Agent] = {}
        for given_by, number, name, item, ranking, tags, due_us, meta in saved.header["agents"]:
            agent = agents[number] = Agent(number, name, item, ranking, (*tags,), due_us, meta)
            if given_by != self._every_bit:
                self._not_given[number] = self._every_bit & ~given_by
            if len(agents) <= saved.header["present"]:
                self._admit(agent)
                self._entries_present += len(ranking)
            elif self._is_untaken(agent):
                self._left_behind[number] = agent
        states = json.loads(
            saved.body,
            object_hook=lambda data: agents[data["$agent"]] if "$agent" in data else data,
        )
        for mechanism, state in zip(self.mechanisms, states, strict=True):
            if not isinstance(mechanism, Restorable):
                raise UnusableSnapshot("one of its mechanisms has no restore()")
            mechanism.restore(state)

    def _given_by(self, owner: Agent) -> int:
        return self._every_bit & ~self._not_given.get(owner.number, 0)

    def _is_untaken(self, owner: Agent) -> bool:
        """Whether the binding mechanism has yet to give her item to anyone."""
        return bool(self._not_given.get(owner.number, 0) & 1)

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
        self._admit(agent)
        self._entries_present += len(ranking)
        self._not_given[agent.number] = self._every_bit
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
            if self._still_holds(deadline):
                trial.depart(self.present[deadline[2]], max(self.clock_us, deadline[0]))
        return trial

    def _depart(self, agent: Agent, decisions: list[Decision], withdraws: bool = False) -> None:
        """If she `withdraws`, the binding mechanism has let her go already."""
        del self.present[agent.name]
        self._entries_present -= len(agent.ranking)
        self.departures += 1
        for name, bit, mechanism in self._deciders:
            withdrawn = withdraws and (bit == 1 or bool(let_go(mechanism, agent)))
            owner = agent if withdrawn else mechanism.depart(agent, self.clock_us)
            not_given = self._not_given.pop(owner.number, 0) if type(owner) is Agent else 0
            if not not_given & bit:
                raise MechanismFault(f"{name} gave {agent!r} an item that is not there")
            if not_given != bit:
                self._not_given[owner.number] = not_given ^ bit
            if bit == 1 and owner is not agent:
                self._left_behind.pop(owner.number, None)
                if self._is_untaken(agent):
                    self._left_behind[agent.number] = agent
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
