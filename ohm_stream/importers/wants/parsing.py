"""The options, official names and lists in a file of want lists."""

import re
from typing import NamedTuple

from ohm_stream.importers.listings import TITLE_CHARS
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.wants.options import EXPLICIT, TradeOptions
from ohm_stream.market.errors import quoted

DUMMY = "%"
REPEATS = "repeated wants"
_LIST = re.compile(r"(?:\((?P<user>[^)]*)\))?\s*(?P<item>[^\s:;()]+)\s*:?(?P<wants>[^:]*)")
_USER = re.compile(r"\(\s*[^)\s][^)]*\)")
_OFFICIAL = re.compile(r"([^\s:]+)[\s:]*(?:==>\s*)?(.*)")
_PRIORITY = re.compile(r"(.+)=(\d{1,9})")
_WRAPPED = "if it is the end of the list above, join the two lines"


class WantList(NamedTuple):
    place: str
    user: str
    item: str
    wants: str
    key: str
    owner: str  # the user, folded


class WantFile:
    def __init__(self, text: str, remarks: Remarks) -> None:
        self._remarks = remarks
        lines = [line.strip() for line in text.split("\n")]
        self.options = TradeOptions(word for x in lines if x[:2] == "#!" for word in x[2:].split())
        self.fold = str if "CASE-SENSITIVE" in self.options else str.casefold
        self.titles: dict[str, str] | None = None
        self.lists: dict[str, WantList] = {}
        self.skipped: list[WantList] = []
        self.has_colons = False
        self._bare_lines: list[str] = []  # the places of those with neither user nor colon
        in_names = False
        for number, line in enumerate(lines, 1):
            if line[:1] == "!" and line.upper() in ("!BEGIN-OFFICIAL-NAMES", "!END-OFFICIAL-NAMES"):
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
        key = _key(owner := self.fold(user), self.fold(item))
        own = WantList(place, user, item, match["wants"].replace(";", " ; "), key, owner)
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

    def ranks(self, own: WantList, has_groups: bool) -> dict[str, int]:
        """By the keys of the wants that count, with the best first.

        As in TradeMaximizer, a want that is skipped takes up no rank, unless it is an official
        name whose list is missing.
        """
        lists, owner, step = self.lists, own.owner, self.options.small_step
        ranks: dict[str, int] = {}
        rank = 1
        for name, key in zip(own.wants.split(), self.fold(own.wants).split(), strict=True):
            if (other := lists.get(key)) is None:
                if key == ";":
                    rank += self.options.big_step
                    continue
                if "=" in name and (explicit := _PRIORITY.fullmatch(name)):
                    name, key = explicit[1], self.fold(explicit[1])
                    rank = self._given_rank(own, name, int(explicit[2]), rank)
                other = lists.get(key := _key(owner, key))
            if other is None:
                if key in (self.titles or ()):  # reported once, for the whole file
                    rank += step
                else:
                    self._skip(own, name, "is unknown", "unknown wants")
            elif key in ranks:
                self._skip(own, name, "is repeated", REPEATS)
            elif other.owner == owner and (other is own or (owner and key[0] != DUMMY)):
                self._skip(own, name, "has the same owner", "wants with the same owner")
            elif not owner and has_groups and key[0] == DUMMY:
                text = f"the dummy {quoted(other.item)} is skipped, as it protects no user"
                cure = "start this list and the dummy's with (user)"
                self._remarks.warn(own.place, f"{text}: {cure}", "dummies with no user")
            else:
                ranks[other.key] = rank
                rank += step
        return dict(sorted(ranks.items(), key=lambda pair: pair[1])) if "=" in own.wants else ranks

    def _given_rank(self, own: WantList, name: str, given: int, usual: int) -> int:
        if self.options.scheme in (None, EXPLICIT):
            return given
        text = f"the priority of {quoted(name)} is ignored, as the file has no {EXPLICIT}"
        self._remarks.warn(own.place, text, "ignored priorities")
        return usual

    def _skip(self, own: WantList, name: str, cause: str, kind: str) -> None:
        self._remarks.warn(own.place, f"the want {quoted(name)} {cause}, and is skipped", kind)


def _key(owner: str, name: str) -> str:
    """Both are folded. A dummy belongs to its user."""
    return f"{name} {owner}" if name[0] == DUMMY else name
