"""Progress on standard error, once a run has turned out to be long."""

import sys
import time

from ohm_stream.cli.output.terminal import harmless
from ohm_stream.runtime.terminals import columns_of, wrapped

_QUIET_S = 2
_LINE_EVERY_S = 5


class Progress:
    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + _QUIET_S
        self._label: str | None = None

    def __call__(self, label: str, done: int, total: int) -> None:
        is_new = self._label not in (None, label)
        if time.monotonic() >= self._due or is_new:
            self._label = label
            self._due = time.monotonic() + (0.2 if self._is_terminal else _LINE_EVERY_S)
            start, end = ("\r\x1b[K", "") if self._is_terminal else ("", "\n")
            line = f"{done / total:4.0%} {harmless(label)}"
            if columns := columns_of(sys.stderr):  # only one line can be written over
                line = wrapped(line, columns - 1)[0]
            print(start + line, end=end, file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        self.clear()

    def clear(self) -> None:
        """Make room for another line."""
        if self._label and self._is_terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
