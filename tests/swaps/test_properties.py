"""What holds in every market that settles together, read from the log and the decisions alone."""

from collections import Counter
from itertools import groupby

from hypothesis import given, settings
from hypothesis import strategies as st

from ohm_stream import Market, Rejected
from tests.support.seeds import share
from tests.support.swap_markets import random_swap_log

logs = st.builds(random_swap_log, st.randoms(use_true_random=True), st.integers(2, 30))


class Books:
    """What is listed, kept from the accepted events and the decisions."""

    def __init__(self, opening):
        self.longest = int(opening["mechanism"].partition("=")[2] or 10**6)
        self.agents, self.vacancies, self.groups = {}, [], {}
        self.taken_through, self.left = Counter(), []

    def note(self, event):
        if event["type"] == "vacancy":
            self.vacancies.append(event)
        elif "ranking" in event:
            her = self.agents[event["agent"]] = self.agents.get(event["agent"], {}) | event
            self.groups |= {(person_of(her), k): v for k, v in event.get("groups", {}).items()}

    def gives(self, her, entries, other, route=()):
        """Whether the last of `entries` does."""
        labels = {other["item"], *(f"tag:{tag}" for tag in other["tags"])}
        if (entry := entries[-1]).startswith("one:"):
            inner = self.groups[person_of(her), entry[4:]]
            return entry not in route and any(
                self.gives(her, inner[: n + 1], other, (*route, entry)) for n in range(len(inner))
            )
        return entry in labels and not any(f"not:{label}" in entries for label in labels)

    def check_swap(self, swap):
        first, last, at = swap[0], swap[-1], swap[0].at.timestamp()
        assert [d.seq for d in swap] == list(range(first.swap, first.swap + first.swap_size))
        assert [d.owner for d in swap[:-1]] == [d.agent for d in swap[1:]]
        assert last.owner in (first.agent, None)
        assert len(swap) <= self.longest
        assert first.freed == (last.owner is None and first.offered != "(nothing)")
        for d in swap:
            her = self.agents[d.agent]
            entries = her["ranking"][: d.rank]
            others = [self.agents[d.owner]] if d.owner else self.vacancies
            others = [o for o in others if o["item"] == d.item and o.get("expires_at", at) >= at]
            assert any(self.gives(her, entries, other) for other in others), "no option, or expired"
            assert her["item"] not in entries
            assert not d.owner or person_of(others[0]) != person_of(her)
            if entries[-1].startswith("one:"):
                self.taken_through[person_of(her), entries[-1]] += 1
        if first.freed:
            self.vacancies.append(self.agents[first.agent])

    def check(self, decisions):
        for _, part in groupby(decisions, lambda d: d.swap or d.seq):
            if (swap := list(part))[0].swap:
                self.check_swap(swap)
            else:
                assert (swap[0].item, swap[0].owner) == (swap[0].offered, swap[0].agent)
            self.left += swap


def person_of(listing):
    return listing.get("person", listing["agent"])


@settings(max_examples=share(300))
@given(logs)
def test_every_decision_keeps_the_promises(events):
    opening = events[0]
    market = Market(opening["mechanism"], settle=opening["settle"], copies=opening["copies"])
    books, clock = Books(opening), 0
    for event in events:
        try:
            status, decisions = market.apply(event)
        except Rejected:
            continue
        if status == "accepted":
            # Deadlines fire before the event counts. A late one fires at the clock's time.
            clock = max(clock, event.get("at", 0))
            overdue = {a for a, e in books.agents.items() if e.get("departs_at", clock) < clock}
            early = {
                d.swap or d.seq for d in decisions if d.agent in overdue or d.at.timestamp() < clock
            }
            books.check([d for d in decisions if (d.swap or d.seq) in early])
            books.note(event)
            books.check([d for d in decisions if (d.swap or d.seq) not in early])
    assert sorted(d.agent for d in books.left) == sorted(books.agents), "each leaves once"
    assert [d.seq for d in books.left] == list(range(1, len(books.agents) + 1))
    assert max(Counter(d.owner for d in books.left if d.owner).values(), default=1) == 1
    assert max(books.taken_through.values(), default=1) == 1, "a group gave two items"
    free = Counter(each["item"] for each in books.vacancies)
    assert Counter(d.item for d in books.left if d.owner is None) <= free
