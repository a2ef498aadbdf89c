"""Each person's groups, for an audit that cannot tell which of them a decision went through.

A spent group that the market has forgotten may give an item again, so routes name each of its lives
apart. Where it is in doubt whether a list still named it, it counts as forgotten.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ohm_stream.analysis.audit.ranking_routes import Route
from ohm_stream.formats.log_start import Start, named_groups
from ohm_stream.mechanisms.swaps.nodes import Listing, group_label, group_named


class ClaimedGroups:
    def __init__(self, may_forget: bool) -> None:
        self._may_forget = may_forget
        self.of: defaultdict[str, dict[str, Sequence[str]]] = defaultdict(dict)  # by person
        # These have lives, by person: those spent at the cut, and by whichever route since.
        self.spent_at_start: defaultdict[str, set[str]] = defaultdict(set)
        self.spent: defaultdict[str, set[str]] = defaultdict(set)
        self._maybe_spent: set[str] = set()
        # These are by label.
        self._named_us: dict[str, int] = {}
        self._forgotten: Counter[str] = Counter()

    def begin_with(self, start: Start) -> None:
        for event in start.listings.values():
            if "groups" in event:
                self.of[event.get("person", event["agent"])].update(event["groups"])
        self._named_us |= start.spent
        for label in start.spent:
            person, life = group_named(label)[0], self._life(label)
            for lives in self.spent_at_start[person], self.spent[person], self._maybe_spent:
                lives.add(life)

    def define(self, person: str, groups: Mapping[str, Sequence[str]], now_us: int) -> None:
        self.of[person].update(groups)
        self._named_us.update({group_label(person, name): now_us for name in groups})

    def as_lives(self, person: str, route: Route) -> Route:
        return frozenset(self._life(group_label(person, name)) for name in route)

    def note_list(self, her: Listing, now_us: int, routes: Iterable[Route] = ()) -> None:
        """It is going, perhaps in a trade by one of these routes."""
        if self._may_forget:
            self._named_us.update(dict.fromkeys(self._named_by(her), now_us))
            self._maybe_spent.update(*routes)

    def forget(self, before_us: int, present: Iterable[Listing]) -> list[str]:
        """Returns their labels."""
        in_use = {label for her in present for label in self._named_by(her)}
        gone = [x for x, at_us in self._named_us.items() if at_us < before_us and x not in in_use]
        for label in gone:
            del self._named_us[label]
        self._forgotten.update(gone)
        return gone

    def _life(self, label: str) -> str:
        return f"{self._forgotten[label]} {label}"

    def _named_by(self, her: Listing) -> Iterator[str]:
        names = [group_named(label)[1] for label in her.groups]
        seen = set(names)
        for name in names:
            yield (label := group_label(her.person, name))
            if self._life(label) not in self._maybe_spent:
                names += (new := set(named_groups(self.of[her.person].get(name, ()))) - seen)
                seen |= new
