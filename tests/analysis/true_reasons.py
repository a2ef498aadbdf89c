"""Every reason that would be true, by the reference, which shares no code with `explain`."""

import re
from functools import cache

from tests.analysis.true_stays import written
from tests.support.board_reference import Board, strike_of
from tests.support.swap_reference import NOTHING, Reference

_FELL = {"lapsed": "lapsed", "declined": "declined_for_all"}


class Witness(Board):
    """As each agent chooses, it notes each (item, reason, words of its text) that holds."""

    def __init__(self, opening):
        super().__init__(opening)
        self.truths, self.seen = {}, {}  # by agent: those, and how many listings had come
        self.ever, self.came, self.went = [], {}, {}
        self.refusals, self.passed, self.was_ahead, self.event = {}, {}, {}, {}
        self.retagged = set()
        self.is_closing, self.searched = False, None

    def play(self, event):
        self.event = event
        return super().play(event)

    def enter(self, event, **fields):
        self.ever.append(listing := super().enter(event, **fields))
        self.came[listing.age] = self.clock
        return listing

    def rank(self, her, event):
        if set(event.get("tags", her.tags)) != set(her.tags):
            self.retagged.add((her.item, "untagged", f"change of tags on {written(self.clock)}"))
        super().rank(her, event)

    def swap_from(self, leaver):
        self.searched = super().swap_from(leaver)
        return self.searched

    def start(self, swap):
        self.choose(swap, by_waitlist=swap is not self.searched)
        super().start(swap)

    def make(self, swap, **more):
        if self.is_chain:
            self.choose(swap)
        for her, other, _, _ in swap:
            how = "gave up" if other.item == NOTHING else "took"
            self.went[other.age] = f"{her.person} {how}", self.clock
            for name in self.was_ahead[her.agent]:
                self.passed.setdefault(name, []).append((other.item, self.clock))
        super().make(swap, **more)

    def decide(self, her, other, rank, **more):
        if other is her:
            how = "withdrew" if more.get("withdrawn") else "stopped"
            how = "stopped asking" if her.item == NOTHING else how
            self.went[her.age] = f"{her.person} {how}", self.clock
        super().decide(her, other, rank, **more)

    def keep(self, her):
        if not (self.is_closing and self.within):
            self.choose([(her, her, None, ())])
        super().keep(her)

    def close(self):
        self.is_closing = True
        for her in self.agents() if self.within else ():
            self.choose([(her, her, None, ())])
        super().close()

    def fall(self, number, cause, strikes=lambda her: False):
        for her, other, _, _ in self.open[number].swap:
            if strikes(her):
                is_hers = cause == "declined" and "agent" in self.event
                how = "declined" if is_hers else _FELL[cause]
                self.refusals[her.agent, strike_of(other)] = other.item, how, f"Proposal {number} "
        super().fall(number, cause, strikes)

    def choose(self, swap, by_waitlist=False):
        line, used = self.agents(), set()
        for size, (her, taken, _, route) in enumerate(swap, 1):
            self.was_ahead[her.agent] = [each.agent for each in line[line.index(her) + 1 :]]
            self.seen[her.agent] = self.ages
            truths = self.truths[her.agent] = {*self.of_her_past(her)}
            named = [entry for each in self.lists_of(her) for entry in each]
            for other in self.listings:
                if not any(map(other.matches, named)):
                    continue
                found = self.of_listing(her, other, swap[0][0], used, size)
                truths |= {(other.item, *each) for each in found}
                if by_waitlist and other.agent:
                    truths.add((other.item, "waitlist", ""))
            used |= {taken, *route}
            for person, name in self.groups:
                if person == her.person and (group := (person, name)) in self.held():
                    is_own = self.held()[group] == self.held().get(her)
                    truths.add((f"one:{name}", "closed" if is_own else "held", ""))
                elif person == her.person and (group in used - {*route} or group in self.spent):
                    truths.add((f"one:{name}", "spent", ""))

    def lists_of(self, her):
        return [her.ranking, *(each for (p, _), each in self.groups.items() if p == her.person)]

    def of_her_past(self, her):
        yield from (self.refusals[her.agent, strike] for strike in her.strikes)
        for item, at in self.passed.get(her.agent, ()):
            yield item, "taken_ahead", written(at)
        there = {each.age for each in self.listings}
        for other in (each for each in self.ever if each.age not in there):
            if other.age in self.went:
                how, at = self.went[other.age]
                yield other.item, "gone", f"{how} .* on {written(at)}"
            elif other.item == NOTHING:
                yield other.item, "gone", f"{other.person} got an item from someone else"
            else:
                yield other.item, "gone", "was withdrawn"
                if other.expires < self.clock:
                    yield other.item, "expired", written(other.expires)
        # What she lost may also be what she could never have had.
        for other in self.ever:
            yield from ((other.item, *each) for each in self.by_her_list(her, other))

    def by_her_list(self, her, other):
        if other.person == her.person:
            yield "own_person", ""
        if other.item == her.item:
            yield "own_item", ""
        lists = self.lists_of(her)
        if any(other.matches(e[4:]) for each in lists for e in each if e.startswith("not:")):
            yield "struck", ""

    def of_listing(self, her, other, leaver, used, size):
        held = self.held()
        yield from self.by_her_calendar(her, other)
        if other in used:
            yield "in_swap", ""
        elif other in held and held[other] != held.get(her):
            yield "held", ""
        elif self.within and self.is_closing and her in held:
            yield "closed", f"[Pp]roposal {held[her]} "
        elif self.within and other.expires <= self.clock:
            yield "too_late", f"as it expired on {written(other.expires)}"
        elif not self.is_chain:
            yield from self.by_the_swap(her, other, leaver, used | {other}, size)

    def by_her_calendar(self, her, other):
        if not self.calendars:
            return
        hers = [(item, slots, None) for item, slots in self.bookings.get(her.person, {}).items()]
        hers += [(each.item, each.slots, number) for number, each in self.promised(her.person)]
        for item, slots, number in hers:
            if item == other.item:
                yield "already_hers", f"proposal {number} was to" if number else "calendar"
            elif item != her.item and self.clash(slots, other.slots):
                which = f", which proposal {number} was" if number else " in .* calendar"
                yield "clash", f"clashed with {item}{which}"

    def by_the_swap(self, her, other, leaver, used, size):
        """Each limit is to blame only if the swap can end once it is lifted."""
        longest, expires, calendars = self.longest, her.expires, self.calendars
        persons = [x.person for x in used | {leaver} if getattr(x, "agent", None)]
        if calendars and len(set(persons)) < len(persons):
            yield "person_twice", ""
        her.expires, self.options = float("inf"), cache(self.options)
        steps = self.fewest_steps(leaver, other, used)
        is_near = steps is not None and size + steps <= longest
        is_possible = is_near and self.can_end(leaver, other, used, size)
        her.expires = expires
        del self.options
        if self.within and expires <= self.clock and steps is not None:
            yield "too_late", f"as {her.person}'s own offer expired on {written(expires)}"
        if self.within and self.is_closing and steps is not None:
            yield "closed", "market had closed"
        if self.most_trades and steps is not None:
            yield "fewer_trades", ""
        elif is_possible:
            if any(route for _, x, route in Reference.options(self, her) if x is other):
                yield "no_swap", "two items from a group"
                yield "person_twice", ""
        elif steps is None:
            yield "no_swap", "something acceptable"
        elif size + steps > longest:
            yield "too_long", f"{size + steps} people"
        else:
            yield ("person_twice", "") if calendars else ("no_swap", "two items from a group")


