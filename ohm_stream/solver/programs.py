"""The ways to choose swaps by an integer program."""

from collections.abc import Iterator

import numpy as np

from ohm_stream.market.rounds.problem import NOBODY
from ohm_stream.solver import Progress, short_swaps
from ohm_stream.solver.graph import Attempt, Graph, Ints
from ohm_stream.solver.matching import Assignment
from ohm_stream.solver.optimising import Effort, optimise
from ohm_stream.solver.program import Program
from ohm_stream.solver.rules import Rules
from ohm_stream.solver.takes import Takes

# The closer a program is to an assignment, or the fewer its agents, the easier it is.
FOR_PEOPLE = Effort(200_000, 200_000, 200_000)
FOR_FEW = Effort(400, 8_000, 8_000)
FOR_TAKES = Effort(400, 8_000, 400)
FOR_SWAPS = Effort(400, 400, 400)
FOR_A_TRY = Effort(100, 100, 100)
_FEW_AGENTS = 50
_MOST_FOR_A_BOUND = 20_000  # options, where other rules will spoil the best assignment
MOST_WITH_BUNDLES = 15_000  # short swaps
_MOST_CUTS = 100
_MOST_REDONE = 500  # agents, at once
_MOST_TRIES = 200
_FRUITLESS_TRIES = 4
_MUCH = 20  # trades, in one try
_MOVES, _MORE_MOVES = 20_000, 50  # what the tries may list in all, and more for each agent
_WEIGHT_WITH_BUNDLES = 4


