"""Sums up the reasons for all the items that one entry of her ranking stands for."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from ohm_stream.analysis.explain.names import Offer
from ohm_stream.analysis.explain.reasons import THEN, Reason, Words, as_sentence, in_tense
from ohm_stream.analysis.prose import listed
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOTHING

T = TypeVar("T")
_MATCHES_SHOWN = 5
# Groups and tags can lead one ranking to millions of items. Past so many steps in all, an entry
# gets only a few.
MOST_STEPS = 150_000
_LEAST_STEPS_AN_ENTRY = 8
# Her own list leaves these out, so they say the least.
_RULED_OUT = ("struck", "own_person", "own_item")
# These say the most: she had it within reach, or her place in line cost her it.
_NEAR_MISSES = ("taken_ahead", "declined", "declined_for_all", "lapsed")
# What follows a count. `{was}` fits the number. `_NO_SWAP` serves the codes that are not here.
_NO_SWAP = "could not be part of a swap for {her}"
_COUNTED = {
    "gone": "[had already gone|would go first]",
    "taken_ahead": "[went|would go] to someone ahead in line",
    "not_arrived": "came too late",
    "expired": "[had expired|would expire first]",
    "untagged": "fitted only at another time",
    "struck": "{was} ruled out by {hers} list",
    "own_person": "came from {her}",
    "own_item": "would change nothing for {her}",
    "unsafe": "would [have left|leave] someone with nothing acceptable",
    "fewer_trades": "would [have let|let] fewer people swap",
    "too_long": "would [have needed|need] too large a swap",
    "clash": "[clashed|would clash] with something else that {her} has",
    "already_hers": "would [have given|give] {her} the same item twice",
    "waitlist": "[{was}|would be] passed over for a vacancy",
    "to_another": "{was} chosen for someone else",
    "waited": "{was} chosen for a swap that was put off",
    **dict.fromkeys(("reserved", "in_swap"), "[{was}|would be] promised to someone else"),
    **dict.fromkeys(("declined", "declined_for_all"), "{was} proposed and declined"),
    "lapsed": "{was} proposed, with no answer in time",
    "forgotten": "{was} proposed and not confirmed",
    "held": "[{was}|would be] on hold for another swap",
}


class Match(NamedTuple):
    """`about` is a listing, or the words for a group that she could not use."""

    item: str
    about: Offer | str
    reason: Reason


@dataclass
class Tally:
    """An entry's items, each once, by its number in the market."""

    groups: list[Match] = field(default_factory=list)
    in_stay: dict[int, Match] = field(default_factory=dict)
    outside: dict[int, Match] = field(default_factory=dict)  # before she came, or after she left
    is_cut_short: bool = False

    def copy(self) -> "Tally":
        return Tally(list(self.groups), dict(self.in_stay), dict(self.outside), self.is_cut_short)

    @property
    def had_a_chance(self) -> bool:
        """If so, what was on offer outside her stay is beside the point."""
        return bool(self.groups) or any(map(_is_wanted, self.in_stay.values()))


def note(matches: dict[int, Match], number: int, offer: Offer, reason: Reason) -> None:
    """If her list leads to an item in several ways, the one that came nearest counts."""
    known = matches.get(number)
    if known is None or _distance(reason) < _distance(known.reason):
        matches[number] = Match(offer.item, offer, reason)


def _distance(reason: Reason) -> int:
    return 2 if reason.code in _RULED_OUT else int(reason.code == "untagged")


def _is_wanted(match: Match) -> bool:
    return match.reason.code not in _RULED_OUT


class Effort:
    """The steps that one explanation may still take."""

    def __init__(self) -> None:
        self.left = MOST_STEPS

    def begin_entry(self) -> None:
        self.left = max(self.left, _LEAST_STEPS_AN_ENTRY)

    def afford(self, matches: Sequence[T], tally: Tally) -> Sequence[T]:
        if len(matches) > max(self.left, 0) + _MATCHES_SHOWN:
            tally.is_cut_short, matches = True, matches[:_MATCHES_SHOWN]
        self.left -= len(matches)
        return matches


