"""Tries each way to choose swaps, the quickest first, until a set is proved best."""

from collections.abc import Iterator

import numpy as np

from ohm_stream.market.rounds.problem import NOBODY, Answer, Problem, Reached
from ohm_stream.solver import Costs, Progress, short_swaps
from ohm_stream.solver.exchanges import cycles_into_chains, first_in_line
from ohm_stream.solver.graph import Graph, Ints
from ohm_stream.solver.matching import Assignment
from ohm_stream.solver.rules import Rules
from ohm_stream.solver.takes import Takes

# An assignment with persons is nearly always whole as it is, so it may be far larger than others.
_MOST_FOR_PEOPLE = 200_000
_MOST_CUTS = 100
_MOST_REFILLS = 10

# A set of swaps, and the bounds of the first gains. Each holds if those before it are reached.
Attempt = tuple[Ints, list[int]]


def search(problem: Problem, costs: Costs | None, progress: Progress) -> Answer:
    graph = Graph.of(problem, costs)
    rules = Rules(problem, graph)
    has_twins = len(set(problem.persons)) < graph.agents
    meant = {aim: "trades" if aim == "people" and not has_twins else aim for aim in problem.aims}
    aims = list(dict.fromkeys(meant.values()))
    able = np.unique(graph.taker[graph.taker < graph.agents])
    if problem.may_trade is not None:
        able = np.array(problem.may_trade, np.int64)
    most = {"trades": len(able), "people": len(np.unique(graph.persons[able])), "ranks": 0}
    best = graph.nobody()
    known: list[list[int]] = []
    attempts = _Ways(graph, rules, aims, progress).attempts()
    while len(graph.taker):
        gains = graph.gains(best, aims)
        if gains == _bounds(gains, known, [most[aim] for aim in aims]):
            break
        if (attempt := next(attempts, None)) is None:
            break
        if graph.gains(allowed := rules.allowed_part(attempt[0]), aims) > gains:
            best = allowed
        if problem.may_trade is None:
            known.append(attempt[1])
    best = first_in_line(graph, rules, best, aims)
    gains = graph.gains(best, aims)
    bounds = _bounds(gains, known, [most[aim] for aim in aims])
    reached = {}
    for number, aim in enumerate(aims):
        bound = bounds[number] if number < len(bounds) else None
        if aim == "ranks":  # that they are not negative says nothing
            reached[aim] = Reached(
                -gains[number], -bound if bound or bound == gains[number] else None
            )
        else:
            reached[aim] = Reached(gains[number], bound)
    return Answer(best.tolist(), {aim: reached[meant[aim]] for aim in problem.aims})


def _bounds(gains: list[int], known: list[list[int]], most: list[int]) -> list[int]:
    """Up to the first that its gain falls short of."""
    bounds: list[int] = []
    for number, gain in enumerate(gains):
        apt = [each[number] for each in known if each[number:] and each[:number] == bounds]
        bounds.append(min([most[number], *apt]))
        if gain < bounds[-1]:
            break
    return bounds


