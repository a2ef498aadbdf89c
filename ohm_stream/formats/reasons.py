"""Why a listing got none of its choices, in a sentence that anyone may read.

Each says only what the log shows, under any mechanism, and names no person and no item. `explain`
says more, but it replays the market for each agent, and shows parts of others' rankings.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import accumulate
from operator import attrgetter

from ohm_stream.formats.listing_history import NEVER, Listed, ListingHistory
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Node

_TAKEN, _KEPT = "went to someone else", "stayed with its owner"
_CLASHES, _OPEN = "would clash with something already held", ""
_SINCE_THE_CUT = "As far back as the records go, "
# A tag may match a whole market. Past so many listings that she would not take, it says less.
_MOST_TRIES = 200
_Accepts = Callable[[Listed], bool]


class _Row:
    """Listings that have one label and one fate, the oldest first."""

    def __init__(self, listings: list[Listed]) -> None:
        self._listings = listings
        self._last_gone = list(accumulate(listings, partial(max, key=attrgetter("gone"))))

    def between(self, start: int, end: int) -> Iterator[Listed]:
        """All that were on offer at some step between these, and some that had gone."""
        for n in reversed(range(bisect_left(self._listings, end, key=attrgetter("came")))):
            if self._last_gone[n].gone < start:
                return
            yield from (self._last_gone[n], self._listings[n])


class Reasons:
    def __init__(self, history: ListingHistory) -> None:
        self._history, listings = history, history.listings.values()
        self._has_vacancies = any(x.agent is None for x in listings)
        self._has_hidden_lists = any("not_traded" in x.facts for x in listings)
        self._all_fates = set(map(_fate_of, listings))
        self._matches: dict[str, list[Listed]] = {}
        self._gains: dict[str, dict[str, list[Listed]]] = {}  # by the taker's name, and by label
        self._rows: dict[str, dict[str, _Row]] = {}
        for x in listings:
            for label in x.labels():
                self._matches.setdefault(label, []).append(x)
                if x.taker and x.taker is not x and x.other_tags is None:
                    self._gains.setdefault(x.taker.name, {}).setdefault(label, []).append(x)

    def of(self, her: Listed) -> str:
        """It is empty if she traded for something that she had listed."""
        assert her.decision
        if her.got is not her and her.decision.rank:
            return ""
        if isinstance(given := her.facts.get("not_traded"), str):
            return given
        if her.decision.withdrawn:
            return "This listing was withdrawn."
        if her.got is her and self._history.choice_of(her) == 1:
            return "Keeping it was the first choice."
        choice = "higher choice" if her.item in her.ranking else "choice"
        if not (wishes := list(self._wishes(her))):
            return f"No usable {choice} was listed."
        if fates := self._fates(her, wishes, her.came, her.left):
            reason = self._of_no_swap(her, wishes, fates, choice)
        elif self._history.is_cut or self._fates(her, wishes, 0, NEVER):
            reason = f"No {choice} was on offer at the time."
        else:
            reason = f"No {choice} was offered by anyone else."
        is_partial = her.predates_log and not her.was_proposed
        return f"{_SINCE_THE_CUT}{reason[0].lower()}{reason[1:]}" if is_partial else reason

    def _of_no_swap(
        self, her: Listed, wishes: list[tuple[str, _Accepts]], fates: set[str], choice: str
    ) -> str:
        if her.was_proposed:
            return "A swap was proposed, but it fell through."
        # With a vacancy, she could have moved even if nobody took her item.
        if her.got is her and not (self._has_vacancies or self._is_asked_for(her)):
            return "Nobody else asked for this item."
        gains = self._gains.get(her.name, {})
        if any(any(map(accepts, gains[entry])) for entry, accepts in wishes if entry in gains):
            return f"A {choice} came in return for another item, and no swap was made for this one."
        if her.is_bundled and not fates <= {_TAKEN, _CLASHES}:
            return "Roommates and linked items move only together, and no swap moved them all."
        if _OPEN in fates:
            return f"No swap gave this listing a {choice}."
        ends = " or ".join(fate for fate in (_TAKEN, _KEPT, _CLASHES) if fate in fates)
        return f"Every {choice} on offer {ends}."

    def _wishes(self, her: Listed) -> Iterator[tuple[str, _Accepts]]:
        """Each item or tag that she asks for, and which of its matches she would take."""
        if self._history.is_alone:
            yield from ((entry, lambda x: x is not her) for entry in her.wanted())
            return
        for node in (her.as_wisher(), *her.groups):
            groups, accepts = set(node.groups), partial(_accepts, her, node)
            yield from ((x, partial(accepts, x)) for x in node.wanted if x not in groups)

    def _fates(
        self, her: Listed, wishes: list[tuple[str, _Accepts]], start: int, end: int
    ) -> set[str]:
        """What became of those that she would take, and that were on offer between these steps."""
        fates: set[str] = set()
        for entry, accepts in wishes:
            if fates >= self._all_fates:
                break
            for fate, row in self._rows_of(entry).items():
                for tries, x in enumerate(() if fate in fates else row.between(start, end)):
                    if tries > _MOST_TRIES:
                        return {_OPEN}
                    if x.gone > start and accepts(x):
                        fates.add(_CLASHES if _clashes(her, x) else fate)
                        if fate in fates:
                            break
        return fates

    def _rows_of(self, label: str) -> dict[str, _Row]:
        if label not in self._rows:
            by_fate: dict[str, list[Listed]] = {}
            for x in self._matches.get(label, ()):
                by_fate.setdefault(_fate_of(x), []).append(x)
            self._rows[label] = {fate: _Row(listings) for fate, listings in by_fate.items()}
        return self._rows[label]

    def _is_asked_for(self, her: Listed) -> bool:
        """A newcomer has nothing to ask for, so that is never her reason."""
        askers = (self._askers.get(label, her.person) for label in her.labels())
        return (
            her.item == NOTHING
            or self._has_hidden_lists
            or any(asker != her.person for asker in askers)
        )

    @cached_property
    def _askers(self) -> dict[str, str | None]:
        """The one person who has asked for each label, or None if several have."""
        askers: dict[str, str | None] = {}
        for person, entries in self._history.lists:
            for entry in entries:
                if askers.setdefault(entry, person) != person:
                    askers[entry] = None
        return askers


def _fate_of(x: Listed) -> str:
    if x.taker is None or x.other_tags is not None:
        return _OPEN
    return _KEPT if x.taker is x else _TAKEN


def _accepts(her: Listed, node: Node, entry: str, match: Listed) -> bool:
    """If its tags have changed, she may have done so at some time."""
    offer = match.as_offer(her.left)
    if match.other_tags is not None:
        return offer.person != her.person
    return node.accepts(entry, offer)


def _clashes(her: Listed, match: Listed) -> bool:
    if (held := her.calendar) is None or match.item == NOTHING or match.other_tags is not None:
        return False
    return match.item in held.items or held.clash(match.slots, her.item) is not None
