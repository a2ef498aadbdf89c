"""Logs which token has posted to which market. A line for each post would slow them down."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

from ohm_stream.market.decision import Receipt
from ohm_stream.runner import Runner
from ohm_stream.runtime.logs import log

_EVERY_S = 1
_LINES_EACH_TIME = 25
_MOST_WAITING = 10_000

_Key = tuple[str, str]  # a token's name, and a market


class PostLog:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._waiting: dict[_Key, dict[str, int]] = {}  # the oldest comes first
        self._just_written: set[_Key] = set()
        self._writer: asyncio.Task[None] | None = None

    def note(self, token: str, market: str, receipts: Sequence[Receipt]) -> None:
        """A post that got no answer has no receipts."""
        key = token, market
        if is_new := key not in self._waiting:
            self._waiting[key] = {"posts": 0, "accepted": 0, "duplicate": 0, "rejected": 0}
        counts = self._waiting[key]
        counts["posts"] += 1
        for receipt in receipts:
            counts[receipt.status] += 1
        if is_new and key not in self._just_written and len(self._just_written) < _LINES_EACH_TIME:
            self._write(key)
        elif len(self._waiting) > _MOST_WAITING:
            self._write(next(iter(self._waiting)))
        if self._writer is None:
            self._writer = asyncio.create_task(self._write_on())

    async def _write_on(self) -> None:
        try:
            while self._just_written:
                with suppress(TimeoutError):
                    return await asyncio.wait_for(self._runner.ended(), _EVERY_S)
                self._just_written.clear()
                for key in [*islice(self._waiting, _LINES_EACH_TIME)]:
                    self._write(key)
        finally:
            for key in [*self._waiting]:
                self._write(key)
            self._just_written.clear()
            self._writer = None

    def _write(self, key: _Key) -> None:
        self._just_written.add(key)
        log.info("posted", token=key[0], market=key[1], **self._waiting.pop(key))
