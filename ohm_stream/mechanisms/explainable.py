"""What a mechanism can tell `explain` about its own state."""

from collections.abc import Collection, Mapping

from ohm_stream.mechanisms.agent import Agent


class Explainable:
    """Private to the package. The defaults suit a mechanism that says nothing."""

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
