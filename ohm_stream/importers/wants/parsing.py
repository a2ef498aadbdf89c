"""The options, official names and lists in a file of want lists."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ohm_stream.importers.listings import TITLE_CHARS
from ohm_stream.importers.remarks import Remarks
from ohm_stream.market.errors import quoted

DUMMY = "%"
_LIST = re.compile(r"(?:\((?P<user>[^)]*)\))?\s*(?P<item>[^\s:;()]+)\s*:?(?P<wants>[^:]*)")
_USER = re.compile(r"\(\s*[^)\s][^)]*\)")
_OFFICIAL = re.compile(r"([^\s:]+)[\s:]*(?:==>\s*)?(.*)")
_BIG_STEP = 9  # what a semicolon adds to the priority
_WRAPPED = "if it is the end of the list above, join the two lines"


class WantList(NamedTuple):
    place: str
    user: str
    item: str
    wants: list[str]


class WantFile:
    def __init__(self, text: str, remarks: Remarks) -> None:
        self._remarks = remarks
        lines = [line.strip() for line in text.split("\n")]
        # As they are written, by their capitals.
        self.options = {
            word.upper(): word for x in lines if x[:2] == "#!" for word in x[2:].split()
        }
        self.titles: dict[str, str] | None = None
        self.lists: dict[str, WantList] = {}
        self.skipped: list[WantList] = []
        self.has_colons = False
        self._bare_lines: list[str] = []  # the places of those with neither user nor colon
        in_names = False
        for number, line in enumerate(lines, 1):
            if line.upper() in ("!BEGIN-OFFICIAL-NAMES", "!END-OFFICIAL-NAMES"):
                in_names, self.titles = line.upper().startswith("!BEGIN"), self.titles or {}
            elif not line or line.startswith("#"):
                continue
            elif not in_names:
                self._check_form(f"line {number}", line)
                self._add(f"line {number}", line)
            elif self.titles is not None and (match := _OFFICIAL.match(line)):
                self.titles[self.fold(match[1])] = match[2][:TITLE_CHARS]
        if in_names:
            raise remarks.refusal("", "!END-OFFICIAL-NAMES is missing: get the whole file")
        if 2 * len(self._bare_lines) < len(self.lists) + len(self.skipped):
            for place in self._bare_lines:
                remarks.warn(place, f"unlike most, this list has no user and no colon: {_WRAPPED}")

    def fold(self, name: str) -> str:
        return name if "CASE-SENSITIVE" in self.options else name.casefold()

    def key(self, user: str, name: str) -> str:
        """A dummy belongs to its user."""
        return self.fold(f"{name} {user}" if name.startswith(DUMMY) else name)

    def _check_form(self, place: str, line: str) -> None:
        user = _USER.match(line)
        has_colon = ":" in line[user.end() if user else 0 :]
        self.has_colons |= has_colon and user is not None
        for option, part, is_there in (
            ("REQUIRE-COLONS", "colon", has_colon),
            ("REQUIRE-USERNAMES", "(user)", user),
        ):
            if option in self.options and not is_there:
                cause = f"it has no {part}, which the file's {option} asks for"
                raise self._remarks.refusal(place, f"{cause}: add one, or {_WRAPPED}")
        if not (user or has_colon):
            self._bare_lines.append(place)

    def _add(self, place: str, line: str) -> None:
        if not (match := _LIST.fullmatch(line)):
            return self._remarks.leave_out(place, "no want list: write (user) ITEM : WANT WANT")
        user, item = (match["user"] or "").strip(), match["item"]
        key, own = self.key(user, item), WantList(place, user, item, _by_priority(match["wants"]))
        if key in self.lists:
            text = f"{quoted(item)} has a list on {self.lists[key].place}, and that one counts"
            self._remarks.warn(place, text, "second lists")
        elif self.titles is not None and key not in self.titles and not item.startswith(DUMMY):
            text = f"{quoted(item)} is no official name: its list is skipped"
            self._remarks.warn(place, text, "lists with no official name")
        else:
            self.lists[key] = own
            return None
        return self.skipped.append(own)

    def checked(self, own: WantList) -> Iterator[str]:
        """The keys of her wants, without those that cannot count."""
        seen = set()
        for name in own.wants:
            key = self.key(own.user, name)
            other = self.lists.get(key)
            if key in seen:
                cause, kind = "is repeated", "repeated wants"
            elif other is None:
                if key in (self.titles or ()):
                    continue  # reported once, for the whole file
                cause, kind = "is unknown", "unknown wants"
            elif other is own or (
                own.user and self.fold(other.user) == self.fold(own.user) and name[0] != DUMMY
            ):
                cause, kind = "has the same owner", "wants with the same owner"
            else:
                cause = kind = ""
                yield key
            seen.add(key)
            if cause:
                text = f"the want {quoted(name)} {cause}, and is skipped"
                self._remarks.warn(own.place, text, kind)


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
