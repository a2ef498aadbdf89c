"""From the names that people type as choices to the entries of a ranking."""

import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from unicodedata import normalize

from ohm_stream.formats.imports.listings import Listing, Remarks
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG

BLANKS = {"", "-", "–", "—", "n/a", "na", "#n/a", "none", "null", "nan"}
SEPARATOR = re.compile(r"([,;|>\n])")
_PARTS_IN_A_NAME = 4
_SUGGESTIONS = 50


def loosely(name: str) -> str:
    """Letter case, spacing and a spreadsheet's `.0` make no other name."""
    name = re.sub(r"^(\d+)\.0+$", r"\1", " ".join(normalize("NFKC", name).casefold().split()))
    return re.sub(r"^tag ?: ?", TAG, name)


class Choices:
    """A choice names an item, or else a tag, or else a person, and so her item."""

    def __init__(self, listings: Sequence[Listing], remarks: Remarks) -> None:
        self._remarks = remarks
        self._items = {listing.item for listing in listings}
        self._entries = {loosely(listing.agent): listing.item for listing in listings}
        for tag in (tag for listing in listings for tag in listing.tags):
            self._entries[loosely(tag)] = self._entries[loosely(TAG + tag)] = TAG + tag
        self._entries |= {loosely(listing.item): listing.item for listing in listings}
        self._unknown = 0

    def ranking(self, place: str, cells: Sequence[str]) -> list[str]:
        entries: dict[str, None] = {}
        for name in (name for cell in cells for name in self._names(cell)):
            if (entry := self._find(name)) is None:
                if loosely(name) in BLANKS:
                    continue
                entry = name
                self._remarks.warn(place, f"nobody brings {quoted(name)}: {self._cure(name)}")
            if entry in entries:
                self._remarks.warn(place, f"{quoted(name)} is chosen twice: the first counts")
            entries[entry] = None
        return list(entries)

    def _find(self, name: str) -> str | None:
        return name if name in self._items else self._entries.get(loosely(name))

    def _names(self, cell: str) -> Iterator[str]:
        """A known name stays whole even if it holds a separator."""
        pieces, start = SEPARATOR.split(cell), 0
        while start < len(pieces):
            longest = min(len(pieces), start + 2 * _PARTS_IN_A_NAME - 1)
            for stop in range(longest, start, -2):
                if self._find(name := "".join(pieces[start:stop]).strip()):
                    yield name
                    break
            else:
                bare = re.sub(r"^\d+[.)] +", "", name).strip("[]\"' ")
                words = bare.split()
                is_list = not self._find(bare) and all(map(self._find, words))
                yield from words if is_list else [bare if self._find(bare) else name]
            start = stop + 1

    def _cure(self, name: str) -> str:
        self._unknown += 1
        known = self._entries if self._unknown <= _SUGGESTIONS else ()
        close = get_close_matches(loosely(name)[:64], known, n=1)
        return f"did you mean {quoted(self._entries[close[0]])}?" if close else "check the spelling"
