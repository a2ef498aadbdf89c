"""The entries of her ranking as she would tell of them: their numbers, and what each stands for."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, islice
from typing import Any

from ohm_stream.analysis.explain.names import Names, Offer, facts_of
from ohm_stream.analysis.prose import listed
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, NOTHING, ONE, Definitions

_PARTS_SHOWN = 4
_ENTRIES_READ = 50  # of a group's list, to describe it


class Choices:
    """`groups` is None where each settles alone, since `not:` and `one:` mean nothing there."""

    def __init__(
        self,
        names: Names,
        her: Offer,
        ranking: Sequence[str],
        groups: Definitions | None,
        has_changed: bool,
    ) -> None:
        self._names, self._her, self.ranking, self._groups = names, her, ranking, groups
        self._strikes = [n for n, entry in enumerate(ranking) if self._is_strike(entry)]
        # As the result sheet numbers them. A form's ties hold only for the list that she came with.
        given = None if has_changed else facts_of(her).get("choices")
        self._numbers = list(accumulate(int(not self._is_strike(entry)) for entry in ranking))
        if isinstance(given, list) and [*map(type, given)] == [int] * len(ranking):
            self._numbers = given

    @property
    def asks_for_nothing(self) -> bool:
        return len(self._strikes) == len(self.ranking)

    def number(self, position: int) -> int:
        """Her own item follows a list that lacks it."""
        if position > len(self._numbers):
            return max(self._numbers, default=0) + 1
        return self._numbers[position - 1]

    def heading(self, position: int, entry: str) -> dict[str, Any]:
        strikes = [self.ranking[n] for n in self._strikes[: _PARTS_SHOWN + 1] if n < position]
        if entry == self._her.item:
            label = f"keeping {self._names.of(self._her).own}"
        elif self.is_group(entry):
            label = self.group(entry.removeprefix(ONE))
        else:
            label = self._part(entry, strikes)
        return {
            "position": position,
            "entry": entry,
            "choice": self.number(position),
            "label": label,
        }

    def is_group(self, entry: str) -> bool:
        return self._groups is not None and entry.startswith(ONE)

    def group(self, name: str) -> str:
        if name not in (self._groups or {}):
            return "a group of items whose list is forgotten"
        read = list(islice(self._parts_of(name), _ENTRIES_READ))
        parts = list(dict.fromkeys(filter(None, read)))
        if len(parts) > _PARTS_SHOWN or len(read) == _ENTRIES_READ:
            parts[_PARTS_SHOWN:] = ["others" if parts else "a long list of items"]
        return listed(parts, " or ") or "a group with no items in it"

    def _parts_of(self, name: str) -> Iterator[str]:
        """One for each entry that is read, so that the reader can stop. Some are empty."""
        groups, seen = self._groups or {}, {name}
        lists = [(iter(groups[name]), list[str]())]
        while lists:
            entries, strikes = lists[-1]
            if (entry := next(entries, None)) is None:
                lists.pop()
                continue
            yield "" if entry.startswith((NOT, ONE)) else self._part(entry, strikes)
            if entry.startswith(NOT):
                strikes.append(entry)
            elif entry.startswith(ONE) and (inner := entry.removeprefix(ONE)) not in seen:
                seen.add(inner)
                lists.append((iter(groups.get(inner, ())), []))

    def _part(self, entry: str, strikes: Sequence[str] = ()) -> str:
        if entry == NOTHING:
            return f"giving up {self._names.of(self._her).own} for nothing in return"
        if not entry.startswith(TAG):
            return self._names.item(entry)
        # Items come first, or one would be heard as another tag.
        first = sorted(strikes[:_PARTS_SHOWN], key=lambda each: each.startswith(NOT + TAG))
        struck = [self._struck(each.removeprefix(NOT)) for each in first]
        struck += ["some others"] * (len(strikes) > _PARTS_SHOWN)
        but = f" (but not {listed(struck, ' or ')})" if struck else ""
        return f"anything tagged {entry.removeprefix(TAG)}{but}"

    def _struck(self, entry: str) -> str:
        return "an offer of nothing" if entry == NOTHING else self._part(entry)

    def _is_strike(self, entry: str) -> bool:
        return self._groups is not None and entry.startswith(NOT)
