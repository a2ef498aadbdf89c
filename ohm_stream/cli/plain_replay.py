"""Reads the plainest calls of `replay`: typer takes as long to load as 40,000 events to decide."""

from collections.abc import Sequence
from typing import NamedTuple


class PlainReplay(NamedTuple):
    log: str
    mechanisms: list[str]
    close: bool
    as_json: bool


def read_plain_replay(arguments: Sequence[str]) -> PlainReplay | None:
    """None for any other call, which typer then reads, explains or refuses."""
    logs, mechanisms, close, as_json = [], [], False, False
    words = iter(arguments)
    if next(words, None) != "replay":
        return None
    for word in words:
        if word == "--close":
            close = True
        elif word == "--json":
            as_json = True
        elif word in ("-m", "--mechanism"):
            mechanisms.append(next(words, "-"))
        elif word == "-" or not word.startswith("-"):
            logs.append(word)
        else:
            return None
    if len(logs) != 1 or any(each.startswith("-") for each in mechanisms):
        return None
    return PlainReplay(logs[0], mechanisms, close, as_json)
