"""Whether input waits outside the process, as far as an intake can tell."""

import asyncio
import math
from collections.abc import Awaitable, Callable


class SourceWatch:
    def __init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._behind_from = math.inf
        self._heard_at = self._now()
        # Where the source keeps events, this has it drop its copies of what is pruned or cut.
        self.erase: Callable[[], Awaitable[None]] | None = None

    def behind(self, for_s: float = 0) -> None:
        """Something that old may be waiting. A negative age means: unless there is news by then."""
        self._behind_from = self._now() - for_s

    def still_behind(self) -> None:
        """From now, unless it was behind already."""
        self._behind_from = min(self._behind_from, self._now())

    def caught_up(self) -> None:
        self._behind_from = math.inf

    def hear(self) -> None:
        """The source has given a message, or has said that it has none."""
        self._heard_at = self._now()

    def lag_s(self) -> float:
        return max(0, self._now() - self._behind_from)

    def stuck_s(self) -> float:
        return min(self.lag_s(), self._now() - self._heard_at)
