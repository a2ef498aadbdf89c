"""Checks a round's `takes` against every rule, and sorts them into swaps."""

from collections.abc import Sequence

from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Taking
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.swaps.offers import Offers
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.calendar import Calendar
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Group, Listing, Node, Pick, group_label


def swaps_in(takes: Sequence[Taking], offers: Offers, settings: MarketSettings) -> list[list[Pick]]:
    """In the order in which `takes` first mention them. Raises `Rejected`."""
    return _Check(takes, offers, settings).swaps()


class _Check:
    """A take is known by its position. They are checked in order, and then the swaps are."""

    def __init__(self, takes: Sequence[Taking], offers: Offers, settings: MarketSettings) -> None:
        self._offers, self._settings = offers, settings
        self._position_of = {takes[k]["agent"]: k for k in reversed(range(len(takes)))}
        self._at = 0
        self._used: dict[Node, int] = {}  # the take that took each listing or group
        self._vacancies: dict[str, list[Node]] = {}  # by name, the oldest last
        self._gained: dict[str, Calendar] = {}  # by person
        self._picks: list[Pick] = []
        for take in takes:
            self._picks.append(self._pick(take))
            self._at += 1

    def swaps(self) -> list[list[Pick]]:
        swaps, seen = [], set()
        for first in range(len(self._picks)):
            swap: list[Pick] = []
            tied = [first]
            for position in tied:
                if position in seen:
                    continue
                positions = self._cycle_or_chain(position)
                seen.update(positions)
                for each in positions:
                    swap.append(self._picks[each])
                    tied += self._bundle_mates(each)
            if swap:
                swaps.append(swap)
        return swaps

    def _fault(self, problem: str, cure: str) -> Rejected:
        return Rejected("invalid_takes", f"takes, entry {self._at + 1:,}: {problem}: {cure}")

    def _pick(self, take: Taking) -> Pick:
        her, name = self._agent(take["agent"]), quoted(take["agent"])
        if (first := self._position_of[take["agent"]]) != self._at:
            raise self._fault(f"{name} has a take in entry {first + 1:,}", "leave one out")
        through = tuple([self._group(her, group) for group in take.get("through", ())])
        taken = self._owned(take) if "owner" in take else self._vacancy(take, her, through)
        what = quoted(taken.item)
        if not (rank := _rank(her, through, taken)):
            way = "through those groups" if through else "outside her groups"
            cure = "give one of her options, and in `through` any groups that lead to it"
            raise self._fault(f"the ranking of {name} does not give {what} {way}", cure)
        if not self._offers.board.allows(her, taken):
            raise self._fault(f"{name} cannot take {what}", self._veto(her, taken))
        for node in (*through, taken):
            if node in self._used:
                used = f"the group {quoted(node.name)}" if isinstance(node, Group) else what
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
        taken, owner = self._agent(take["owner"]), quoted(take["owner"])
        if take.get("item", taken.item) != taken.item or "copy" in take:
            cure = "give `owner` alone for her listing, or `item` with no owner for a vacancy"
            raise self._fault(f"{owner} offers {quoted(taken.item)}, and nothing else", cure)
        if take["owner"] == take["agent"]:
            raise self._fault(f"{owner} takes her own listing", "leave out those who do not trade")
        if take["owner"] not in self._position_of:
            cure = "add a take for her, so that the swap ends in a cycle or at a vacancy"
            raise self._fault(f"{owner} would be left with nothing", cure)
        return taken

    def _vacancy(self, take: Taking, her: Listing, through: Sequence[Group]) -> Listing:
        """Without `copy`, the oldest that is left among her options."""
        if "item" not in take:
            raise self._fault("it takes nothing", "give `owner`, or `item` for a vacancy")
        item, named = take["item"], self._offers.board.vacant.matches.get(take["item"], [])
        if len(named) < take.get("copy", 1):
            problem = f"{f'only {len(named):,}' if named else 'no'} free vacancy has that name"
            cure = "it may be held or gone. For someone's listing, give `owner`"
            raise self._fault(f"{problem}, {quoted(item)}", cure)
        found = named[take.get("copy", 1) - 1]
        if "copy" not in take:
            if (left := self._vacancies.get(item)) is None:
                left = self._vacancies[item] = named[::-1]
            while left and left[-1] in self._used:
                left.pop()
            for each in reversed(left):
                assert isinstance(each, Listing)
                if each not in self._used:
                    found = each
                    if _rank(her, through, each) and self._offers.board.allows(her, each):
                        break
        assert isinstance(found, Listing)
        return found

    def _veto(self, her: Listing, taken: Listing) -> str:
        vetoes = self._offers.board.vetoes
        assert vetoes
        if vetoes.is_too_late(her) or vetoes.is_too_late(taken):
            return "it or her own item expires now, too soon to be confirmed. Leave this swap out"
        calendar = vetoes.calendars.get(her.person)
        if calendar and (taken.item in calendar.items or not vetoes.has_room(her, taken.slots)):
            return "she has it, or it clashes with her calendar. Give her another option"
        return "she has struck it. Give her another option, or have her rerank"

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
        positions = self._positions_in(name)
        if len(positions) < size:
            problem = f"only {len(positions)} of the {size} in bundle {quoted(name)} would trade"
            raise self._fault(problem, "give a take to all of them, or to none")
        if same is None:
            return
        shared = [tag for tag in taken.tags if tag.startswith(TAG + same)]
        for position in positions:
            if position < self._at:
                shared = [tag for tag in shared if tag in self._picks[position].taken.tags]
        if not shared:
            problem = f"bundle {quoted(name)} would share no tag that begins {quoted(same)}"
            raise self._fault(problem, "give all its members items that do")

    def _positions_in(self, bundle: str) -> list[int]:
        names = [each.agent.name for each in self._offers.bundles[bundle].values() if each.agent]
        return sorted([self._position_of[name] for name in names if name in self._position_of])

    def _bundle_mates(self, position: int) -> list[int]:
        bundle = self._picks[position].taker.bundle
        return self._positions_in(bundle.name) if bundle else []

    def _cycle_or_chain(self, position: int) -> list[int]:
        """A cycle begins with this take, and a chain with her whose item it frees."""
        picks, first = self._picks, position
        while (before := self._used.get(picks[first].taker)) is not None:
            if (first := before) == position:
                break
        positions = [first]
        while (owner := picks[positions[-1]].taken.agent) is not None:
            if (following := self._position_of[owner.name]) == first:
                break
            positions.append(following)
        self._at, settings = position, self._settings
        longest = settings.longest if owner else settings.longest_chain
        if longest and len(positions) > longest:
            problem = f"its {'cycle' if owner else 'chain'} has {len(positions):,} agents"
            raise self._fault(problem, f"shorten it to {longest:,}, which is the market's longest")
        persons: set[str] = set()
        for each in positions if settings.calendars else ():
            if (person := picks[each].taker.person) in persons:
                problem = f"its swap has two listings of {quoted(person)}"
                raise self._fault(problem, "with calendars, give each a swap of its own")
            persons.add(person)
        return positions


def _rank(her: Listing, through: Sequence[Group], taken: Listing) -> int:
    """It is 0 unless each list on the way gives the next."""
    way: list[Node] = [her, *through, taken]
    ranks = [way[k].rank_of(way[k + 1]) for k in range(len(way) - 1)]
    return ranks[0] if all(ranks) else 0
