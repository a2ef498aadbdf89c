"""The reasons that `explain` gives for one entry of a ranking."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from ohm_stream.mechanisms.agent import TAG

T = TypeVar("T")
_MATCHES_SHOWN = 5
# Groups and tags can lead one ranking to millions of items. Past so many steps in all, an entry
# gets only a few.
MOST_STEPS = 150_000
_LEAST_STEPS_AN_ENTRY = 8
_NOT_THERE = ("gone", "not_arrived")


class Reason(NamedTuple):
    """`wording` is a function where it takes a search, for few of a tag's reasons are shown."""

    code: str
    wording: str | Callable[[], str]

    @property
    def text(self) -> str:
        return self.wording if isinstance(self.wording, str) else self.wording()


class Effort:
    """The steps that one explanation may still take."""

    def __init__(self) -> None:
        self.left = MOST_STEPS

    def begin_entry(self) -> None:
        self.left = max(self.left, _LEAST_STEPS_AN_ENTRY)


class Tally:
    """How many of an entry's items had each reason, and the first few of them."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.is_cut_short = False
        # Those that were there say the most.
        self._there: list[tuple[str, Reason]] = []
        self._not_there: list[tuple[str, Reason]] = []

    @classmethod
    def of(
        cls, matches: Sequence[T], judge: Callable[[T], tuple[str, Reason]], effort: Effort
    ) -> "Tally":
        tally = cls()
        if len(matches) > effort.left + _MATCHES_SHOWN:
            tally.is_cut_short, matches = True, matches[:_MATCHES_SHOWN]
        effort.left -= len(matches)
        for match in matches:
            tally.add(*judge(match))
        return tally

    def add(self, item: str, reason: Reason) -> None:
        self.counts[reason.code] += 1
        shown = self._not_there if reason.code in _NOT_THERE else self._there
        if len(shown) < _MATCHES_SHOWN:
            shown.append((item, reason))

    def include(self, other: "Tally") -> None:
        for code, count in other.counts.items():
            self.counts[code] += count
        self.is_cut_short |= other.is_cut_short
        self._there += other._there[: _MATCHES_SHOWN - len(self._there)]
        self._not_there += other._not_there[: _MATCHES_SHOWN - len(self._not_there)]

    def __bool__(self) -> bool:
        return bool(self.counts) or self.is_cut_short

    def sum_up(self, entry: str) -> dict[str, Any]:
        shown = [*self._there, *self._not_there][:_MATCHES_SHOWN]
        if not shown and self.is_cut_short:
            return {"reason": "not_examined", "text": "her list leads to too many items to examine"}
        if not shown:
            text = "never arrived in this log: check the spelling"
            return {"reason": "never_arrived", "text": text}
        if len(shown) == 1 and shown[0][0] == entry:
            return {"reason": shown[0][1].code, "text": shown[0][1].text}
        counts = (f"{count:,} {code.replace('_', ' ')}" for code, count in self.counts.items())
        matching = "with this tag" if entry.startswith(TAG) else "that it names"
        rest = "; the rest were not examined" * self.is_cut_short
        return {
            "reason": shown[0][1].code,
            "text": f"of the items {matching}: {', '.join(counts)}{rest}",
            "matches": [
                {"item": item, "reason": reason.code, "text": reason.text} for item, reason in shown
            ],
        }
