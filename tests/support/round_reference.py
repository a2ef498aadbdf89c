"""Rounds and bundles, word for word, with the best sets of swaps by exhaustive search.

It adds to board_reference.py, and shares no code with the product either. A pick is an agent, what
she takes, its rank, and the groups on the way. A loop is a list of picks: a cycle or a chain.
"""

import math

from tests.support.board_reference import Board
from tests.support.swap_reference import NOTHING, Refused

AIMS = ("trades", "people", "ranks")


def values_of(picks):
    persons = {her.person for her, *_ in picks}
    return {"trades": len(picks), "people": len(persons), "ranks": sum(p[2] for p in picks)}


def merit(values, aims):
    """More is better."""
    return [-values[aim] if aim == "ranks" else values[aim] for aim in aims]


class Rounds(Board):
    def __init__(self, opening):
        super().__init__(opening)
        self.bundle_of = {}  # by agent

    # Bundles

    def members(self, name):
        return [h for h in self.agents() if self.bundle_of.get(h.agent, {}).get("name") == name]

    def before_listing(self, event, person):
        bundle = event.get("bundle")
        mates = self.members(bundle["name"]) if bundle else []
        fields = super().before_listing(event, person)
        if mates and (self.bundle_of[mates[0].agent] != bundle or len(mates) == bundle["size"]):
            raise Refused("conflicting_bundle")
        if bundle:
            self.bundle_of[event["agent"]] = bundle
        return fields

    def options(self, her):
        """Outside a round."""
        options = [] if her.agent in self.bundle_of else super().options(her)
        return [each for each in options if each[1].agent not in self.bundle_of]

    def picks_of(self, her):
        """In a round. Of the entries that give the same thing in the same way, the first counts."""
        ranks = {}
        for rank, other, route in super().options(her):
            ranks.setdefault((other, route), rank)
        return [(her, other, rank, route) for (other, route), rank in ranks.items()]

    # The rules of a round

    def may_gain_both(self, one, other):
        (her, first), (she, second) = one[:2], other[:2]
        if not self.calendars or her.person != she.person or NOTHING in (first.item, second.item):
            return True
        return first.item != second.item and not self.clash(first.slots, second.slots)

    def suits_bundle(self, her, trading, gains):
        """`trading` has the names of all who trade, and `gains` what some of them take."""
        if not (bundle := self.bundle_of.get(her.agent)):
            return True
        mates = self.members(bundle["name"])
        if sum(mate.agent in trading for mate in mates) < bundle["size"]:
            return False
        if "same" not in bundle:
            return True
        shared = set.intersection(*(set(gains[mate].tags) for mate in mates if mate in gains))
        return any(tag.startswith(bundle["same"]) for tag in shared)

    def is_allowed(self, loop, is_chain):
        persons = {her.person for her, *_ in loop}
        if len(loop) > self.longest and (self.within or not is_chain):
            return False
        return not self.calendars or len(persons) == len(loop)

    # Checking `takes`

    def free_copies(self, item):
        held = self.held()
        return [x for x in self.listings if not x.agent and x.item == item and x not in held]

    def as_takes(self, picks):
        """Each in full."""
        takes = []
        for her, other, _, route in picks:
            take = {"agent": her.agent, "item": other.item, "through": [name for _, name in route]}
            if other.agent:
                takes.append(take | {"owner": other.agent})
            else:
                takes.append(take | {"copy": self.free_copies(other.item).index(other) + 1})
        return takes

    def pick_for(self, take, earlier, trading):
        """None if it breaks a rule."""
        her = next((each for each in self.agents() if each.agent == take["agent"]), None)
        if her is None or any(her is pick[0] for pick in earlier):
            return None
        if "owner" in take:
            named = [x for x in self.agents() if x.agent == take["owner"] and x.agent in trading]
            named = [x for x in named if x.item == take.get("item", x.item) and "copy" not in take]
        else:
            named = self.free_copies(take.get("item"))
            named = named[take["copy"] - 1 : take["copy"]] if "copy" in take else named
        route = tuple((her.person, name) for name in take.get("through", ()))
        used = {each for _, other, _, way in earlier for each in (other, *way)}
        hers = {p[1]: p for p in self.picks_of(her) if p[3] == route}
        pick = next((hers[x] for x in named if x in hers and used.isdisjoint({x, *route})), None)
        if pick is None or not all(self.may_gain_both(pick, each) for each in earlier):
            return None
        gains = {each[0]: each[1] for each in (*earlier, pick)}
        return pick if self.suits_bundle(her, trading, gains) else None

    def read(self, takes):
        """The picks, and the number of the first entry that breaks a rule, or None."""
        picks, trading = [], {take["agent"] for take in takes}
        for take in takes:
            if (pick := self.pick_for(take, picks, trading)) is None:
                break
            picks.append(pick)
        for number, pick in enumerate(picks, 1):
            loop = loop_of(pick, picks)
            if loop and not self.is_allowed(loop, not loop[-1][1].agent):
                return picks, number
        return picks, len(picks) + 1 if len(picks) < len(takes) else None

    # Carrying them out

    def swaps_of(self, picks):
        """In the order of their first takes. A bundle's loops follow the one that mentions it."""
        swaps = []
        for first in picks:
            if any(first in swap for swap in swaps):
                continue
            swaps.append(swap := loop_of(first, picks))
            for her, *_ in swap:
                bundle = self.bundle_of.get(her.agent)
                for pick in picks if bundle else ():
                    if pick[0] in self.members(bundle["name"]) and pick not in swap:
                        swap += loop_of(pick, picks)
        return swaps

    def hold_round(self, event):
        picks, false_entry = self.read(event["takes"])
        if false_entry:
            raise Refused("invalid_takes")
        for swap in self.swaps_of(picks):
            if min(her.departs for her, *_ in swap) <= event.get("until", math.inf):
                self.start(swap)

    def act(self, event):
        (self.hold_round if event["type"] == "round" else super().act)(event)

    # The search

    def uses(self, pick, picks):
        """What no other pick may use too. Two that rule each other out both use their pair."""
        her, other, _, route = pick
        rivals = [each for she in picks if she is not her for each in picks[she]]
        groups = [group for group in route if any(group in each[3] for each in rivals)]
        pairs = [frozenset([pick[:2], x[:2]]) for x in rivals if not self.may_gain_both(pick, x)]
        return frozenset(groups + pairs + [other] * (not other.agent))

    def marks(self, pick):
        """That she trades, and with which tags if her bundle must share one."""
        same = self.bundle_of.get(pick[0].agent, {}).get("same")
        return {pick[0], (pick[0], *(x for x in pick[1].tags if same and x.startswith(same)))}

    def all_loops(self):
        picks = {her: self.picks_of(her) for her in self.agents()}
        uses = {pick: self.uses(pick, picks) for hers in picks.values() for pick in hers}
        has_chains = any(not pick[1].agent for pick in uses)
        paths, loops = [((her, her, frozenset()), frozenset(), []) for her in picks], _Best()
        while paths:
            shorter, paths = list(paths), _Best()
            for (first, last, marks), used, path in shorter:
                for pick in picks[last]:
                    other, longer, more = pick[1], [*path, pick], marks | self.marks(pick)
                    is_chain = has_chains and other is not first
                    if not used.isdisjoint(uses[pick]) or not self.is_allowed(longer, is_chain):
                        continue
                    if other is first or not other.agent:
                        loops.add(more, used | uses[pick], longer)
                    elif other not in marks:
                        paths.add((first, other, more), used | uses[pick], longer)
        return list(loops)

    def all_answers(self):
        """For each count of trades and of people that is possible, picks with the least ranks."""
        loops, sets, answers = self.all_loops(), [(frozenset(), frozenset(), [])], _Best()
        for her in self.agents():
            hers, loops = [x for x in loops if her in x[0]], [x for x in loops if her not in x[0]]
            still_wanted = frozenset().union(*(uses for _, uses, _ in loops))
            smaller, sets = list(sets), _Best()
            for marks, used, picks in smaller:
                sets.add(marks, used & still_wanted, picks)
                for more, uses, loop in hers if her not in marks else ():
                    if marks.isdisjoint(more) and used.isdisjoint(uses):
                        sets.add(marks | more, (used | uses) & still_wanted, picks + loop)
        for _, _, picks in sets:
            gains, values = {her: other for her, other, *_ in picks}, values_of(picks)
            trading = {her.agent for her in gains}
            if all(self.suits_bundle(her, trading, gains) for her in gains):
                answers.add((values["trades"], values["people"]), frozenset(), picks)
        return [picks for _, _, picks in answers]


class _Best(dict):
    """Lists of picks. Of two with the same key, one that needs no more of anything will do."""

    def add(self, key, used, picks):
        ranks, known = sum(pick[2] for pick in picks), self.get(key, [])
        if not any(each[0] <= ranks and each[1] <= used for each in known):
            rest = [each for each in known if not (ranks <= each[0] and used <= each[1])]
            self[key] = [*rest, (ranks, used, picks)]

    def __iter__(self):
        return ((key, used, picks) for key, known in self.items() for _, used, picks in known)


def loop_of(pick, picks):
    """A cycle begins with `pick`, and a chain with her whose item it frees. None if it is cut."""
    of_taker = {each[0]: each for each in picks}
    of_taken = {each[1]: each for each in picks}
    loop = [pick]
    while (other := loop[-1][1]).agent:
        if other is pick[0]:
            return loop
        if other not in of_taker:
            return None
        loop.append(of_taker[other])
    while loop[0][0] in of_taken:
        loop.insert(0, of_taken[loop[0][0]])
    return loop
