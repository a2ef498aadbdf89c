"""Gives a running shard's journal its turns to erase what is pruned, and to take checkpoints."""

import asyncio
import math
from contextlib import suppress

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Journal, NoSpace, Unreachable, Writer
from ohm_stream.market.errors import Unavailable
from ohm_stream.runtime.logs import log

_LOOK_S = 1
_LONGEST_PAUSE_S = 30
# Whoever prunes may die before she asks for the erasing.
_UNASKED_S = 30


class Compactor:
    def __init__(self, journal: Journal, writer: Writer) -> None:
        self._journal = journal
        self._writer = writer
        self._is_wanted = asyncio.Event()
        self._has_tried = asyncio.Event()
        self._trouble: Exception | None = None
        self._now = asyncio.get_running_loop().time
        self._erase_at = math.inf

    def note_pruning(self) -> None:
        self._erase_at = self._now() + _UNASKED_S

    async def run(self) -> None:
        """Erasing waits to be asked for, so that one serves a whole run of prunings."""
        journal, pause_s = self._journal, _LOOK_S
        is_erasing = journal.has_remains
        while True:
            if self._is_wanted.is_set() or self._now() > self._erase_at:
                is_erasing, self._erase_at = True, math.inf
            self._is_wanted.clear()
            if is_erasing or journal.is_due_for_compaction:
                await self._try()
                is_erasing &= journal.has_remains
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S) if self._trouble else _LOOK_S
            if self._trouble or not is_erasing:
                with suppress(TimeoutError):
                    async with asyncio.timeout(pause_s):
                        await self._is_wanted.wait()

    async def _try(self) -> None:
        try:
            await self._journal.compact(self._writer)
            self._trouble = None
        except (Unreachable, Damaged, Unavailable) as error:
            if str(self._trouble) != str(error):
                log.warning("cannot tidy the journal yet", cause=str(error))
            self._trouble = error
        self._has_tried.set()

    async def erase(self, timeout_s: float) -> str | None:
        """None once nothing is left of what was pruned. Otherwise what is in the way, if known."""
        if self._journal.has_remains:
            self._has_tried.clear()
            self._is_wanted.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    await self._has_tried.wait()
        if not self._journal.has_remains:
            return None
        if isinstance(self._trouble, NoSpace | Damaged) and self._has_tried.is_set():
            raise Unavailable(str(self._trouble))  # waiting would not help
        return str(self._trouble or "")
