"""Those who can take part in a round, as a solver's problem, and its answer as `takes`."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

from ohm_stream.market.events import Taking
from ohm_stream.market.rounds.options import Options
from ohm_stream.market.rounds.problem import NOBODY, Problem, Tie
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.swaps.offers import Offers
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.index import place_of
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Group, Listing, Node


class Pool:
    """It leaves out what is held, and any bundle that lacks a listing."""

    def __init__(self, offers: Offers, settings: MarketSettings) -> None:
        self._offers, self._settings = offers, settings
        able = [each for each in offers.listings() if self._is_able(each)]
        self._agents = sorted([each for each in able if each.agent], key=place_of)
        self._listings = [*self._agents, *(each for each in able if not each.agent)]
        groups = [group for group in offers.groups() if offers.holder(group) is None]
        self._nodes: list[Node] = [*self._listings, *sorted(groups, key=lambda g: g.labels)]

    def problem(self, aims: Sequence[str]) -> Problem:
        settings, listed = self._settings, Options(self._nodes, self._offers.board.vetoes)
        persons: dict[str, int] = {}
        return Problem(
            aims=tuple(aims),
            agents=[each.agent.name for each in self._agents if each.agent],
            listings=len(self._listings),
            starts=listed.starts,
            options=listed.options,
            ranks=listed.ranks,
            persons=[persons.setdefault(each.person, len(persons)) for each in self._agents],
            longest=settings.longest,
            longest_chain=settings.longest_chain,
            bundles=self._bundles(),
            barred=list(self._barred(listed)),
            clashes=_clashes(self._listings, settings.gap_us) if settings.calendars else None,
            may_trade=None if listed.are_all else listed.matched,
        )

    def takes(self, taken: Sequence[int]) -> list[Taking]:
        """From what each node takes."""
        copies = self._copies()
        takes = []
        for her, number in zip(self._agents, taken, strict=False):
            if number == NOBODY:
                continue
            through: list[Group] = []
            while isinstance(node := self._nodes[number], Group) and len(through) < len(taken):
                through.append(node)
                number = taken[number]
            takes.append(take := as_take(her, self._listings[number], through))
            if number in copies:
                take["copy"] = copies[number]
        return takes

    def _is_able(self, listing: Listing) -> bool:
        offers, bundle = self._offers, listing.bundle
        if offers.holder(listing) is not None:
            return False
        return bundle is None or len(offers.bundles[bundle.name]) == bundle.size

    def _bundles(self) -> list[Tie]:
        members: dict[str, list[int]] = {}
        tags: dict[str | None, dict[int, list[int]] | None] = {None: None}
        ties = []
        for number, her in enumerate(self._agents):
            if (bundle := her.bundle) is None:
                continue
            if bundle.same is not None and bundle.same not in tags:
                tags[bundle.same] = self._tags_that_begin(TAG + bundle.same)
            if bundle.name not in members:
                ties.append(Tie(members.setdefault(bundle.name, []), tags[bundle.same]))
            members[bundle.name].append(number)
        return ties

    def _tags_that_begin(self, text: str) -> dict[int, list[int]]:
        numbers: dict[str, int] = {}
        found: dict[int, list[int]] = {}
        for listing, each in enumerate(self._listings):
            for tag in each.tags:
                if tag.startswith(text):
                    found.setdefault(listing, []).append(numbers.setdefault(tag, len(numbers)))
        return found

    def _barred(self, listed: Options) -> Iterator[tuple[int, int]]:
        if (vetoes := self._offers.board.vetoes) is None:
            return
        for number, her in enumerate(self._agents):
            reached, seen = [number] if her.groups else [], set()
            for node in reached:
                for option in listed.options[listed.starts[node] : listed.starts[node + 1]]:
                    if option in seen:
                        continue
                    seen.add(option)
                    if option >= len(self._listings):
                        reached.append(option)
                    elif not vetoes.allows(her, self._listings[option]):
                        yield number, option

    def _copies(self) -> dict[int, int]:
        """Where vacancies of one name are not alike, the place of each among them, from 1."""
        named: dict[str, list[int]] = {}
        for number in range(len(self._agents), len(self._listings)):
            named.setdefault(self._listings[number].item, []).append(number)
        return {
            number: copy
            for numbers in named.values()
            if len({(self._listings[n].tags, self._listings[n].slots) for n in numbers}) > 1
            for copy, number in enumerate(numbers, 1)
        }


def as_take(her: Listing, taken: Listing, through: Sequence[Group]) -> Taking:
    assert her.agent
    take = Taking(agent=her.agent.name)
    if taken.agent:
        take["owner"] = taken.agent.name
    take["item"] = taken.item
    if through:
        take["through"] = [group.name for group in through]
    return take


def _clashes(listings: list[Listing], gap_us: int) -> list[list[int]]:
    """Each has a number for its name, for each named slot, and for each crowded moment in it."""
    spans = [[(s[0], s[1] + gap_us) for s in x.slots if not isinstance(s, str)] for x in listings]
    # Spans that overlap all have the last start before one of them ends.
    starts = sorted({start for each in spans for start, _ in each})
    moments = sorted({starts[bisect_left(starts, end) - 1] for each in spans for _, end in each})
    numbers: dict[tuple[bool, str], int] = {}
    clashes = []
    for listing, own in zip(listings, spans, strict=True):
        names = [(False, slot) for slot in listing.slots if isinstance(slot, str)]
        names += [(True, listing.item)] * (listing.item != NOTHING)
        found = {len(moments) + numbers.setdefault(name, len(numbers)) for name in names}
        for start, end in own:
            found.update(range(bisect_left(moments, start), bisect_left(moments, end)))
        clashes.append(sorted(found) if listing.item != NOTHING else [])
    return clashes