def witness_of(events):
    """It plays only those that are accepted, and then its notes need never be taken back."""
    judge, witness = Board(events[0]), Witness(events[0])
    for event in events[1:]:
        if judge.play(event).status == "accepted":
            witness.play(event)
    return witness


def false_reasons(witness, answer):
    """Those of an explanation, as JSON, that the reference does not bear out."""
    name = answer["agent"]
    later = [each for each in witness.ever if each.age >= witness.seen.get(name, 0)]
    truths = {(x.item, "not_arrived", written(witness.came[x.age])) for x in later}
    her = next(each for each in witness.ever if each.agent == name)
    truths |= {(x.item, *each) for x in later for each in witness.by_her_list(her, x)}
    truths |= witness.truths.get(name, set()) | witness.retagged
    for entry in answer["entries"]:
        for each in entry.get("matches", [entry | {"item": entry["entry"]}]):
            if each["reason"] == "never_arrived":
                others = [x for x in witness.ever if x.agent != name]
                is_true = not any(x.matches(each["item"]) for x in others)
            elif each["reason"] == "none_there":
                is_true = True  # true_stays.py checks it
            else:
                claim, text = (each["item"], each["reason"]), each["text"]
                is_true = any(t[:2] == claim and re.search(t[2], text) for t in truths)
            if not is_true:
                yield each
