"""Math-trade want lists, in the format of TradeMaximizer: `(user) ITEM : WANT WANT ; WANT`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ohm_stream.formats.imports.listings import Listing, Remarks
from ohm_stream.formats.loose_ends import examples
from ohm_stream.market.errors import quoted

_LIST = re.compile(r"(?:\((?P<user>[^)]*)\))?\s*(?P<item>[^\s:;()]+)\s*:?(?P<wants>[^:]*)")
_OFFICIAL = re.compile(r"([^\s:]+)[\s:]*(?:==>\s*)?(.*)")
_BIG_STEP = 9  # what a semicolon adds to the priority
_TITLE_CHARS = 500


class _WantList(NamedTuple):
    place: str
    user: str
    item: str
    wants: list[str]


class _File:
    def __init__(self, text: str, remarks: Remarks) -> None:
        self._remarks = remarks
        lines = [line.strip() for line in text.split("\n")]
        self.options = {word for x in lines if x[:2] == "#!" for word in x[2:].upper().split()}
        self.titles: dict[str, str] | None = None
        self.lists: dict[str, _WantList] = {}
        in_names = False
        for number, line in enumerate(lines, 1):
            if line.upper() in ("!BEGIN-OFFICIAL-NAMES", "!END-OFFICIAL-NAMES"):
                in_names, self.titles = line.upper().startswith("!BEGIN"), self.titles or {}
            elif not line or line.startswith("#"):
                continue
            elif not in_names:
                self._add(f"line {number}", line)
            elif self.titles is not None and (match := _OFFICIAL.match(line)):
                self.titles[self.fold(match[1])] = match[2][:_TITLE_CHARS]
        if in_names:
            raise remarks.refusal("", "!END-OFFICIAL-NAMES is missing: get the whole file")

    def fold(self, name: str) -> str:
        return name if "CASE-SENSITIVE" in self.options else name.casefold()

    def key(self, user: str, name: str) -> str:
        """A dummy belongs to its user."""
        return self.fold(f"{name} {user}" if name.startswith("%") else name)

    def _add(self, place: str, line: str) -> None:
        if not (match := _LIST.fullmatch(line)):
            return self._remarks.leave_out(place, "no want list: write (user) ITEM : WANT WANT")
        user, item = (match["user"] or "").strip(), match["item"]
        key = self.key(user, item)
        if key in self.lists:
            first = self.lists[key].place
            self._remarks.warn(place, f"{quoted(item)} has a list on {first}, and that one counts")
        elif self.titles is not None and key not in self.titles and not item.startswith("%"):
            self._remarks.warn(place, f"{quoted(item)} is no official name: its list is skipped")
        else:
            self.lists[key] = _WantList(place, user, item, _by_priority(match["wants"]))
        return None

    def checked(self, own: _WantList) -> Iterator[str]:
        """The keys of her wants, without those that cannot count."""
        seen = set()
        for name in own.wants:
            key = self.key(own.user, name)
            other = self.lists.get(key)
            if key in seen:
                cause = "is repeated"
            elif other is None:
                if key in (self.titles or ()):
                    continue  # reported once, for the whole file
                cause = "is unknown"
            elif other is own or (
                own.user and self.fold(other.user) == self.fold(own.user) and name[0] != "%"
            ):
                cause = "has the same owner"
            else:
                cause = ""
                yield key
            seen.add(key)
            if cause:
                self._remarks.warn(own.place, f"the want {quoted(name)} {cause}, and is skipped")


def _by_priority(text: str) -> list[str]:
    ranked, priority = [], 1
    for word in text.replace(";", " ; ").split():
        if word == ";":
            priority += _BIG_STEP
            continue
        if explicit := re.fullmatch(r"(.+)=(\d{1,9})", word):
            word, priority = explicit[1], int(explicit[2])
        ranked.append((priority, word))
        priority += 1
    return [name for _, name in sorted(ranked, key=lambda pair: pair[0])]


def _flattened(key: str, wants: dict[str, list[str]]) -> Iterator[str]:
    seen, stack = {key}, wants[key][::-1]
    while stack:
        if (want := stack.pop()) not in seen:
            seen.add(want)
            if want.startswith("%"):
                stack += wants[want][::-1]
            else:
                yield want


def read(text: str, remarks: Remarks) -> list[Listing]:
    """An agent for each item, named as it is. Its user and title come back in `meta`."""
    file = _File(text, remarks)
    wants = {key: list(file.checked(own)) for key, own in file.lists.items()}
    listings = []
    for key, own in file.lists.items():
        if not key.startswith("%"):
            ranking = [file.lists[want].item for want in _flattened(key, wants)]
            facts = {"user": own.user, "title": (file.titles or {}).get(key, "")}
            meta = {name: fact for name, fact in facts.items() if fact}
            listings.append(Listing(own.place, own.item, own.item, ranking, meta=meta))
    if not any(listing.ranking for listing in listings):
        cure = "if it is a spreadsheet, give it a header with name, item and choices"
        raise remarks.refusal("", f"read as want lists, but none wants another's item: {cure}")
    if unlisted := [name for name in file.titles or () if name not in file.lists]:
        remarks.warn("", f"official names with no want list cannot trade: {examples(unlisted)}")
    if dummies := len(file.lists) - len(listings):
        remarks.warn(
            "",
            f'dummies were flattened ({dummies:,}), so their "at most one of these" is not '
            "enforced: a user may get several",
        )
    if not any(option.endswith("PRIORITIES") for option in file.options):
        remarks.warn("", "it sets no priorities, so the order of wants may mean nothing")
    return listings
