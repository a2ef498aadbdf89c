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
_MOST_CUTS = 100
_MOST_REDONE = 500  # agents, at once
_MOST_TRIES = 200
_FRUITLESS_TRIES = 4
_MOVES_FOR_AN_AGENT = 100  # in all the tries
_WEIGHT_WITH_BUNDLES = 4


class Programs:
    def __init__(self, graph: Graph, rules: Rules, aims: list[str], progress: Progress) -> None:
        self._graph, self._rules, self._aims, self._progress = graph, rules, aims, progress
        self._moves = 0

    def for_people(self, assignment: Assignment, done: int) -> Attempt | None:
        """The aims from `people` on, among the assignments that are best for those before it."""
        graph, options, must_take = self._graph, assignment.options(), assignment.must_take()
        self._progress(f"the most people, among {len(options.taker):,} options")
        takes, trading = Takes.as_edges(options), must_take[: graph.agents]
        program = Program(graph, takes, [takes.singly()], self._aims[done:], trading)
        program.require(must_take, ~assignment.may_be_left())
        x, bounds = optimise(program, FOR_PEOPLE)
        bounds[:1] = [bound + len(np.unique(graph.persons[trading])) for bound in bounds[:1]]
        return None if x is None else (program.taken(x), bounds)

    def from_nothing(self) -> Attempt:
        graph, effort = self._graph, FOR_SWAPS if self._rules.limit_swaps else FOR_TAKES
        are_few = len(np.unique(graph.taker[graph.taker < graph.agents])) <= _FEW_AGENTS
        return self._beside(graph.nobody(), FOR_FEW if are_few else effort)

    def _beside(self, kept: Ints, effort: Effort) -> Attempt:
        """The swaps in `kept`, and the best of those that they leave."""
        graph, rules = self._graph.without(kept), self._rules
        takes = Takes.of(graph, rules).beside(kept, rules)
        moves, are_all = [takes.singly()], takes.are_all
        if rules.limit_swaps:
            listed = [way(graph, rules, takes) for way in (short_swaps.cycles, short_swaps.chains)]
            moves = [swaps for each in listed for swaps in each.by_length]
            are_all &= all(each.are_all for each in listed)
        count = sum(map(len, moves))
        self._moves += count * (_WEIGHT_WITH_BUNDLES if rules.bundles else 1)
        if not count:
            return kept, [0] * len(self._aims) * are_all
        self._progress(f"choosing among {count:,} {'swaps' if rules.limit_swaps else 'options'}")
        program = Program(graph, takes, moves, self._aims, kept[: graph.agents] != NOBODY, rules)
        x, bounds = optimise(program, effort)
        return kept if x is None else np.maximum(kept, program.taken(x)), bounds * are_all

    def improved(self, taken: Ints) -> Iterator[Attempt]:
        """Again and again it undoes some swaps, and chooses anew among all who are then free."""
        graph, rules, rng = self._graph, self._rules, np.random.default_rng(0)
        self._moves = fruitless = 0
        for _ in range(_MOST_TRIES):
            swaps, kept, room = list(rules.swaps(taken)), taken.copy(), _MOST_REDONE
            room = min(room, sum(len(swap.agents) for swap in swaps) // 2)
            for number in rng.permutation(len(swaps)).tolist():
                redone = swaps[number].agents[: None if swaps[number].is_cycle else 1 + room // 8]
                kept[redone] = NOBODY
                if (room := room - len(redone)) <= 0:
                    break
            kept = rules.allowed_part(kept)
            # Bundles can tie nearly all swaps together, and then it would only start again.
            is_part = 4 * (kept != NOBODY).sum() >= (taken != NOBODY).sum() or len(swaps) < 8
            tried = self._beside(kept, FOR_A_TRY)[0] if is_part else taken
            before, after = graph.gains(taken, self._aims), graph.gains(tried, self._aims)
            fruitless = 0 if after[0] > before[0] else fruitless + 1
            if after >= before:
                yield (taken := tried), []
            if fruitless == _FRUITLESS_TRIES or self._moves > _MOVES_FOR_AN_AGENT * graph.agents:
                return

    def by_cutting_chains(self) -> Iterator[Attempt]:
        """For a small market with many chains. They are made of single takes, and whatever else
        those make is then ruled out."""
        graph, rules = self._graph, self._rules
        if len(graph.taker) > FOR_FEW.at_once:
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
