"""Warnings that others can cause as often as they like."""

import time

from ohm_stream.runtime.logs import log

QUIET_S = 60


class Repeats:
    def __init__(self) -> None:
        # For each kind: when it may be logged again, and how often it has come in between.
        self._kinds: dict[tuple[str, str | None], tuple[float, int]] = {}

    def warn(self, event: str, token: str | None = None, **fields: object) -> None:
        """Once in a while for each `event` and token's name, which no stranger may choose."""
        now_s = time.monotonic()
        due_s, unlogged = self._kinds.get((event, token), (now_s, 0))
        if now_s < due_s:
            self._kinds[event, token] = due_s, unlogged + 1
            return
        self._kinds[event, token] = now_s + QUIET_S, 0
        known = {"token": token, "times_not_logged": unlogged}
        log.warning(event, **{key: value for key, value in known.items() if value}, **fields)
