"""Ranking entries such as `tag: single`, which only the format 1 release could store.

That release stored one when the entry began with a tab or a no-break space, and decided as if it
matched nothing. Its recovery closed the gap, so after a restart that no decision contradicted, the
entry meant the tag. The journal does not say where it restarted: only the decisions tell.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ohm_stream.engine.recovery.faults import FAULTS, Contradiction
from ohm_stream.journal.commit import Run
from ohm_stream.market.decoding.codec import decode_stored, encode
from ohm_stream.market.names import SPACES, matches_nothing
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.runtime.logs import log

T = TypeVar("T")

_EVERY_EVENT = 2**62
_READINGS_TRIED = 100

may_have_spaced_tags = re.compile(rf'"{TAG}(?:[{SPACES}]|\\[tnrf]|\\u000[bB])').search


class Reading:
    """The guess that the gaps were closed in the runs before an event's number."""

    def __init__(self, closed_before: int = 0) -> None:
        self._closed_before = closed_before
        self._spaced_runs: list[int] = []

    def of(self, run: Run) -> Run:
        """Spelt so that any reader gives it that meaning."""
        if not may_have_spaced_tags(run.lines):
            return run
        self._spaced_runs.append(run.number)
        is_closed = run.number < self._closed_before
        lines = [_respelt(line, is_closed) for line in run.lines.encode().splitlines()]
        return run._replace(lines=b"\n".join([*lines, b""]).decode())

    def next_guess(self) -> "Reading | None":
        """After a contradiction. The order is fixed, so a later search finds the same one."""
        if not self._closed_before:
            return Reading(_EVERY_EVENT) if self._spaced_runs else None
        earlier = [number for number in self._spaced_runs[1:] if number < self._closed_before]
        return Reading(earlier[-1]) if earlier else None


def first_consistent(replay: Callable[[Reading], T]) -> T:
    """Its result under the first reading that it finds no contradiction in."""
    reading, first_failure = Reading(), None
    for _ in range(_READINGS_TRIED):
        try:
            return replay(reading)
        except Contradiction as failure:
            first_failure = first_failure or failure  # each holds a whole market in its traceback
        if not (guess := reading.next_guess()):
            break
        reading = guess
    assert first_failure
    raise first_failure


def with_their_meaning(
    runs: Iterable[Run], replay: Callable[[str, Reading], object]
) -> Iterator[Run]:
    """`replay` holds a whole market to its decisions. Few markets need it."""
    readings: dict[str, Reading] = {}
    for run in runs:
        if Reading().of(run) != run:
            if run.market not in readings:
                readings[run.market] = _reading_of(run.market, replay)
            run = readings[run.market].of(run)
        yield run


def _reading_of(market: str, replay: Callable[[str, Reading], object]) -> Reading:
    def checked(reading: Reading) -> Reading:
        replay(market, reading)
        return reading

    try:
        return first_consistent(checked)
    except FAULTS as error:
        log.warning(f"the log of market {market!r} may replay otherwise", cause=str(error))
        return Reading()


def _respelt(line: bytes, is_closed: bool) -> bytes:
    try:
        event = decode_stored(line)
    except ValueError:  # whoever decides it says that it is damaged
        return line
    entries = stored = event.get("ranking", [])
    if is_closed:
        entries = [
            TAG + x.removeprefix(TAG).lstrip(" ") if x.startswith(TAG) else x for x in stored
        ]
    entries = [TAG if matches_nothing(each) else each for each in entries]
    return line if entries == stored else encode(event | {"ranking": entries})
