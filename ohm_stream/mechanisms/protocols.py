"""The plug-in points: a mechanism, the paper's picking order Π, and its partition P."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol, runtime_checkable

from ohm_stream.mechanisms.agent import Agent


class Mechanism(Protocol):
    """Decides one market. The same calls must always give the same answers."""

    def arrive(self, agent: Agent) -> None:
        """`agent` and her item enter the market."""

    def rerank(self, agent: Agent) -> None:
        """`agent.ranking` has changed. All that was acceptable to her still is."""

    def depart(self, agent: Agent, now_us: int) -> Agent:
        """`agent` leaves. Return the agent who brought the item that she takes."""


@runtime_checkable
class Releasing(Protocol):
    """Optional for a mechanism. Without it, nobody can withdraw from a market that it binds."""

    def withdraw(self, agent: Agent) -> bool:
        """Let `agent` leave with her own item. If that cannot be, change nothing and say no."""


def let_go(mechanism: Mechanism, agent: Agent) -> bool | None:
    """Whether she has withdrawn, or None if the mechanism knows no withdrawals."""
    try:
        return bool(mechanism.withdraw(agent)) if isinstance(mechanism, Releasing) else None
    except NotImplementedError:
        return None


@runtime_checkable
class Restorable(Protocol):
    """Optional for a mechanism. Without it, a restart replays the market's whole journal."""

    def snapshot(self) -> Any:
        """The state as JSON data, in which `Agent` objects may stand as values."""

    def restore(self, state: Any) -> None:
        """Take up `state` in a newly made object. Tuples have become lists."""


class PickingOrder(Protocol):
    """Says who picks before the leaver in a serial dictatorship."""

    def ahead_of(self, leaver: Agent, waiting: Iterable[Agent]) -> Iterable[Agent]:
        """Those of `waiting` who pick before `leaver`, in picking order.

        `waiting` holds the agents who have yet to pick, by arrival, with the leaver among them.
        """


class Partition(Protocol):
    """Forms the groups that trade by top trading cycles."""

    def arrive(self, agent: Agent) -> None:
        """`agent` enters the market, in no group."""

    def close_group(self, leaver: Agent, now_us: int) -> Collection[Agent]:
        """`leaver`, who is in no group, leaves. Return the group that is fixed now, if any.

        Its members are present and in no group. A leaver who is not among them keeps her item.
        """


@runtime_checkable
class ReleasingPartition(Protocol):
    """Optional for a partition. Without it, nobody can withdraw."""

    def withdraw(self, agent: Agent) -> None:
        """`agent`, who is in no group, is gone. No group is fixed."""


class Explainable:
    """What a built-in mechanism tells `explain`. The defaults suit one that says nothing."""

    # Whether it refuses a pick that would leave someone with nothing acceptable.
    keeps_safe = False
    trades_in_groups = False
    trades_by_walks = False

    def fixed_items(self) -> Mapping[Agent, Agent]:
        """For each present agent whose item is settled for good, its owner."""
        return {}

    def reservations(self) -> Mapping[Agent, Agent]:
        """The same for picks that an arrival can undo. They bind only those who came later."""
        return {}

    def last_group(self) -> Collection[Agent]:
        """Those who traded among themselves most recently, in a group or on a walk."""
        return ()