class _Ways:
    def __init__(self, graph: Graph, rules: Rules, aims: list[str], progress: Progress) -> None:
        self._graph, self._rules, self._aims, self._progress = graph, rules, aims, progress

    def attempts(self) -> Iterator[Attempt]:
        graph, rules = self._graph, self._rules
        loose, bounds = self._by_assignment()
        if rules.longest and not rules.longest_chain and graph.has_chains:
            loose = cycles_into_chains(graph, rules, loose)
        yield loose, bounds
        if not (rules.limit_swaps or rules.limit_takes):
            return
        packed, bounds = self._by_program(graph)
        yield packed, bounds
        if not bounds:
            yield self._refilled(packed), []
            if rules.longest_chain is None and graph.has_chains:
                yield self._refilled(loose), []
        if rules.limit_swaps and graph.has_chains:
            yield from self._by_cutting_chains()

    def _by_assignment(self) -> Attempt:
        """It may break the other rules."""
        graph, aims = self._graph, self._aims
        assignment, taken, done = Assignment.of(graph), graph.nobody(), 0
        while done < len(aims) and aims[done] != "people":
            self._progress(f"the best for {aims[done]}, among {len(assignment.row):,} options")
            assignment, taken = assignment.best_for(aims[done])
            done += 1
        bounds = graph.gains(taken, aims[:done])
        if done == len(aims):
            return taken, bounds
        from ohm_stream.solver.optimising import optimise  # slow to import
        from ohm_stream.solver.program import Program

        options, must_take = assignment.options(), assignment.must_take()
        if not len(options.taker):
            return taken, graph.gains(taken, aims)
        self._progress(f"the best for people, among {len(options.taker):,} options")
        each = [np.arange(len(options.taker))[:, None]]
        takes, may_be_left = Takes.as_edges(options), assignment.may_be_left()
        program = Program(graph, takes, each, aims[done:], None, must_take, may_be_left)
        x, more = optimise(program, _MOST_FOR_PEOPLE)
        if more:
            more[0] += len(np.unique(graph.persons[must_take[: graph.agents]]))
        return taken if x is None else program.taken(x), bounds + more

    def _by_program(self, graph: Graph) -> Attempt:
        from ohm_stream.solver.optimising import optimise
        from ohm_stream.solver.program import Program

        rules, takes = self._rules, Takes.of(graph, self._rules)
        moves, are_all = [np.arange(len(takes.taker))[:, None]], takes.are_all
        if rules.limit_swaps:
            self._progress("listing the short swaps")
            listed = [
                kind(graph, rules, takes) for kind in (short_swaps.cycles, short_swaps.chains)
            ]
            moves = [swaps for each in listed for swaps in each.by_length]
            are_all &= all(each.are_all for each in listed)
        if not (count := sum(map(len, moves))):
            return graph.nobody(), [0] * len(self._aims) * are_all
        self._progress(f"choosing among {count:,} {'swaps' if rules.limit_swaps else 'options'}")
        x, bounds = optimise(program := Program(graph, takes, moves, self._aims, rules))
        return graph.nobody() if x is None else program.taken(x), bounds * are_all

    def _refilled(self, taken: Ints) -> Ints:
        """A sample of the swaps misses some among those whom it leaves out."""
        graph, taken = self._graph, self._rules.allowed_part(taken)
        for _ in range(_MOST_REFILLS):
            more, bounds = self._by_program(graph.without(taken))
            fuller = self._rules.allowed_part(np.where(more == NOBODY, taken, more))
            if graph.gains(fuller, self._aims) <= graph.gains(taken, self._aims):
                break
            taken = fuller
            if bounds:
                break
        return taken

    def _by_cutting_chains(self) -> Iterator[Attempt]:
        """Chains are made of single takes, and whatever else those make is then ruled out."""
        from ohm_stream.solver.optimising import EXACT_VARIABLES, optimise
        from ohm_stream.solver.program import Program

        graph, rules = self._graph, self._rules
        if len(graph.taker) > EXACT_VARIABLES:
            return
        takes = Takes.of(graph, rules)
        cycles = short_swaps.cycles(graph, rules, takes)
        if not (0 < len(takes.taker) <= EXACT_VARIABLES and takes.are_all and cycles.are_all):
            return
        moves = [np.arange(len(takes.taker))[:, None], *cycles.by_length]
        program = Program(graph, takes, moves, self._aims, rules)
        for _ in range(_MOST_CUTS):
            x, bounds = optimise(program)
            if x is None:
                return
            yield (taken := program.taken(x)), bounds
            faults = [(swap, rules.last_fault(swap)) for swap in rules.swaps(taken)]
            if not any(fault for _, fault in faults):
                return
            for swap, fault in faults:
                if fault and swap.is_cycle:
                    row, most = program.among(swap.agents, swap.agents, False), len(swap.agents) - 1
                elif fault:
                    stretch, most = slice(*fault), fault[1] - fault[0] - 1
                    row = program.among(swap.agents[stretch], swap.taken[stretch], True)
                else:
                    continue
                program.rows = program.rows.plus(row, -np.inf, most)
