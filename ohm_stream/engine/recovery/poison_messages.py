"""Finds the message, or the market's deadline, that kills the process each time it is decided.

A process that is killed for its memory leaves no word, so the journal is told beforehand what is
about to be tried. That costs a commit, and is done only for a while after a crash. Whatever was
being tried at a death is then tried alone, and set aside once it has died alone three times.
What a lane is applying stays in the mark until it is stored.
"""

from collections.abc import Callable, Iterable, Iterator
from hashlib import blake2b
from typing import NamedTuple, TypedDict

from ohm_stream.engine.loop.inbox import BATCH_MESSAGES, NO_EVENTS, Delivery, Entry, Handling, Tick
from ohm_stream.journal.tables import Tables

# For each suspect, its deaths alone. The mark is absent after a clean stop.
MARK = "suspects"
SET_ASIDE = "set-aside:"
DEATHS_ALLOWED = 3
# Those that were stored but not acknowledged come again first, and then the fatal batch.
_WARY_ENTRIES = 3 * BATCH_MESSAGES
_DEADLINE = "deadline:"


class SetAside(TypedDict):
    market: str
    latin_1: str


class Trial(NamedTuple):
    entries: list[Entry]
    # The mark that must be stored first, if any. It is what holds if the process dies.
    mark: dict[str, int] | None = None
    # Set for a suspect, who is alone.
    deaths: int | None = None


class PoisonMessages:
    def __init__(
        self,
        tables: Tables,
        due_markets: Callable[[int], list[str]],
        must_wait: Callable[[Entry], bool],
    ) -> None:
        """`must_wait` says whether an entry would join a lane, and not be decided now."""
        stored = tables.mark(MARK)
        self._due_markets = due_markets
        self._must_wait = must_wait
        self._deaths: dict[str, int] = stored or {}
        # A first commit leaves the mark by which the next start knows of a crash.
        self._wary_for = 1 if stored is None else _WARY_ENTRIES
        # Its copies in the queue would each kill again. A restart gives it a new chance.
        self._refused: dict[str, Handling] = {}
        # By their numbers in the lanes: the keys of entries that left a trial unfinished.
        self._in_lanes: dict[int, str] = {}

    def still_suspect(self) -> dict[str, int]:
        """The mark to store once a trial is survived."""
        return dict.fromkeys(self._in_lanes.values(), 0) | self._with_deaths()

    def _with_deaths(self) -> dict[str, int]:
        return {key: deaths for key, deaths in self._deaths.items() if deaths}

    def follow_lanes(self, applying: Iterable[Entry], trial: Trial) -> bool:
        """Call this before the trial's commit. Returns whether the mark must be stored anew."""
        if trial.mark is None and not self._in_lanes:
            return False
        watched, self._in_lanes = self._in_lanes, {}
        for entry in applying:
            if key := watched.get(entry.lane_number) or (trial.mark is not None and key_of(entry)):
                self._in_lanes[entry.lane_number] = key
        return trial.mark is not None or self._in_lanes != watched

    def trials(self, entries: list[Entry]) -> Iterator[Trial]:
        """The entries in order. Each trial must be committed before the next is asked for."""
        if not (self._wary_for or self._deaths or self._refused):
            yield Trial(entries)
            return
        together: list[Entry] = []
        keys: list[str] = []
        for entry in entries:
            key = (
                key_of(entry)
                if isinstance(entry, Delivery) and entry.payload != NO_EVENTS
                else None
            )
            if isinstance(entry, Delivery) and key not in self._deaths:
                entry.handling = self._refused.get(key or "", Handling.DECIDE)
                together.append(entry)
                keys += [key] if key else []
                continue
            yield from self._together(together, keys)
            together, keys = [], []
            yield from self._tick(entry) if isinstance(entry, Tick) else self._alone(entry, key)
        yield from self._together(together, keys)

    def _together(self, entries: list[Entry], keys: list[str]) -> Iterator[Trial]:
        if keys and self._wary_for:
            yield Trial(entries, self.still_suspect() | dict.fromkeys(keys, int(len(keys) == 1)))
            # One that waits in a lane has not been tried yet.
            tried = len(keys) - sum(map(self._must_wait, entries))
            self._wary_for = max(0, self._wary_for - max(0, tried))
            if not self._wary_for:
                self._deaths = self._with_deaths()
        elif entries:
            yield Trial(entries)

    def _tick(self, tick: Tick) -> Iterator[Trial]:
        if tick.market is not None:
            key = key_of(tick)
            yield from (
                self._alone(tick, key) if key in self._deaths else self._together([tick], [key])
            )
            return
        keys = []
        for market in self._due_markets(tick.at_us):
            own = Tick(tick.at_us, market=market)
            if (key := key_of(own)) in self._deaths:
                yield from self._alone(own, key)
            else:
                keys.append(key)
        yield from self._together([tick], keys)

    def _alone(self, entry: Entry, key: str | None) -> Iterator[Trial]:
        assert key
        if self._must_wait(entry):  # it is tried when its lane gets to it
            yield Trial([entry])
            return
        deaths = self._deaths.pop(key)
        if deaths >= DEATHS_ALLOWED:
            # Receipts need the events' ids, unless reading them is what kills.
            unread = deaths > DEATHS_ALLOWED
            entry.handling = Handling.REFUSE_UNREAD if unread else Handling.REFUSE
            self._refused[key] = entry.handling
        yield Trial([entry], self.still_suspect() | {key: deaths + 1}, deaths)


def key_of(entry: Entry) -> str:
    if isinstance(entry, Tick):
        return f"{_DEADLINE}{entry.market}"
    digest = blake2b(entry.payload, digest_size=8)
    digest.update(entry.market.encode(errors="replace"))
    return digest.hexdigest()
