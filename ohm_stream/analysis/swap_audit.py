"""Checks the decisions of a market that settles together.

The market's rules run with the claimed decisions in the place of a mechanism. Each swap is checked
as it is made, and at the end the claims must be the decisions that this gave.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from ohm_stream.analysis.claims import Claim
from ohm_stream.analysis.findings import Finding, finding, of_faults
from ohm_stream.analysis.recording import CLOSE, Recording
from ohm_stream.analysis.routes import Route, Routes, can_share_out, routes_to
from ohm_stream.formats.loose_ends import examples
from ohm_stream.formats.replay import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import Event
from ohm_stream.market.state import Applied
from ohm_stream.market.times import format_time, parse_time
from ohm_stream.market.together import SwapMarket
from ohm_stream.market.wishes import read_wishes
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule

CHECKS = {
    "items": "each listing leaves once, and was there",
    "fields": "the decisions' other fields match the log",
    "IR": "everyone got one of her options, or kept her item",
    "swaps": "each swap is whole, and within `longest`",
    "groups": "no group gave more than one item",
    "expiry": "nothing was handed over after it expired",
}
_CHECK_OF_FIELD = {"item": "items", "owner": "items", "swap": "swaps", "swap_size": "swaps"}
_LEFT_OUT_IF_UNSET = ("person", "swap", "swap_size", "freed", "withdrawn")


class _FaultError(Exception):
    def __init__(self, check: str, claim: Claim, text: str) -> None:
        self.check, self.text, self.item = check, f"{claim.place}: {text}", claim.fields["item"]


class _Ledger(SwapMarket):
    event: Event

    def apply(self, event: Event) -> Applied:
        self.event = event
        return super().apply(event)


class _Claimed(SwapRule):
    """Makes the swaps that are claimed, where they can be made."""

    def __init__(self, recording: Recording, claims: dict[str, Claim]) -> None:
        self.market = _Ledger(recording.market, recording.settings, lambda board: self)
        self._claims = claims
        self._in_order = sorted(claims.values(), key=lambda claim: _number(claim.fields.get("seq")))
        self._longest = recording.settings.mechanisms[0].settings.get("longest")
        self._listed: defaultdict[str, dict[int, Listing]] = defaultdict(dict)
        self._expiries: dict[str, int] = {}  # of items that have gone
        self._groups: defaultdict[str, dict[str, Sequence[str]]] = defaultdict(dict)
        self._spent: defaultdict[str, set[str]] = defaultdict(set)  # by whichever route
        # By agent, so that a departure that is taken back leaves no trace.
        self.faults: dict[str, _FaultError] = {}
        self.routes: dict[str, tuple[str, list[Route], bool]] = {}
        # Vacancies that share a name and differ. A decision does not say which was taken.
        self.unsure: set[str] = set()

    def added(self, node: Node) -> None:
        if isinstance(node, Listing):
            self._listed[node.item][node.age] = node
            if node.agent:
                self.faults.pop(node.agent.name, None)
                self.routes.pop(node.agent.name, None)

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if isinstance(node, Listing):
                del self._listed[node.item][node.age]
                if node.expires_at_us is not None:
                    self._expiries[node.item] = node.expires_at_us

    def swap_from(self, leaver: Listing) -> list[Pick]:
        try:
            return self._follow(leaver)
        except _FaultError as fault:
            self.faults[_name(leaver)] = fault
            return []

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        """Under `at-once` no swap waits, so the next one is made as soon as it can be."""
        market = self.market
        if changed:
            self._groups[changed.person].update(read_wishes(market.event)[1])
        while market.settings.settle == "at-once" and market.departures < len(self._in_order):
            claim, swap = self._in_order[market.departures], []
            leaver = market.offers.of_agent.get(claim.fields["agent"])
            if leaver and (leaver is changed or market.vacancies):
                with suppress(_FaultError):
                    swap = self._follow(leaver)
            if not swap or (_time_of(claim) or 0) > market.clock_us:
                return
            routes = [self.routes[_name(pick.taker)] for pick in swap]
            if not all(any(map(self._spent[who].isdisjoint, each)) for who, each, _ in routes):
                return  # a rerank may yet give her another route
            for who, each, are_all in routes:
                self._spent[who] |= frozenset.intersection(*each) if are_all else set()
            yield swap

    def _follow(self, leaver: Listing) -> list[Pick]:
        if not (claim := self._claims.get(_name(leaver))) or _keeps(claim, leaver):
            return []
        swap: list[Pick] = []
        taken, her = set(), leaver
        while not swap or (her is not leaver and her.agent):
            if not (hers := self._claims.get(_name(her))) or _keeps(hers, her):
                half = f"{quoted(_name(her))} gives up {quoted(her.item)}, and gets nothing for it"
                raise _FaultError("swaps", claim, half)
            swap.append(self._pick(claim := hers, her))
            if (her := swap[-1].taken) in taken:
                raise _FaultError("items", claim, f"{quoted(her.item)} leaves twice")
            taken.add(her)
        if self._longest and len(swap) > self._longest:
            raise _FaultError("swaps", claim, f"it ends a swap of {len(swap):,}, over `longest`")
        return swap

    def _pick(self, claim: Claim, her: Listing) -> Pick:
        assert her.agent
        fields, item, now_us = claim.fields, claim.fields["item"], self.market.clock_us
        found: list[tuple[int, Listing, Routes]] = []
        for other in (candidates := self._candidates(claim)):
            if other.is_vacancy or other.person != her.person:
                groups = self._groups[her.person]
                routes = routes_to(other.labels, her.agent.ranking, her.item, groups)
                found += [(rank, other, routes) for rank in routes.by_rank]
        if not candidates and self._expiries.get(item, now_us) < now_us:
            raise _expired(claim, self._expiries[item])
        if not candidates:
            raise _FaultError("items", claim, f"{quoted(item)} was not there when she left")
        if not found:
            raise _FaultError("IR", claim, f"{quoted(item)} is none of her options")
        found.sort(key=lambda each: each[0])
        found = [each for each in found if each[0] == _number(fields.get("rank"))] or found
        rank, other, routes = found[0]
        if other.expires_at_us is not None and other.expires_at_us < (_time_of(claim) or now_us):
            raise _expired(claim, other.expires_at_us)
        if any(each[1] is not other for each in found):
            self.unsure.add(item)
        ranks = [rank] if "rank" in fields else routes.by_rank
        options = [route for each in ranks for route in routes.by_rank[each]]
        self.routes[her.agent.name] = (
            her.person,
            options,
            routes.are_all and item not in self.unsure,
        )
        return Pick(her, other, rank)

    def _candidates(self, claim: Claim) -> list[Listing]:
        """Of those that nothing tells apart, only the oldest."""
        fields = claim.fields
        if owner := fields.get("owner"):
            listing = self.market.offers.of_agent.get(owner)
            return [listing] if listing and listing.item == fields["item"] else []
        alike: dict[object, Listing] = {}
        for _, each in sorted(self._listed[fields["item"]].items()):
            if each.is_vacancy or "owner" not in fields:
                alike.setdefault((each.agent, each.tags, each.expires_at_us), each)
        return list(alike.values())


def audit_swaps(
    recording: Recording, claims: Sequence[Claim], on_rejected: OnRejected
) -> tuple[list[Finding], int]:
    """The findings, and the number of agents with a decision. A decision may be repeated."""
    faults: dict[str, list[str]] = {check: [] for check in CHECKS}
    by_agent: dict[str, Claim] = {}
    for claim in claims:
        if by_agent.setdefault(name := claim.fields["agent"], claim).fields != claim.fields:
            faults["items"].append(f"{claim.place}: {quoted(name)} has two different decisions")
    rule = _Claimed(recording, by_agent)
    made = recording.decide(rule.market, on_rejected)
    if not by_agent.keys().isdisjoint(rule.market.present):
        made += rule.market.apply(CLOSE) or []
    found = [*_differences(made, by_agent, rule.faults, faults["items"])]
    is_unsure = bool(found) and found[0].item in rule.unsure and not faults["items"]
    for fault in found:
        faults[fault.check].append(fault.text)
    unsettled = _check_groups(rule, {d.agent for d in made if d.swap}, faults["groups"])
    findings = [of_faults(check, text, faults[check]) for check, text in CHECKS.items()]
    for place, (check, verdict, *_) in enumerate(findings):
        if verdict == "broken" and is_unsure:
            why = f"the decisions do not say which {quoted(found[0].item)} was taken"
            findings[place] = finding(check, "undecided", why, *faults[check][:1])
        elif check == "groups" and verdict == "holds" and unsettled:
            why = f"the routes of {quoted(unsettled[0])} cannot be told from the decisions"
            findings[place] = finding(check, "undecided", why)
    return findings, len(by_agent)


def _differences(
    made: list[Decision],
    claims: dict[str, Claim],
    refused: dict[str, _FaultError],
    unmatched: list[str],
) -> Iterator[_FaultError]:
    arrived = {decision.agent for decision in made}
    for name, claim in claims.items():
        if name not in arrived:
            unmatched.append(f"{claim.place}: {quoted(name)} never arrived")
    for decision in made:
        if decision.agent not in claims:
            unmatched.append(f"{quoted(decision.agent)} left with no decision")
        elif decision.agent in refused:
            yield refused[decision.agent]
        else:
            yield from _wrong_fields(claims[decision.agent], decision)


def _wrong_fields(claim: Claim, decision: Decision) -> Iterator[_FaultError]:
    """One with a `seq` is taken to be complete."""
    unset = dict.fromkeys(_LEFT_OUT_IF_UNSET)
    true = unset | json.loads(decision.to_json())
    given = (unset if "seq" in claim.fields else {}) | claim.fields
    if (at_us := _time_of(claim)) is not None:
        given["at"] = format_time(at_us)
    for key in ("item", "owner", "offered", "seq", "at", "rank", *_LEFT_OUT_IF_UNSET):
        if key in given and (given[key] or None) not in (true[key], str(true[key])):
            text = (
                f"`{key}` is {json.dumps(given[key])[:80]}, but by the log {json.dumps(true[key])}"
            )
            yield _FaultError(_CHECK_OF_FIELD.get(key, "fields"), claim, text)


def _check_groups(rule: _Claimed, traded: set[str], faults: list[str]) -> list[str]:
    """Returns the persons for whom it cannot be found out."""
    by_person: defaultdict[str, dict[str, tuple[list[Route], bool]]] = defaultdict(dict)
    for agent, (person, routes, are_all) in rule.routes.items():
        if agent in traded:
            by_person[person][agent] = routes, are_all
    unsettled = []
    for person, trades in by_person.items():
        if not (verdict := can_share_out([routes for routes, _ in trades.values()])):
            if verdict is None or not all(are_all for _, are_all in trades.values()):
                unsettled.append(person)
            else:
                who = examples(agent for agent, (routes, _) in trades.items() if all(routes))
                faults.append(f"a group of {quoted(person)} gave more than one item, among {who}")
    return unsettled


def _name(listing: Listing) -> str:
    assert listing.agent
    return listing.agent.name


def _keeps(claim: Claim, her: Listing) -> bool:
    fields = claim.fields
    return bool(fields["item"] == her.item and fields.get("owner", _name(her)) == _name(her))


def _expired(claim: Claim, expires_at_us: int) -> _FaultError:
    text = f"{quoted(claim.fields['item'])} had expired at {format_time(expires_at_us)}"
    return _FaultError("expiry", claim, text)


def _number(value: Any) -> int:
    return int(value) if str(value).isdecimal() and len(str(value)) < 20 else 0


def _time_of(claim: Claim) -> int | None:
    with suppress(KeyError, ValueError):
        return parse_time(claim.fields["at"])
    return None
