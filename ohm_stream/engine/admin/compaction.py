"""Gives a running shard's journal its turns to erase what is pruned or cut, and for checkpoints."""

import asyncio
from contextlib import suppress

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Journal, NoSpace, Unreachable, Writer
from ohm_stream.market.errors import Unavailable
from ohm_stream.runtime.logs import log

_LOOK_S = 0.5
# After erasing it rests so many times as long as that took, unless someone asks for more. So one
# round serves many cuts.
_REST = 10
_LONGEST_REST_S = 10
# There each round writes a whole checkpoint, and a worker has many shards.
_CLUSTERS_REST, _CLUSTERS_LONGEST_REST_S = 100, 30


class Compactor:
    def __init__(self, journal: Journal, writer: Writer) -> None:
        self._journal = journal
        self._writer = writer
        self._is_wanted = asyncio.Event()
        self._has_tried = asyncio.Event()
        self._trouble: Exception | None = None
        self._now = asyncio.get_running_loop().time
        # Cuts may never stop coming, so whoever asks waits only for a try that begins afterwards.
        self._tries = self._last_finished = 0
        self._awaited: int | None = None

    def note_pruning(self) -> None:
        self._awaited = None

    async def run(self) -> None:
        journal, pause_s, rests_until = self._journal, _LOOK_S, self._now()
        while True:
            is_erasing = journal.has_remains and (
                self._is_wanted.is_set() or self._now() >= rests_until
            )
            self._is_wanted.clear()
            if is_erasing or journal.is_due_for_compaction:
                began = self._now()
                is_finished = await self._try()
                pause_s = min(2 * pause_s, _LONGEST_REST_S) if self._trouble else _LOOK_S
                if not (is_finished or self._trouble):
                    rests_until = began
                    continue
                if is_finished and (is_erasing or journal.shelf):
                    rests_until = self._now() + self._rest_s(self._now() - began)
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_s):
                    await self._is_wanted.wait()

    def _rest_s(self, took_s: float) -> float:
        if self._journal.shelf:
            return min(_CLUSTERS_REST * took_s, max(_CLUSTERS_LONGEST_REST_S, 2 * took_s))
        return min(_REST * took_s, _LONGEST_REST_S)

    async def _try(self) -> bool:
        """Whether nothing is left of the remains that it found."""
        self._tries += 1
        try:
            if await self._journal.compact(self._writer):
                self._last_finished = self._tries
            self._trouble = None
        except (Unreachable, Damaged, Unavailable) as error:
            if str(self._trouble) != str(error):
                log.warning("cannot tidy the journal yet", cause=str(error))
            self._trouble = error
        self._has_tried.set()
        return self._last_finished == self._tries

    async def erase(self, timeout_s: float) -> str | None:
        """None once nothing is left of what had gone when it was first asked.

        Until then, what is in the way, if that is known.
        """
        awaited = self._awaited = self._awaited or self._tries + 1

        def is_done() -> bool:
            return self._last_finished >= awaited or not self._journal.has_remains

        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not is_done():
                    self._has_tried.clear()
                    self._is_wanted.set()
                    await self._has_tried.wait()
                    if isinstance(self._trouble, NoSpace | Damaged):
                        raise Unavailable(str(self._trouble))  # waiting would not help
                    if self._trouble:
                        return str(self._trouble)
        if not is_done():
            return ""
        self._awaited = None
        return None
