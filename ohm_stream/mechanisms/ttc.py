"""Static online top trading cycles under any partition."""

from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter
from typing import Any

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.pool import Pool
from ohm_stream.mechanisms.protocols import Explainable, Partition, ReleasingPartition, Restorable
from ohm_stream.mechanisms.walks import trade


class OnlineTopTradingCycles(Explainable):
    """The partition fixes groups. A group trades when its first member leaves."""

    trades_in_groups = True

    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._group_of: dict[Agent, list[Agent]] = {}
        self._fixed: dict[Agent, Agent] = {}
        self._last_to_trade: Sequence[Agent] = ()

    def arrive(self, agent: Agent) -> None:
        self._partition.arrive(agent)

    def rerank(self, agent: Agent) -> None:
        """Nothing to do: a ranking is read only when its agent's group trades."""

    def depart(self, agent: Agent, now_us: int) -> Agent:
        if agent in self._fixed:
            return self._fixed.pop(agent)
        if agent not in self._group_of:
            if members := self._partition.close_group(agent, now_us):
                self._add_group(sorted(members, key=attrgetter("number")))
            if agent not in self._group_of:
                return agent
        group = self._last_to_trade = self._group_of[agent]
        for member in group:
            del self._group_of[member]
        pool = Pool(group)
        self._fixed.update(trade(group, pool.choices, pool.remove))
        return self._fixed.pop(agent)

    def withdraw(self, agent: Agent) -> bool:
        """Until her group trades, it can do without her."""
        if not isinstance(self._partition, ReleasingPartition):
            raise NotImplementedError("the partition has no withdraw()")
        if agent in self._fixed:
            return False
        if agent in self._group_of:
            self._group_of.pop(agent).remove(agent)
        else:
            self._partition.withdraw(agent)
        return True

    def _add_group(self, group: list[Agent]) -> None:
        self._group_of.update(dict.fromkeys(group, group))

    def fixed_items(self) -> Mapping[Agent, Agent]:
        return self._fixed

    def last_group(self) -> Collection[Agent]:
        return self._last_to_trade

    def snapshot(self) -> Any:
        if not isinstance(self._partition, Restorable):
            raise NotImplementedError("the partition has no snapshot()")
        groups = [group for agent, group in self._group_of.items() if agent is group[0]]
        return [self._partition.snapshot(), groups, list(self._fixed.items())]

    def restore(self, state: Any) -> None:
        assert isinstance(self._partition, Restorable)
        partition, groups, fixed = state
        self._partition.restore(partition)
        for group in groups:
            self._add_group(list(group))
        self._fixed = dict(fixed)
