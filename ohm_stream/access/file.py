"""An access file that is read again whenever it changes."""

import asyncio
from pathlib import Path

from ohm_stream.access.parsing import read_rules
from ohm_stream.access.rules import Rules
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.logs import log

POLL_S = 0.2
# What a broken file lacks may be a secret's file, of which nothing is known yet.
_POLLS_TO_A_RETRY = 5

_Stamp = tuple[int, ...] | None


class AccessFile:
    def __init__(self, path: Path) -> None:
        """Raises `Unusable`."""
        self.path = path.absolute()
        self.rules = read_rules(self.path)
        # Why the rules are those of an earlier version of the file.
        self.fault: str | None = None
        self._changed = asyncio.Event()

    async def other_than(self, rules: Rules) -> Rules:
        """Waits until these are no longer the rules."""
        while self.rules is rules:
            await self._changed.wait()
        return self.rules

    async def follow(self) -> None:
        """It reads only what has stood still for a moment, since half a file may be valid."""
        seen: list[_Stamp] = []
        polls = 0
        while True:
            before, seen = seen, await asyncio.to_thread(self._stamps)
            polls = polls + 1 if seen == before else 0
            if polls == 1 or (polls and self.fault and polls % _POLLS_TO_A_RETRY == 0):
                await self._read_again(seen)
            await asyncio.sleep(POLL_S)

    async def _read_again(self, stamps: list[_Stamp]) -> None:
        try:
            rules = await asyncio.to_thread(read_rules, self.path)
        except Unusable as error:
            if self.fault != str(error):
                log.error("the access file is broken, so the old rules stay", cause=str(error))
            self.fault = str(error)
            return
        if stamps != await asyncio.to_thread(self._stamps):
            return
        if rules != self.rules or self.fault:
            log.info("read the access file", tokens=len(rules.tokens), webhooks=len(rules.webhooks))
        if self.rules.tokens and not rules.tokens:
            log.warning("the access file has no token left, so every request is refused")
        self.fault = None
        if rules != self.rules:
            self.rules = rules
            self._changed.set()
            self._changed = asyncio.Event()

    def _stamps(self) -> list[_Stamp]:
        secrets = [hook.secret_file for hook in self.rules.webhooks.values()]
        return [*map(_stamp_of, [self.path, *secrets])]


def _stamp_of(path: Path) -> _Stamp:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
