"""How a call differs on Windows: its shells expand no paths, and some commands cannot run."""

import glob
import os
from collections.abc import Mapping

from ohm_stream.runtime.posix import HAS_POSIX, require_posix

# They serve, speak MQTT, or write a journal.
_NEED_POSIX = ("demo", "serve", "prune", "resume", "migrate")


def check_system(command: str, values: Mapping[str, object]) -> None:
    """`values` are those of its parameters."""
    if command in _NEED_POSIX:
        require_posix(f"`{command}`")
    for option in ("cluster", "repair"):
        if values.get(option):
            require_posix(f"`{command} --{option}`")


def with_home(word: str) -> str:
    """typer would also expand %NAME% and [a-z], even in a column's title or a seed."""
    if HAS_POSIX or not word.startswith(("~/", "~\\")):
        return word
    return os.path.expanduser("~") + word[1:]  # noqa: PTH111


def matching(pattern: str) -> list[str]:
    """The files that * and ? stand for. Neither can be in a name on Windows, but [ can."""
    if HAS_POSIX:
        return [pattern]
    return sorted(glob.glob(pattern.replace("[", "[[]"))) or [pattern]  # noqa: PTH207
