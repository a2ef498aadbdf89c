"""Runs a board's rules with claimed swaps and proposals in the place of its mechanism.

It keeps no position of its own: the market's counters say which claim is next, so it steps back
with them when a rejected event takes back its deadlines.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from ohm_stream.analysis.audit.board_options import (
    FreeListings,
    Matches,
    line_order,
    obstacle,
    options,
)
from ohm_stream.analysis.audit.claimed_rounds import Claimed, ClaimedRounds, Take, outside_a_round
from ohm_stream.analysis.audit.claimed_swaps import time_of
from ohm_stream.analysis.audit.claims import ClaimError
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.watched_market import watched_market
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import has_takes
from ohm_stream.market.swaps.rounds import Swaps
from ohm_stream.market.swaps.together import owner_of
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.nodes import Group, Listing, Node, Pick

_STEPS = 20_000
_OF_COPIES = ("clash", "bundles", "expiry", "falls")  # checks
_GUESSED = "the claims do not say which groups or vacancies a round used: give its `takes`"


class TooManyRoutes(ClaimError):
    pass


class ClaimedBoard(ClaimedRounds):
    """`story` has the decisions, proposals and falls, in order. It makes each as soon as it can."""

    def __init__(self, log: MarketLog, story: Sequence[Claim]) -> None:
        super().__init__()
        self.market = watched_market(log, self)
        self._settings, self._story = log.settings, story
        self._notices_cut = log.start.notices if log.start else 0
        self._free = FreeListings()
        self._expiries: dict[str, int] = {}  # of items that have gone
        self.refusals: dict[int, ClaimError] = {}  # by position in the story
        self.passed: dict[tuple[int, int], str | None] = {}  # by position and time
        self._of_rounds: set[int] = set()  # the positions whose refusal is a round's
        # The persons and the names of vacancies of which a round's claims could mean several.
        self._guessed: set[tuple[str, str]] = set()
        self._copy_guessed_at = len(story) + 1  # the first such position

    def added(self, node: Node) -> None:
        self._free.add(node)

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            self._free.remove(node)
            if isinstance(node, Listing) and node.expires_at_us is not None:
                self._expiries[node.item] = node.expires_at_us

    def swap_from(self, leaver: Listing) -> list[Pick]:
        takes = self._next_takes()
        if takes and (self._settings.asks_everyone or takes[0]["agent"] == owner_of(leaver)):
            return self._attempt(takes)
        if self._settings.waitlist:
            self.passed[self._position, self.market.clock_us] = self._vacancy_denied_to(leaver)
        return []

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        settings = self._settings
        never_waits = settings.is_at_once and (settings.has_proposals or settings.calendars)
        while (settings.is_at_once or settings.waitlist) and (takes := self._next_takes()):
            has_come = settings.is_at_once and changed and takes[0]["agent"] == owner_of(changed)
            is_due = never_waits or has_come or takes[-1]["owner"] is None
            if not is_due or not (swap := self._attempt(takes)):
                return
            yield swap

    def in_round(self, due: Swaps) -> Swaps:
        """An earlier event of this moment may have tried its first claim."""
        if time_of(self._claim) in (None, self.market.clock_us):
            self.refusals.pop(self._position, None)
        return super().in_round(due)

    def unless_guessed(self, fault: ClaimError, position: int) -> ClaimError:
        """Another copy of a vacancy may have other slots and tags, and expire at another time."""
        rests_on_copies = fault.check in _OF_COPIES or "`respond_by`" in fault.cause
        if rests_on_copies and position >= self._copy_guessed_at:
            return TooManyRoutes("groups", fault.claim, _GUESSED)
        return fault

    @property
    def _has_guessed(self) -> bool:
        return bool(self._guessed)

    def _upcoming(self) -> Iterator[Claimed]:
        for claim in islice(self._story, self._position, None):
            takes = [claim.fields] if claim.is_decision else claim.fields["takes"]
            kind = "proposed" if self._settings.has_proposals else None
            if (None if claim.is_decision else claim.fields["type"]) != kind:
                return
            if time_of(claim) not in (None, self.market.clock_us):
                return
            if takes[0]["owner"] == takes[0]["agent"]:
                return
            yield from (Claimed(claim, take) for take in takes)

    def _pick_in_round(self, claimed: Claimed, her: Listing, likely: Pick | None) -> Pick:
        try:
            return self._unused_way(claimed.take, self._listing_of(owner_of(her)), likely)
        except ClaimError as fault:
            raise type(fault)(fault.check, claimed.claim, fault.cause) from None

    def _unused_way(self, take: Take, her: Listing, likely: Pick | None) -> Pick:
        groups = {k: g for k, g in self._free.groups[her.person].items() if g not in self._used}
        if likely and has_takes(self.event):
            named, groups = [likely.taken], {k: g for k, g in groups.items() if g in likely.through}
        else:
            named = self._named(take)
        able = [x for x in named if x not in self._used and not obstacle(self.market, her, x)]
        ways = [*islice(options(her, _among(able), groups, take.get("rank")), _STEPS)]
        if not ways and named and self._used.issuperset(named):
            raise self._refusal("items", f"{quoted(take['item'])} leaves twice")
        if not ways:
            raise self._why_not({her: take})
        if has_takes(self.event) and likely:
            return likely
        if len({way.through for way in ways}) > 1:
            self._guessed.add(("person", her.person))
        if len({(x.taken.tags, x.taken.slots, x.taken.expires_at_us) for x in ways}) > 1:
            self._guessed.add(("item", take["item"]))
            self._copy_guessed_at = min(self._copy_guessed_at, self._position)
        return likely if likely and likely in ways else ways[0]

    def _refuse(self, made: Swaps, agents: Sequence[str], fault: ClaimError) -> None:
        position = self._position + (
            len(made) if self._settings.has_proposals else sum(map(len, made))
        )
        self.refusals[position] = fault
        if fault.check != "items":
            self._of_rounds.add(position)

    @property
    def _position(self) -> int:
        return self.market.departures + self.market.notices_made - self._notices_cut

    def _next_takes(self) -> Sequence[Take]:
        """Of the next claim, if a mechanism would make it and its time has come."""
        story, first = self._story, self._position
        if first >= len(story) or time_of(story[first]) not in (None, self.market.clock_us):
            return ()
        fields = story[first].fields
        if self._settings.has_proposals == story[first].is_decision:
            return ()
        if self._settings.has_proposals:
            takes: Sequence[Take] = fields["takes"]
            return takes if fields["type"] == "proposed" else ()
        if fields["owner"] == fields["agent"]:
            return [fields] if self._settings.asks_everyone and not fields.get("withdrawn") else ()
        last = first
        while last + 1 < len(story) and (owner := story[last].fields["owner"]) != fields["agent"]:
            if owner is None or story[last + 1].fields.get("agent") != owner:
                break
            last += 1
        return [claim.fields for claim in story[first : last + 1]]

    def _attempt(self, takes: Sequence[Take]) -> list[Pick]:
        position = self._position
        try:
            swap = self._swap_of(takes)
        except ClaimError as refusal:
            # That someone is missing says least: she may have yet to come, or have given up.
            says_more = refusal.check != "items" and position not in self._of_rounds
            if says_more or position not in self.refusals:
                self.refusals[position] = refusal
            return []
        self.refusals.pop(position, None)
        if self._settings.waitlist:
            self.passed[position, self.market.clock_us] = self._passed_by(swap[-1])
        return swap

    def _swap_of(self, takes: Sequence[Take]) -> list[Pick]:
        members = [self._listing_of(take["agent"]) for take in takes]
        if self._settings.asks_everyone and takes[0]["owner"] == takes[0]["agent"]:
            return [Pick(members[0], members[0], None)]
        if bundled := next((her for her in members if her.bundle), None):
            raise outside_a_round(self._claim, bundled)
        for take, following in zip(takes, [*takes[1:], takes[0]], strict=True):
            if take["owner"] != following["agent"] and (take["owner"] or take is not takes[-1]):
                half = f"{quoted(take['agent'])} takes {quoted(take['item'])} in no whole swap"
                raise self._refusal("swaps", half)
        if len(set(members)) < len(members):
            raise self._refusal("items", "a listing leaves twice in this swap")
        if len(members) > (self._settings.longest or len(members)):
            raise self._refusal("swaps", f"it starts a swap of {len(members):,}, over `longest`")
        by_person: defaultdict[str, dict[Listing, Take]] = defaultdict(dict)
        for her, take in zip(members, takes, strict=True):
            by_person[her.person][her] = take
            if self._settings.calendars and len(by_person[her.person]) > 1:
                raise self._refusal("clash", f"the swap has two listings of {quoted(her.person)}")
        picks = {p.taker: p for hers in by_person.values() for p in self._first_picks(hers)}
        return [picks[her] for her in members]

    def _listing_of(self, agent: str) -> Listing:
        if (listing := self.market.offers.of_agent.get(agent)) is None:
            raise self._refusal("items", f"{quoted(agent)} was not there")
        if (number := self.market.offers.holder(listing)) is not None:
            raise self._refusal("held", f"{quoted(agent)} was held for proposal {number}")
        return listing

    def _first_picks(self, takes: Mapping[Listing, Take]) -> list[Pick]:
        """For one person. Of the routes and vacancies that would do, the rules take the first."""
        hers = list(takes)
        groups = self._free.groups[hers[0].person]
        picks: list[Pick] = []
        stack = [self._ways(hers[0], takes[hers[0]], groups)]
        for _ in range(_STEPS + len(hers)):
            if (pick := next(stack[-1], None)) is None:
                stack.pop()
                if not stack:
                    raise self._why_not(takes)
                picks.pop()
                continue
            picks.append(pick)
            if len(picks) == len(hers):
                return picks
            used = {group.name for each in picks for group in each.through}
            unused = {name: group for name, group in groups.items() if name not in used}
            stack.append(self._ways(her := hers[len(picks)], takes[her], unused))
        why = f"{quoted(hers[0].person)} has too many routes to try"
        raise TooManyRoutes("groups", self._claim, why)

    def _ways(self, her: Listing, take: Take, groups: Mapping[str, Group]) -> Iterator[Pick]:
        able = [each for each in self._named(take) if not obstacle(self.market, her, each)]
        return options(her, _among(able), groups, take.get("rank"))

    def _named(self, take: Take) -> list[Listing]:
        if take["owner"] is None:
            return [x for x in self._free.vacancies(take["item"]) if x.item == take["item"]]
        listing = self._listing_of(take["owner"])
        return [listing] if listing.item == take["item"] else []

    def _why_not(self, takes: Mapping[Listing, Take]) -> ClaimError:
        for her, take in takes.items():
            item, person = quoted(take["item"]), her.person
            if not self._guessed.isdisjoint([("person", person), ("item", take["item"])]):
                return TooManyRoutes("groups", self._claim, _GUESSED)
            if not (named := self._named(take)):
                return self._why_absent(take)
            if any(self._ways(her, take, self._free.groups[person])):
                continue
            past_groups = self._free.past_groups[person]
            if pick := next(options(her, _among(named), past_groups, take.get("rank")), None):
                if found := obstacle(self.market, her, pick.taken):
                    return self._refusal(*found)
                for group in pick.through:
                    if (number := self.market.offers.holder(group)) is not None:
                        held = f"group {quoted(group.name)} was held for proposal {number}"
                        return self._refusal("held", held)
                return self._refusal("groups", f"{item} comes through a group that was spent")
            at_rank = f" at rank {take['rank']}" if take.get("rank") is not None else ""
            return self._refusal("IR", f"{item} is no option of {quoted(owner_of(her))}{at_rank}")
        return self._refusal("groups", f"a group of {quoted(person)} gives two items in this swap")

    def _why_absent(self, take: Take) -> ClaimError:
        market, item = self.market, quoted(take["item"])
        if take["owner"] is None:
            if held := market.offers.vacancy_named(take["item"]):
                number = market.offers.holder(held)
                return self._refusal("held", f"{item} was held for proposal {number}")
            for notice in market.open_proposals():
                if notice.takes[-1].owner is None and notice.takes[0].offered == take["item"]:
                    risk = f"{item} is free only if proposal {notice.proposal} does not fall"
                    return self._refusal("falls", risk)
            if (ended_us := self._expiries.get(take["item"], market.clock_us)) < market.clock_us:
                return self._refusal("expiry", f"{item} had expired at {format_time(ended_us)}")
        return self._refusal("items", f"{item} was not there")

    @property
    def _claim(self) -> Claim:
        """A round's `takes` are checked even if the claims have run out."""
        return self._story[self._position] if self._position < len(self._story) else Claim("", {})

    def _refusal(self, check: str, text: str) -> ClaimError:
        return ClaimError(check, self._claim, text)

    def _passed_by(self, last: Pick) -> str | None:
        """Her own listings are not counted: one that has just come may act for them."""
        if last.taken.agent:
            return None
        her, place = last.taker, line_order(last.taker)
        ahead = [each for each in self._free.may_want(last.taken) if line_order(each) < place]
        for other in sorted(ahead, key=line_order):
            if other.person != her.person and self._first_option(other, _among([last.taken])):
                both = f"{quoted(owner_of(her))} passes {quoted(owner_of(other))}"
                return f"{both} in the line for {quoted(last.taken.item)}"
        return None

    def _vacancy_denied_to(self, her: Listing) -> str | None:
        if pick := self._first_option(her, self._free.vacancies):
            item = quoted(pick.taken.item)
            return f"{quoted(owner_of(her))} leaves with no swap, though {item} was free for her"
        return None

    def _first_option(self, her: Listing, matches: Matches) -> Pick | None:
        def able(entry: str) -> list[Listing]:
            return [each for each in matches(entry) if not obstacle(self.market, her, each)]

        return next(options(her, able, self._free.groups[her.person]), None)


def _among(listings: Sequence[Listing]) -> Matches:
    return lambda entry: [each for each in listings if entry in each.labels]
