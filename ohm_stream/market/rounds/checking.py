"""Checks a round's `takes` against every rule, and sorts them into swaps."""

from collections.abc import Sequence
from typing import Final

from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Taking
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.swaps.offers import Offers
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.calendar import Calendar
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Group, Listing, Node, Pick, group_label

# A take without `copy` passes over no more vacancies than this, so that a check stays linear.
_COPIES_TRIED: Final = 100


def swaps_in(takes: Sequence[Taking], offers: Offers, settings: MarketSettings) -> list[list[Pick]]:
    """In the order in which `takes` first mention them. Raises `Rejected`."""
    return _Check(takes, offers, settings).swaps()


class _Check:
    """A take is known by its position. A cycle or a chain is known by its first take."""

    def __init__(self, takes: Sequence[Taking], offers: Offers, settings: MarketSettings) -> None:
        self._offers, self._settings = offers, settings
        self._position_of = {takes[k]["agent"]: k for k in reversed(range(len(takes)))}
        self._at = 0
        self._used: dict[Node, int] = {}  # the take that took each listing or group
        self._vacancies: dict[str, list[Listing]] = {}  # by name, the oldest last
        self._gained: dict[str, Calendar] = {}  # by person
        self._members: dict[str, list[int]] = {}  # the takes of each bundle
        self._shared: dict[str, list[str]] = {}  # the tags that each bundle's takes have so far
        self._takes = takes
        self._picks: list[Pick] = []

    def swaps(self) -> list[list[Pick]]:
        try:
            for take in self._takes:
                self._picks.append(self._pick(take))
                self._at += 1
        except Rejected:
            self._check_whole_swaps()  # a fault among the earlier takes comes first
            raise
        self._check_whole_swaps()
        swaps, seen = [], set()
        for first in range(len(self._picks)):
            swap: list[Pick] = []
            tied = [first]
            for position in tied:
                for each in () if position in seen else self._cycle_or_chain(position):
                    seen.add(each)
                    swap.append(pick := self._picks[each])
                    if pick.taker.bundle:
                        tied += self._members.pop(pick.taker.bundle.name, ())
            if swap:
                swaps.append(swap)
        return swaps

    def _fault(self, problem: str, cure: str) -> Rejected:
        return Rejected("invalid_takes", f"takes, entry {self._at + 1:,}: {problem}: {cure}")

    def _pick(self, take: Taking) -> Pick:
        her = self._agent(take["agent"])
        if (first := self._position_of[take["agent"]]) != self._at:
            problem = f"{quoted(take['agent'])} has a take in entry {first + 1:,} already"
            raise self._fault(problem, "leave one of the two out")
        through = tuple([self._group(her, group) for group in take.get("through", ())])
        taken = self._owned(take) if "owner" in take else self._vacancy(take, her, through)
        if not (rank := _rank(her, through, taken)) or not self._offers.board.allows(her, taken):
            why, cure = self._veto(her, taken) if rank else _not_ranked(her, through, taken)
            if "owner" not in take and "copy" not in take and self._vacancies[taken.item][1:]:
                cure += ". To pick among the vacancies of that name, give `copy`"
            problem = f"{quoted(take['agent'])} cannot take {quoted(taken.item)}, since {why}"
            raise self._fault(problem, cure)
        for node in (*through, taken):
            if node in self._used:
                used = f"the group {quoted(node.name)}" if isinstance(node, Group) else ""
                used = used or quoted(taken.item)
                problem = f"entry {self._used[node] + 1:,} has taken {used} already"
                raise self._fault(problem, "give her another option, or leave one take out")
            self._used[node] = self._at
        if self._settings.calendars and taken.item != NOTHING:
            self._gain(her.person, taken)
        if her.bundle:
            self._check_bundle(her, taken)
        return Pick(her, taken, rank, through)

    def _agent(self, name: str) -> Listing:
        if (listing := self._offers.of_agent.get(name)) is None:
            cure = "check the spelling, or leave her swap out if she has left"
            raise self._fault(f"{quoted(name)} is not present", cure)
        if (number := self._offers.holder(listing)) is not None:
            cure = "leave her swap out, or decline that proposal first"
            raise self._fault(f"{quoted(name)} is held for proposal {number}", cure)
        return listing

    def _group(self, her: Listing, name: str) -> Group:
        for group in self._offers.board.everything.matches.get(group_label(her.person, name), ()):
            assert isinstance(group, Group)
            return group
        problem = f"the group {quoted(name)} is spent, is held, or is in no list of hers"
        raise self._fault(problem, "give another way to the item in `through`")

    def _owned(self, take: Taking) -> Listing:
        taken = self._agent(owner := take["owner"])
        if take.get("item", taken.item) != taken.item or "copy" in take:
            problem = f"offers {quoted(taken.item)}, and nothing else"
            cure = "give `owner` alone for her listing, or `item` with no owner for a vacancy"
        elif owner == take["agent"]:
            problem, cure = "takes her own listing", "leave out those who do not trade"
        elif owner not in self._position_of:
            problem = "would be left with nothing"
            cure = "add a take for her, so that the swap ends in a cycle or at a vacancy"
        else:
            return taken
        raise self._fault(f"{quoted(owner)} {problem}", cure)

    def _vacancy(self, take: Taking, her: Listing, through: Sequence[Group]) -> Listing:
        if "item" not in take:
            raise self._fault("it takes nothing", "give `owner`, or `item` for a vacancy")
        item, board = take["item"], self._offers.board
        if not (named := board.vacant.matches.get(item)):
            cure = "leave her swap out if it is held or gone, or give `owner` for someone's listing"
            raise self._fault(f"no free vacancy is named {quoted(item)}", cure)
        if len(named) < take.get("copy", 1):
            problem = f"the free vacancies named {quoted(item)} have no copy {take['copy']:,}"
            raise self._fault(problem, f"give a `copy` of at most {len(named):,}, or leave it out")
        found = named[take.get("copy", 1) - 1]
        if "copy" not in take:
            found = self._oldest_copy(item, her, through) or found
        assert isinstance(found, Listing)
        return found

    def _oldest_copy(self, item: str, her: Listing, through: Sequence[Group]) -> Listing | None:
        """The oldest that is left among her options, or else any that is left."""
        board, vetoes = self._offers.board, self._offers.board.vetoes
        if (left := self._vacancies.get(item)) is None:
            named = [x for x in reversed(board.vacant.matches[item]) if isinstance(x, Listing)]
            left = [each for each in named if not (vetoes and vetoes.is_too_late(each))]
            self._vacancies[item] = left
        place = len(left)
        while place > max(0, len(left) - _COPIES_TRIED):
            if (each := left[place := place - 1]) in self._used:
                del left[place]
            elif _rank(her, through, each) and board.allows(her, each):
                return each
        return left[-1] if left else None

    def _veto(self, her: Listing, taken: Listing) -> tuple[str, str]:
        """Why she cannot take what she has ranked, and the cure."""
        vetoes, cure = self._offers.board.vetoes, "give her another option"
        assert vetoes
        if vetoes.is_too_late(her) or vetoes.is_too_late(taken):
            what = "her own item" if vetoes.is_too_late(her) else "it"
            return f"{what} expires now, too soon to be confirmed", "leave this swap out"
        if (calendar := vetoes.calendars.get(her.person)) and taken.item in calendar.items:
            return "her calendar has it already", cure
        if not vetoes.has_room(her, taken.slots):
            return "it clashes with her calendar", cure
        if not vetoes.can_take(her):
            return "she is at the limit on strikes", "have her rerank, or leave this swap out"
        return "she has struck it", f"{cure}, or have her rerank"

    def _gain(self, person: str, taken: Listing) -> None:
        if (gained := self._gained.get(person)) is None:
            gained = self._gained[person] = Calendar(self._settings.gap_us)
        other = taken.item if taken.item in gained.items else gained.clash(taken.slots, "")
        if other is not None:
            problem = f"{quoted(person)} takes {quoted(other)} too, which clashes with this"
            raise self._fault(problem, "leave one of the two swaps out")
        gained.add(taken.item, taken.slots)

    def _check_bundle(self, her: Listing, taken: Listing) -> None:
        assert her.bundle
        name, size, same = her.bundle
        if name not in self._members:
            agents = [x.agent.name for x in self._offers.bundles[name].values() if x.agent]
            positions = [self._position_of[each] for each in agents if each in self._position_of]
            if len(agents) < size:
                problem = f"bundle {quoted(name)} has only {len(agents)} of its {size} listings"
                raise self._fault(problem, "leave it out until the rest have arrived")
            if len(positions) < size:
                problem = (
                    f"only {len(positions)} of the {size} in bundle {quoted(name)} would trade"
                )
                raise self._fault(problem, "give a take to all of them, or to none")
            self._members[name] = sorted(positions)
        if same is not None:
            tags = [tag for tag in taken.tags if tag.startswith(TAG + same)]
            self._shared[name] = [tag for tag in self._shared.get(name, tags) if tag in tags]
            if not self._shared[name]:
                problem = f"bundle {quoted(name)} would share no tag that begins {quoted(same)}"
                raise self._fault(problem, "give all its members items that do")

    def _cycle_or_chain(self, position: int) -> list[int]:
        """A cycle begins with this take, and a chain with her whose item it frees.

        It stops short of any take that has not been checked.
        """
        picks, first = self._picks, position
        while (before := self._used.get(picks[first].taker, len(picks))) < len(picks):
            if (first := before) == position:
                break
        positions = [first]
        while (owner := picks[positions[-1]].taken.agent) is not None:
            if (following := self._position_of[owner.name]) == first or following >= len(picks):
                break
            positions.append(following)
        return positions

    def _check_whole_swaps(self) -> None:
        settings = self._settings
        seen: set[int] = set()
        for position in range(len(self._picks) if settings.longest else 0):
            if position in seen:
                continue
            seen.update(positions := self._cycle_or_chain(position))
            self._at, picks = position, [self._picks[each] for each in positions]
            if picks[-1].taken is picks[0].taker:
                self._check_whole("cycle", picks, settings.longest)
            elif picks[-1].taken.is_vacancy:
                self._check_whole("chain", picks, settings.longest_chain)

    def _check_whole(self, kind: str, picks: list[Pick], longest: int | None) -> None:
        if longest and len(picks) > longest:
            cure = f"shorten it to {longest:,}, which is the market's longest"
            raise self._fault(f"its {kind} has {len(picks):,} agents", cure)
        vetoes = self._offers.board.vetoes
        if vetoes and vetoes.has_calendars and (person := vetoes.used_twice(picks)):
            cure = "give each a swap of its own, as a market with calendars must"
            raise self._fault(f"its {kind} has two listings of {quoted(person)}", cure)


def _not_ranked(her: Listing, through: Sequence[Group], taken: Listing) -> tuple[str, str]:
    if taken.is_agent and taken.person == her.person:
        return f"both listings are those of {quoted(her.person)}", "give her someone else's"
    way = "through those groups" if through else "outside her groups" if her.groups else ""
    cure = "give one of her options" + ", with its groups in `through`" * bool(way)
    return f"her ranking does not give it {way}".rstrip(), cure


def _rank(her: Listing, through: Sequence[Group], taken: Listing) -> int:
    """It is 0 unless each list on the way gives the next."""
    way: list[Node] = [her, *through, taken]
    ranks = [way[k].rank_of(way[k + 1]) for k in range(len(way) - 1)]
    return ranks[0] if all(ranks) else 0