class EntryWriter:
    """Gives an entry's `reason`, `text` and `matches`.

    If the log was cut, `cut_us` has the time, and `is_partial` says that her stay began before it.
    """

    def __init__(self, words: Words, cut_us: int | None = None, is_partial: bool = False) -> None:
        self._words, self._cut_us, self._is_partial = words, cut_us, is_partial
        # An entry asks for each clause more than once. To keep all would take tens of megabytes.
        self._lead, self._clause = lru_cache(words.lead), lru_cache(words.clause)

    def sum_up(self, entry: str, tally: Tally, is_group: bool = False) -> dict[str, Any]:
        stay = list(tally.in_stay.values())
        outside = [] if tally.had_a_chance else list(filter(_is_wanted, tally.outside.values()))
        if not (stay or outside or is_group) and self._cut_us is None:
            outside = list(tally.outside.values())
        if not (tally.groups or stay or outside):
            code, text = self._of_nothing(entry, tally, is_group)
            return {"reason": code, "text": text}
        groups, sentences = tally.groups[:_MATCHES_SHOWN], list[str]()
        sentences += self._prose(groups)
        sentences += self._paragraph(stay, "during {hers} wait", tally)
        is_plural = is_group or entry.startswith(TAG) or len(stay) + len(outside) > 1
        if is_plural and not (tally.had_a_chance or tally.is_cut_short):
            sentences.append(self._none_there(bool(stay)))
        sentences += self._paragraph(outside, "at other times", tally)
        if tally.is_cut_short:
            sentences.append("There are too many items to go through them all.")
        shown = [*groups, *_examples(stay), *_examples(outside)][:_MATCHES_SHOWN]
        code = "none_there" if is_group and not (groups or stay) else shown[0].reason.code
        found: dict[str, Any] = {"reason": code, "text": " ".join(sentences)}
        if len(shown) > 1 or shown[0].item != entry:
            found["matches"] = [
                {"item": x.item, "reason": x.reason.code, "text": " ".join(self._prose([x]))}
                for x in shown
            ]
        return found

    def _of_nothing(self, entry: str, tally: Tally, is_group: bool) -> tuple[str, str]:
        words = self._words
        if tally.is_cut_short:
            return "not_examined", "The list leads to too many items to go through this choice."
        if self._is_partial if is_group else self._cut_us is not None:
            since = words.names.time(self._cut_us, " on ")
            text = (
                f"Nothing that fits this choice has been on offer since the records began{since}."
            )
            return "forgotten", f"{text} What came before that is forgotten."
        if is_group:
            return "none_there", self._none_there(False)
        if entry == NOTHING:
            text = "nobody [came|has come] who would take {hers} item for nothing"
        elif entry.startswith(TAG):
            text = "nothing tagged {name} [was ever|has been] on offer to {her}"
        else:
            why = "[: either nobody has offered it, or| yet: it may still come, unless]"
            text = f"nothing called {{name}} has been on offer{why} the name is misspelt"
        text = in_tense(text, words.still_present)
        return "never_arrived", words.sentence(text, name=entry.removeprefix(TAG))

    def _none_there(self, but_some_ruled_out: bool) -> str:
        when = "was on offer while {her} was waiting"
        if self._words.still_present:
            when = "has been on offer since {her} made this request"
        text = f"nothing{' else' * but_some_ruled_out} that fits this choice {when}"
        return self._words.sentence("as far back as the records go, " * self._is_partial + text)

    def _paragraph(self, matches: list[Match], when: str, tally: Tally) -> Iterator[str]:
        """A sentence for each of a few, or else counts and a sentence for each kind."""
        if len(matches) <= _MATCHES_SHOWN:
            alike = {self._clause(x.reason, x.about): x for x in matches}
            if len(alike) == len(matches):
                yield from self._prose(sorted(matches, key=_order))
                return
        words = self._words
        kinds = Counter((x.reason.code, words.is_supposed(x.reason)) for x in matches)
        phrases: Counter[str] = Counter()
        for (code, is_supposed), count in kinds.items():
            phrases[in_tense(_COUNTED.get(code, _NO_SWAP), is_supposed)] += count
        these = "that were looked at" if tally.is_cut_short else f"on offer {when}"
        lead = words.lead(THEN) if any(is_supposed for _, is_supposed in kinds) else ""
        yield as_sentence(lead, words.fill(_counted(phrases, f"matching items {these}")))
        firsts: dict[str, Match] = {}
        for match in _examples(matches):
            firsts.setdefault(match.reason.code, match)
        yield from self._prose(firsts.values(), "for example")

    def _prose(self, matches: Iterable[Match], opening: str = "") -> Iterator[str]:
        last = ""
        for match in matches:
            for reason in (match.reason, *match.reason.also):
                lead = self._lead(reason.lead, reason.who)
                is_more = (lead or reason.code) == last
                clause = self._clause(reason, match.about)
                yield as_sentence(opening, "also" if is_more else lead, clause)
                opening, last = "", lead or reason.code


def _examples(matches: Sequence[Match]) -> list[Match]:
    """The first few, with one of each kind before a second of any."""
    kinds: dict[str, list[Match]] = {}
    for match in matches:
        kinds.setdefault(match.reason.code, []).append(match)
    rows = sorted(kinds.values(), key=lambda row: _order(row[0]))
    return [row[n] for n in range(_MATCHES_SHOWN) for row in rows if n < len(row)][:_MATCHES_SHOWN]


def _order(match: Match) -> tuple[bool, bool]:
    return not _is_wanted(match), match.reason.code not in _NEAR_MISSES


def _counted(phrases: Counter[str], items: str) -> str:
    total = phrases.total()
    agreeing = {x.replace("{was}", "was" if n == 1 else "were"): n for x, n in phrases.items()}
    if len(agreeing) == 1:
        return f"{'both' if total == 2 else f'all {total:,}'} {items} {next(iter(agreeing))}"
    return f"of the {total:,} {items}, {listed([f'{n:,} {x}' for x, n in agreeing.items()])}"
