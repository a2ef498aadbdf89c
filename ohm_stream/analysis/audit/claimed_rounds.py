"""Checks each round's swaps by itself, apart from the market's own check.

Where the log has `takes`, those are the swaps. Elsewhere they are read from the claims, since
another scipy may have chosen others, and the solver only says how good they could have been.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from ohm_stream.analysis.audit.board_options import clash
from ohm_stream.analysis.audit.claims import ClaimError
from ohm_stream.analysis.audit.findings import Finding, finding, of_faults
from ohm_stream.analysis.watched_market import StandIn
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.market.errors import quoted
from ohm_stream.market.events import has_takes
from ohm_stream.market.swaps.rounds import RoundMarket, Swaps, values_of
from ohm_stream.market.swaps.together import owner_of
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Listing, Node, Pick

Take = Mapping[str, Any]  # `agent`, `item`, and perhaps `owner` and `rank`
BEST = "best"


class Claimed(NamedTuple):
    claim: Claim
    take: Take


class ClaimedRounds(StandIn):
    market: RoundMarket

    def __init__(self) -> None:
        self._shortfalls: list[str] = []
        self._unjudged: list[str] = []
        self._solved = 0
        self._used: set[Node] = set()  # by the round that is being read
        self._gained: dict[str, list[Listing]] = {}  # in it, by person

    @abstractmethod
    def _upcoming(self) -> Iterable[Claimed]:
        """The next takes, as far as they may be of this moment."""

    @abstractmethod
    def _pick_in_round(self, claimed: Claimed, her: Listing, likely: Pick | None) -> Pick:
        """It uses nothing in `_used`. `likely` is what the round would give her."""

    @abstractmethod
    def _refuse(self, made: Swaps, agents: Sequence[str], fault: ClaimError) -> None:
        """Their swap cannot follow those in the round. Unless it is stored, it may come later."""

    @property
    @abstractmethod
    def _has_guessed(self) -> bool:
        """Whether the true market may have spent other groups, or kept other vacancies."""

    @property
    def _are_in_order(self) -> bool:
        return True

    def in_round(self, due: Swaps) -> Swaps:
        self._used, self._gained = set(), {}
        if has_takes(self.event):
            self._check_stored(due)
            return due
        is_exact = not self._has_guessed
        swaps = self._read(due)
        self._solved += 1
        picks = [pick for swap in swaps for pick in swap]
        if "until" not in self.event:
            self._judge(picks, is_exact)
        elif set(picks) != {pick for swap in due for pick in swap}:
            name = quoted(self.event["id"])
            self._unjudged.append(f"the claims do not show which swaps waited in round {name}")
        return swaps

    def best(self) -> list[Finding]:
        """If any round was solved."""
        if self._unjudged and not self._shortfalls:
            return [finding(BEST, "undecided", self._unjudged[0])]
        text = "no round that lacks `takes` falls short of a proved best"
        return [of_faults(BEST, text, self._shortfalls)] if self._solved else []

    def _check_stored(self, due: Swaps) -> None:
        place = f"round {quoted(self.event['id'])}"
        for number, swap in enumerate(due):
            try:
                for pick in swap:
                    owner = pick.taken.agent.name if pick.taken.agent else None
                    take = {"agent": owner_of(pick.taker), "item": pick.taken.item, "owner": owner}
                    claim = Claim(place, take | {"rank": pick.rank})
                    self._pick(Claimed(claim, claim.fields), pick.taker, pick)
                self._check(swap, Claim(place, {}))
            except ClaimError as fault:
                self._refuse(due[:number], [owner_of(pick.taker) for pick in swap], fault)

    def _read(self, due: Swaps) -> Swaps:
        """Claims do not say where a round ends: at a swap that it cannot have, or at its best."""
        claims, picks = self._claimed_picks(due)
        order = {her: number for number, her in enumerate(claims)}
        taker_of = {p.taken: her for her, p in picks.items() if isinstance(p, Pick)}
        best = None if "until" in self.event else values_of([p for s in due for p in s])
        swaps: Swaps = []
        made: list[Pick] = []
        seen: set[Listing] = set()
        for first, (claim, _) in claims.items():
            if first in seen:
                continue
            members = self._tied_to(first, picks, taker_of)
            seen.update(members)
            hers = [picks[her] for her in sorted(members & order.keys(), key=order.__getitem__)]
            try:
                if fault := next((x for x in hers if isinstance(x, ClaimError)), None):
                    raise fault
                paths = _paths([x for x in hers if isinstance(x, Pick)])
                swap = [p for path in sorted(paths, key=lambda x: order[x[0].taker]) for p in path]
                self._check(swap, claim)
            except ClaimError as fault:
                self._refuse(swaps, [*map(owner_of, members)], fault)
                if self._are_in_order:
                    break
                continue
            if best and self._is_best(made, best):
                break
            swaps.append(swap)
            made += swap
        return swaps

    def _claimed_picks(
        self, due: Swaps
    ) -> tuple[dict[Listing, Claimed], dict[Listing, Pick | ClaimError]]:
        likely = {pick.taker: pick for swap in due for pick in swap}
        claims: dict[Listing, Claimed] = {}
        picks: dict[Listing, Pick | ClaimError] = {}
        for claimed in self._upcoming():
            her = self.market.offers.of_agent.get(claimed.take["agent"])
            if her is None or her in claims:
                if self._are_in_order:
                    break
                continue
            claims[her] = claimed
            try:
                picks[her] = self._pick(claimed, her, likely.get(her))
            except ClaimError as fault:
                picks[her] = fault
        return claims, picks

    def _pick(self, claimed: Claimed, her: Listing, likely: Pick | None) -> Pick:
        pick = self._pick_in_round(claimed, her, likely)
        self._used.update((pick.taken, *pick.through))
        return pick

    def _tied_to(
        self,
        first: Listing,
        picks: Mapping[Listing, Pick | ClaimError],
        taker_of: Mapping[Listing, Listing],
    ) -> set[Listing]:
        members, queue = {first}, [first]
        for her in queue:
            near = [*self.market.offers.bundles[her.bundle.name].values()] if her.bundle else []
            near += [taker_of[her]] if her in taker_of else []
            if isinstance(pick := picks.get(her), Pick) and pick.taken.agent:
                near.append(pick.taken)
            queue += (new := set(near) - members)
            members |= new
        return members

    def _check(self, swap: list[Pick], claim: Claim) -> None:
        for path in _paths(swap):
            self._check_path(path, claim)
        bundles: dict[Any, list[Listing]] = {}
        for pick in swap:
            if pick.taker.bundle:
                bundles.setdefault(pick.taker.bundle, []).append(pick.taken)
        for (name, size, same), taken in bundles.items():
            if len(taken) < size:
                text = f"only {len(taken)} of the {size} in bundle {quoted(name)} would trade"
                raise ClaimError("bundles", claim, text)
            shared = set(taken[0].tags).intersection(*(each.tags for each in taken))
            if same is not None and not any(tag.startswith(f"tag:{same}") for tag in shared):
                text = f"bundle {quoted(name)} shares no tag that begins {quoted(same)}"
                raise ClaimError("bundles", claim, text)
        deadlines = (pick.taker.agent.departs_at_us for pick in swap if pick.taker.agent)
        until_us = self.event.get("until")
        if until_us is not None and not any(x is not None and x <= until_us for x in deadlines):
            text = f"nobody in this swap departs by the `until` of round {quoted(self.event['id'])}"
            raise ClaimError("swaps", claim, text)
        for pick in swap if self.market.settings.calendars else ():
            self._gain(pick.taker.person, pick.taken, claim)

    def _check_path(self, path: list[Pick], claim: Claim) -> None:
        settings, end = self.market.settings, path[-1].taken
        if end.agent and end is not path[0].taker:
            text = f"{quoted(end.agent.name)} gives up {quoted(end.item)}, and gets nothing for it"
            raise ClaimError("swaps", claim, text)
        if (end.agent or settings.has_proposals) and len(path) > (settings.longest or len(path)):
            kind = "cycle" if end.agent else "chain"
            raise ClaimError("swaps", claim, f"it has a {kind} of {len(path):,}, over `longest`")
        if settings.calendars and len({pick.taker.person for pick in path}) < len(path):
            raise ClaimError("clash", claim, "a cycle or chain has two listings of one person")

    def _gain(self, person: str, new: Listing, claim: Claim) -> None:
        gained, gap_us = self._gained.setdefault(person, []), self.market.settings.gap_us
        for old in gained:
            pairs = product(old.slots, new.slots)
            if old.item == new.item or any(clash(*pair, gap_us) for pair in pairs):
                both = f"{quoted(old.item)} and {quoted(new.item)}"
                raise ClaimError("clash", claim, f"the round gives {quoted(person)} both {both}")
        gained += [new] * (new.item != NOTHING)

    def _is_best(self, picks: Sequence[Pick], best: Mapping[str, int]) -> bool:
        assert self.market.last_round
        aims = self.market.last_round.aims
        if len(picks) != best["trades"]:
            return False
        values = values_of(picks)
        return all(values[aim] == best[aim] for aim in aims)

    def _judge(self, picks: Sequence[Pick], is_exact: bool) -> None:
        assert self.market.last_round
        name, values = f"round {quoted(self.event['id'])}", values_of(picks)
        for aim, reached in self.market.last_round.aims.items():
            if values[aim] == reached.value and reached.proved:
                continue
            is_worse = (
                values[aim] > reached.value if aim == "ranks" else values[aim] < reached.value
            )
            if is_worse and reached.proved and is_exact:
                text = f"`{aim}` is {values[aim]:,}, and the proved best is {reached.value:,}"
                self._shortfalls.append(f"{name}: {text}")
            else:
                self._unjudged.append(f"the best for `{aim}` in {name} is not known")
            return


def outside_a_round(claim: Claim, her: Listing) -> ClaimError:
    text = f"{quoted(owner_of(her))} is in a bundle, and no round has this swap"
    return ClaimError("bundles", claim, text)


def _paths(swap: Sequence[Pick]) -> Iterator[list[Pick]]:
    """Its chains, each from her whose item it frees, and then its cycles."""
    pick_of, taken = {pick.taker: pick for pick in swap}, {pick.taken for pick in swap}
    for first in sorted(swap, key=lambda pick: pick.taker in taken):
        path, her = [], first.taker
        while pick := pick_of.pop(her, None):
            path.append(pick)
            her = pick.taken
        if path:
            yield path
