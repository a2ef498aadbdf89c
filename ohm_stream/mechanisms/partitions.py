"""The paper's three partitions."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from typing import Any

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.agent import Agent


@mypyc_attr(allow_interpreted_subclasses=True)
class RegularWindows:
    def __init__(self, every_us: int, origin_us: int) -> None:
        self._every_us = every_us
        self._origin_us = origin_us

    def holding(self, time_us: int) -> int | None:
        return (time_us - self._origin_us) // self._every_us


@mypyc_attr(allow_interpreted_subclasses=True)
class ListedWindows:
    def __init__(self, windows: Sequence[tuple[int, int]]) -> None:
        """`windows` are half-open, sorted and disjoint."""
        self._edges = [edge for window in windows for edge in window]

    def holding(self, time_us: int) -> int | None:
        """The window's number, or None for the paper's ξ₀."""
        passed = bisect_right(self._edges, time_us)
        return passed // 2 if passed % 2 else None


class LeaverExcluded:
    """γ: the leaver stands alone, and all others in no group become one."""

    def __init__(self) -> None:
        self._ungrouped: dict[Agent, None] = {}

    def arrive(self, agent: Agent) -> None:
        self._ungrouped[agent] = None

    def close_group(self, leaver: Agent, now_us: int) -> Collection[Agent]:
        group, self._ungrouped = self._ungrouped, {}
        del group[leaver]
        return group

    def withdraw(self, agent: Agent) -> None:
        del self._ungrouped[agent]

    def snapshot(self) -> Any:
        return list(self._ungrouped)

    def restore(self, state: Any) -> None:
        self._ungrouped = dict.fromkeys(state)


@mypyc_attr(allow_interpreted_subclasses=True)
class Threshold:
    """ζ: the first leaver from the threshold on stands alone, and all others form the one group."""

    def __init__(self, after_us: int) -> None:
        self._after_us = after_us
        self._ungrouped: dict[Agent, None] | None = {}  # None once the group is fixed

    def arrive(self, agent: Agent) -> None:
        if self._ungrouped is not None:
            self._ungrouped[agent] = None

    def close_group(self, leaver: Agent, now_us: int) -> Collection[Agent]:
        if self._ungrouped is None:
            return ()
        del self._ungrouped[leaver]
        if now_us < self._after_us:
            return ()
        group, self._ungrouped = self._ungrouped, None
        return group

    def withdraw(self, agent: Agent) -> None:
        if self._ungrouped is not None:
            del self._ungrouped[agent]

    def snapshot(self) -> Any:
        return None if self._ungrouped is None else list(self._ungrouped)

    def restore(self, state: Any) -> None:
        self._ungrouped = None if state is None else dict.fromkeys(state)


@mypyc_attr(allow_interpreted_subclasses=True)
class Scheduled:
    """θ: a window's first leaver is grouped with all present who declared that window."""

    def __init__(self, windows: RegularWindows | ListedWindows) -> None:
        self._windows = windows
        self._declared: dict[int | None, dict[Agent, None]] = {}
        self._last_used: int | None = None  # the clock never returns to an earlier window

    def arrive(self, agent: Agent) -> None:
        self._declared.setdefault(self._declared_window(agent), {})[agent] = None

    def close_group(self, leaver: Agent, now_us: int) -> Collection[Agent]:
        window = self._declared_window(leaver)
        if (
            window is not None
            and window != self._last_used
            and window == self._windows.holding(now_us)
        ):
            self._last_used = window
            return self._declared.pop(window)
        self.withdraw(leaver)
        return ()

    def withdraw(self, agent: Agent) -> None:
        window = self._declared_window(agent)
        del self._declared[window][agent]
        if not self._declared[window]:
            del self._declared[window]

    def _declared_window(self, agent: Agent) -> int | None:
        return None if agent.departs_at_us is None else self._windows.holding(agent.departs_at_us)

    def snapshot(self) -> Any:
        return [self._last_used, [agent for group in self._declared.values() for agent in group]]

    def restore(self, state: Any) -> None:
        self._last_used, ungrouped = state
        for agent in ungrouped:
            self.arrive(agent)