class Programs:
    def __init__(self, graph: Graph, rules: Rules, aims: list[str], progress: Progress) -> None:
        self._graph, self._rules, self._aims, self._progress = graph, rules, aims, progress
        self._rng = np.random.default_rng(0)
        self._moves = 0
        self._listed_all = False

    def for_people(self, assignment: Assignment, done: int) -> Attempt | None:
        """The aims from `people` on, among the assignments that are best for those before it."""
        graph, options, must_take = self._graph, assignment.options(), assignment.must_take()
        if self._rules.restrict and len(options.taker) > _MOST_FOR_A_BOUND:
            return None
        self._progress(f"the most people, among {len(options.taker):,} options")
        takes, trading = Takes.as_edges(options), must_take[: graph.agents]
        program = Program(graph, takes, [takes.singly()], self._aims[done:], trading)
        program.require(must_take, ~assignment.may_be_left())
        x, bounds = optimise(program, FOR_PEOPLE)
        bounds[:1] = [bound + len(np.unique(graph.persons[trading])) for bound in bounds[:1]]
        return None if x is None else (program.taken(x), bounds)

    def from_nothing(self) -> Attempt:
        graph, effort = self._graph, FOR_SWAPS if self._rules.limit_swaps else FOR_TAKES
        return self._beside(graph.nobody(), FOR_FEW if len(graph.able) <= _FEW_AGENTS else effort)

    def _beside(self, kept: Ints, effort: Effort) -> Attempt:
        """The swaps in `kept`, and the best of those that they leave."""
        graph, rules = self._graph.without(kept), self._rules
        takes, moves, are_all = self._listed(graph, kept)
        while rules.bundles and rules.limit_swaps and sum(map(len, moves)) > MOST_WITH_BUNDLES:
            takes, moves, _ = self._listed(graph := self._some_of(graph), kept)
            are_all = False
        self._listed_all, count = are_all, sum(map(len, moves))
        self._moves += count * (_WEIGHT_WITH_BUNDLES if rules.bundles else 1)
        if not count:
            return kept, [0] * len(self._aims) * are_all
        self._progress(f"choosing among {count:,} {'swaps' if rules.limit_swaps else 'options'}")
        program = Program(graph, takes, moves, self._aims, kept[: graph.agents] != NOBODY, rules)
        x, bounds = optimise(program, effort)
        return kept if x is None else np.maximum(kept, program.taken(x)), bounds * are_all

    def _listed(self, graph: Graph, kept: Ints) -> tuple[Takes, list[Ints], bool]:
        """The takes, the moves that are made of them, and whether those are all."""
        rules = self._rules
        takes = Takes.of(graph, rules).beside(kept, rules)
        if not rules.limit_swaps:
            return takes, [takes.singly()], takes.are_all
        listed = [way(graph, rules, takes) for way in (short_swaps.cycles, short_swaps.chains)]
        moves = [swaps for each in listed for swaps in each.by_length]
        return takes, moves, takes.are_all and all(each.are_all for each in listed)

    def _some_of(self, graph: Graph) -> Graph:
        """It leaves out a third of the agents, by whole bundles."""
        stays = self._rng.random(graph.nodes) > 1 / 3
        for bundle in self._rules.bundles:
            stays[bundle.members] = stays[bundle.members[0]]
        stays[graph.agents :] = True
        return graph.only(stays[graph.taker] & stays[graph.option])

    def improved(self, taken: Ints) -> Iterator[Attempt]:
        """First it adds swaps that a sample has missed. Then, again and again, it undoes some, and
        chooses anew among all who are free."""
        graph, gains = self._graph, self._graph.gains(taken, self._aims)
        is_filling, fruitless, self._moves = not self._listed_all, 0, 0
        for _ in range(_MOST_TRIES):
            kept = taken if is_filling else self._partly_undone(taken)
            # Bundles can tie nearly all swaps together, and then it would only start again.
            is_part = 4 * (kept != NOBODY).sum() >= (taken != NOBODY).sum()
            tried = self._beside(kept, FOR_A_TRY)[0] if is_part else taken
            before, after = gains, graph.gains(tried, self._aims)
            if after >= before:
                yield (taken := tried), []
                gains = after
            fruitless = 0 if after[0] > before[0] else fruitless + 1
            is_filling &= after[0] >= before[0] + _MUCH
            if is_filling:
                self._moves = 0
            if fruitless == _FRUITLESS_TRIES or self._moves > _MOVES + _MORE_MOVES * graph.agents:
                return

    def _partly_undone(self, taken: Ints) -> Ints:
        """A chain loses only its beginning."""
        swaps, kept = list(self._rules.swaps(taken)), taken.copy()
        room = min(_MOST_REDONE, sum(len(swap.agents) for swap in swaps) // 2)
        for number in self._rng.permutation(len(swaps)).tolist():
            undone = swaps[number].agents[: None if swaps[number].is_cycle else 1 + room // 8]
            kept[undone] = NOBODY
            if (room := room - len(undone)) <= 0:
                break
        return self._rules.allowed_part(kept)

    def by_cutting_chains(self) -> Iterator[Attempt]:
        """For a small market with many chains. They are made of single takes, and whatever else
        those make is then ruled out."""
        graph, rules = self._graph, self._rules
        if self._listed_all or len(graph.taker) > FOR_FEW.at_once:
            return
        takes = Takes.of(graph, rules)
        cycles = short_swaps.cycles(graph, rules, takes)
        if not (0 < len(takes.taker) <= FOR_FEW.at_once and takes.are_all and cycles.are_all):
            return
        moves, nobody = [takes.singly(), *cycles.by_length], np.zeros(graph.agents, bool)
        program = Program(graph, takes, moves, self._aims, nobody, rules)
        for _ in range(_MOST_CUTS):
            x, bounds = optimise(program, FOR_FEW)
            if x is None:
                return
            yield (taken := program.taken(x)), bounds
            faults = [
                (swap, fault) for swap in rules.swaps(taken) if (fault := rules.last_fault(swap))
            ]
            if not faults:
                return
            for swap, (first, last) in faults:
                if swap.is_cycle:
                    program.forbid_cycle(swap.agents)
                else:
                    program.forbid_path(swap.agents[first : last + 1])
