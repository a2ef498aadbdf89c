"""Runs a market's rules with claimed decisions in the place of its mechanism, for an audit."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from ohm_stream.analysis.audit.claimed_groups import ClaimedGroups
from ohm_stream.analysis.audit.claimed_rounds import Claimed, ClaimedRounds, outside_a_round
from ohm_stream.analysis.audit.claims import ClaimError
from ohm_stream.analysis.audit.ranking_routes import Route, Routes, routes_to
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.watched_market import watched_market
from ohm_stream.formats.log_start import Start
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import has_takes
from ohm_stream.market.swaps.rounds import Swaps
from ohm_stream.market.swaps.wishes import read_wishes
from ohm_stream.market.times import format_time, parse_time
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick

# An agent, and which of that name's visits it is, from 1.
Who = tuple[str, int]


class Trade(NamedTuple):
    person: str
    item: str
    routes: list[Route]
    are_all: bool


class ClaimedSwaps(ClaimedRounds):
    """Makes the swaps that are claimed, where they can be made. The claims are in order."""

    def __init__(self, log: MarketLog, claims: dict[Who, Claim], guesses: dict[Who, int]) -> None:
        super().__init__()
        self.market = watched_market(log, self)
        self._claims = claims
        self._guesses = guesses
        self._takes_oldest = log.settings.mechanisms[0].name == "sd-safe"
        self._in_order = list(claims.values())
        self._decisions_cut = log.start.departures if log.start else 0
        self._visits: Counter[str] = Counter()
        self._longest = log.settings.longest
        self._listed: defaultdict[str, dict[int, Listing]] = defaultdict(dict)
        self._expiries: dict[str, int] = {}  # of items that have gone
        self.groups = ClaimedGroups(log.forgets)
        # By visit, so that a departure that is taken back leaves no trace.
        self.faults: dict[Who, ClaimError] = {}
        self.trades: dict[Who, Trade] = {}
        # Listings may share a name and differ, and a decision need not say which was taken. This
        # has how many she may have taken, and `guesses` says which to assume.
        self.forks: dict[Who, int] = {}
        self.not_in_round: dict[Who, ClaimError] = {}  # it counts only if her decision is wrong
        self._bundled: dict[str, list[Listing]] = {}  # by item, in the latest round

    def arrives(self, agent: str) -> None:
        self._visits[agent] += 1

    def _who(self, agent: str) -> Who:
        return agent, self._visits[agent]

    def _claim_of(self, her: Listing) -> Claim | None:
        return self._claims.get(self._who(_name(her)))

    def begins_with(self, start: Start) -> None:
        self.groups.begin_with(start)

    def decided(self, decision: Decision, taker: Listing, taken: Listing) -> None:
        trade = None if taken is taker else self.trades.get(self._who(decision.agent))
        self.groups.note_list(taker, decision.at_us, trade.routes if trade else ())

    def forgot(self, before_us: int) -> None:
        offers = self.market.offers
        for label in self.groups.forget(before_us, offers.of_agent.values()):
            offers.spent.pop(label, None)  # here a group may name it that is truly spent

    def added(self, node: Node) -> None:
        if isinstance(node, Listing):
            self._listed[node.item][node.age] = node
            if node.agent:
                self.faults.pop(self._who(node.agent.name), None)
                self.trades.pop(self._who(node.agent.name), None)

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if isinstance(node, Listing):
                del self._listed[node.item][node.age]
                self.groups.note_list(node, self.market.clock_us)
                if node.expires_at_us is not None:
                    self._expiries[node.item] = node.expires_at_us

    def swap_from(self, leaver: Listing) -> list[Pick]:
        try:
            return self._follow(leaver)
        except ClaimError as fault:
            self.faults[self._who(_name(leaver))] = fault
            return []

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        """Under `at-once` no swap waits, so the next one is made as soon as it can be."""
        market, spent = self.market, self.groups.spent
        if changed:
            self.groups.define(changed.person, read_wishes(self.event).groups, market.clock_us)
        while market.settings.settle == "at-once" and self._position < len(self._in_order):
            claim, swap = self._in_order[self._position], []
            leaver = market.offers.of_agent.get(claim.fields["agent"])
            if leaver and (leaver is changed or market.vacancies):
                with suppress(ClaimError):
                    swap = self._follow(leaver)
            if not swap or (time_of(claim) or 0) > market.clock_us:
                return
            trades = [self.trades[self._who(_name(pick.taker))] for pick in swap]
            if not all(any(map(spent[t.person].isdisjoint, t.routes)) for t in trades):
                return  # a rerank may yet give her another route
            for trade in trades:
                if trade.are_all:
                    spent[trade.person] |= frozenset.intersection(*trade.routes)
            yield swap

    def in_round(self, due: Swaps) -> Swaps:
        self._bundled = {}
        for bundle in self.market.offers.bundles.values():
            for each in bundle.values():
                self._bundled.setdefault(each.item, []).append(each)
        swaps = super().in_round(due)
        self._used, self._bundled = set(), {}
        return swaps

    @property
    def _position(self) -> int:
        return self.market.departures - self._decisions_cut

    @property
    def _are_in_order(self) -> bool:
        return bool(self._in_order) and "seq" in self._in_order[0].fields

    @property
    def _has_guessed(self) -> bool:
        """This market spends no group but those of stored `takes`."""
        present = set(map(self._who, self.market.present))
        gone = [who for who in self.trades if who not in present]
        return any(any(self.trades[x].routes) or self.forks.get(x, 1) > 1 for x in gone)

    def _upcoming(self) -> Iterator[Claimed]:
        market, in_order, now_us = self.market, self._are_in_order, self.market.clock_us
        for claim in islice(self._in_order, self._position * in_order, None):
            her = market.offers.of_agent.get(claim.fields["agent"])
            is_now = her and self._claim_of(her) is claim
            if her and is_now and not _keeps(claim, her) and time_of(claim) in (None, now_us):
                yield Claimed(claim, claim.fields)
            elif in_order:
                return

    def _pick_in_round(self, claimed: Claimed, her: Listing, likely: Pick | None) -> Pick:
        return self._option(claimed.claim, her, likely.taken if likely else None)

    def _refuse(self, made: Swaps, agents: Sequence[str], fault: ClaimError) -> None:
        faults = self.faults if has_takes(self.event) else self.not_in_round
        faults.update(dict.fromkeys(map(self._who, agents), fault))

    def _follow(self, leaver: Listing) -> list[Pick]:
        if not (claim := self._claim_of(leaver)) or _keeps(claim, leaver):
            return []
        swap: list[Pick] = []
        taken, her = set(), leaver
        while not swap or (her is not leaver and her.agent):
            if not (hers := self._claim_of(her)) or _keeps(hers, her):
                half = f"{quoted(_name(her))} gives up {quoted(her.item)}, and gets nothing for it"
                raise ClaimError("swaps", claim, half)
            if her.bundle:
                raise outside_a_round(claim, her)
            swap.append(self._option(claim := hers, her))
            if (her := swap[-1].taken) in taken:
                raise ClaimError("items", claim, f"{quoted(her.item)} leaves twice")
            taken.add(her)
        if self._longest and len(swap) > self._longest:
            raise ClaimError("swaps", claim, f"it ends a swap of {len(swap):,}, over `longest`")
        return swap

    def _option(self, claim: Claim, her: Listing, likely: Listing | None = None) -> Pick:
        assert her.agent
        fields, item, now_us = claim.fields, claim.fields["item"], self.market.clock_us
        found: list[tuple[int, Listing, Routes]] = []
        for other in (candidates := self._candidates(claim, likely)):
            if other.is_vacancy or other.person != her.person:
                groups = self.groups.of[her.person]
                routes = routes_to(other.labels, her.agent.ranking, her.item, groups)
                found += [(rank, other, routes) for rank in routes.by_rank]
        if not candidates and self._expiries.get(item, now_us) < now_us:
            raise _expired(claim, self._expiries[item])
        if not candidates and any(x in self._used for x in self._named(claim)):
            raise ClaimError("items", claim, f"{quoted(item)} leaves twice")
        if not candidates:
            raise ClaimError("items", claim, f"{quoted(item)} was not there when she left")
        if not found:
            raise ClaimError("IR", claim, f"{quoted(item)} is none of her options")
        ranks = {rank for rank, _, _ in found}
        rank = claimed if (claimed := _number(fields.get("rank"))) in ranks else min(ranks)
        fitting = [(other, routes) for each, other, routes in found if each == rank]
        who = self._who(her.agent.name)
        other, routes = fitting[min(self._guesses.get(who, 0), len(fitting) - 1)]
        is_plain = routes.by_rank[rank] == [frozenset()] and "owner" in fields
        if not (self._takes_oldest and is_plain) or self.event["type"] == "round":
            self.forks[who] = len(fitting)
        if other.expires_at_us is not None and other.expires_at_us < (time_of(claim) or now_us):
            raise _expired(claim, other.expires_at_us)
        usable = routes.by_rank[rank] if "rank" in fields else chain(*routes.by_rank.values())
        lives = [self.groups.as_lives(her.person, route) for route in usable]
        self.trades[who] = Trade(her.person, item, lives, routes.are_all)
        return Pick(her, other, rank)

    def _candidates(self, claim: Claim, likely: Listing | None) -> list[Listing]:
        """Of those that nothing tells apart, only the oldest, or else the `likely` one."""
        if likely and has_takes(self.event):
            return [] if likely in self._used else [likely]
        alike: dict[object, Listing] = {}
        for each in sorted(self._named(claim), key=lambda x: (x is not likely, x.age)):
            if each not in self._used:
                alike.setdefault((each.agent, each.tags, each.expires_at_us), each)
        return list(alike.values())

    def _named(self, claim: Claim) -> list[Listing]:
        fields = claim.fields
        if owner := fields.get("owner"):
            listing = self.market.offers.of_agent.get(owner)
            return [listing] if listing and listing.item == fields["item"] else []
        named = [*self._listed[fields["item"]].values(), *self._bundled.get(fields["item"], ())]
        return [each for each in named if each.is_vacancy or "owner" not in fields]


def by_visit(claims: Sequence[Claim]) -> dict[Who, Claim]:
    """In order, from distinct claims."""
    in_order = sorted(claims, key=lambda claim: _number(claim.fields.get("seq")))
    return dict(zip(visits_of(claim.fields["agent"] for claim in in_order), in_order, strict=True))


def visits_of(agents: Iterable[str]) -> Iterator[Who]:
    counts: Counter[str] = Counter()
    for agent in agents:
        counts[agent] += 1
        yield agent, counts[agent]


def _name(listing: Listing) -> str:
    assert listing.agent
    return listing.agent.name


def _keeps(claim: Claim, her: Listing) -> bool:
    fields = claim.fields
    return bool(fields["item"] == her.item and fields.get("owner", _name(her)) == _name(her))


def _expired(claim: Claim, expires_at_us: int) -> ClaimError:
    text = f"{quoted(claim.fields['item'])} had expired at {format_time(expires_at_us)}"
    return ClaimError("expiry", claim, text)


def _number(value: Any) -> int:
    return int(value) if str(value).isdecimal() and len(str(value)) < 20 else 0


def time_of(claim: Claim) -> int | None:
    with suppress(KeyError, ValueError):
        return parse_time(claim.fields["at"])
    return None
