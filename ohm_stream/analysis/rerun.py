"""Runs a mechanism on a log's steps, or on steps that might have been.

The market's rules have passed those steps already, and a search for a lie runs a million of them.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ohm_stream.analysis.market_log import Allocation, Step
from ohm_stream.market.errors import Unusable
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.protocols import Mechanism, let_go


class Taken(NamedTuple):
    step: Step
    agent: Agent
    owner: int  # at a departure, the number of the visit whose item she takes


def rerun(mechanism: Mechanism, steps: Iterable[Step]) -> Iterator[Taken]:
    present: dict[int, Agent] = {}
    visit_numbers: dict[Agent, int] = {}
    arrivals = 0
    for step in steps:
        kind, visit, at_us, ranking, declared_us = step
        owner = -1
        if kind == "arrive":
            name, item, tags = visit.name, visit.item, visit.tags
            agent = Agent(arrivals, name, item, ranking, tags, declared_us, visit.meta)
            present[visit.number], visit_numbers[agent] = agent, visit.number
            arrivals += 1
            mechanism.arrive(agent)
        elif kind == "rerank":
            agent = present[visit.number]
            agent.ranking = ranking
            mechanism.rerank(agent)
        else:
            agent = present.pop(visit.number)
            # As a shadow does, one that cannot let her go treats it as a departure.
            is_released = visit.withdrew and let_go(mechanism, agent)
            giver = agent if is_released else mechanism.depart(agent, at_us)
            if (owner := visit_numbers.pop(giver, -1)) < 0:
                kind_name = type(mechanism).__name__
                raise Unusable(f"{kind_name} gave {agent!r} an item that is not there: mend it")
        yield Taken(step, agent, owner)


def allocate(mechanism: Mechanism, steps: Iterable[Step]) -> Allocation:
    return {x.step.visit.number: x.owner for x in rerun(mechanism, steps) if x.owner >= 0}
