"""What holds on every board, read from the log and the notices alone."""

import random
from collections import Counter
from copy import deepcopy
from itertools import product

import pytest

from tests.support.board_markets import Product, random_board_log
from tests.support.seeds import share
from tests.support.swap_markets import withdraw

NOTHING = "(nothing)"


def simplified(events):
    """Items of one name are alike, so that a notice says what was taken.

    Ticks and bookings come as events of their own, so that an event comes before all its notices.
    """
    looks, clock = {}, 0
    for event in events:
        if event["type"] in ("arrival", "vacancy", "book"):
            drawn = {"slots": event.get("slots", []), "tags": event.get("tags", [])}
            look = looks.setdefault(event["item"], drawn)
            event = event | {"slots": look["slots"]} if "calendars" in events[0] else event
            event = event | {"tags": look["tags"]} if "tags" in event else event
        elif event["type"] == "rerank":
            event = {key: value for key, value in event.items() if key != "tags"}
        if event["type"] != "open":
            clock = max(clock, event["at"] - 0.5)
            yield {"type": "tick", "at": clock}
        if event["type"] == "arrival" and "calendars" in events[0]:
            booking = {"type": "book", "id": f"b{event['id']}", "at": event["at"]}
            booking["person"] = event.get("person", event["agent"])
            yield booking | {"item": event["item"], "slots": event["slots"]}
        yield event


class Books:
    def __init__(self, first):
        self.first, self.gap = first, int(first.get("gap", "0s")[:-1])
        self.agents, self.items, self.open, self.struck = {}, {}, {}, set()
        self.booked, self.vacancies, self.checked = set(), Counter(), Counter()

    def note(self, event):
        kind, item = event["type"], event.get("item")
        if kind in ("arrival", "vacancy", "book"):
            self.items[item] = self.items.get(item, {}) | event
        if kind == "arrival":
            event = {"person": event["agent"], "age": int(event["id"][1:])} | event
        if kind in ("arrival", "book") and item != NOTHING and "calendars" in self.first:
            self.booked.add((event["person"], item))
        if kind == "unbook":
            self.booked.discard((event["person"], item))
        if kind == "vacancy":
            self.vacancies[item] += 1
        if "ranking" in event:
            self.agents[event["agent"]] = self.agents.get(event["agent"], {}) | event
            self.struck = {each for each in self.struck if each[0] != event["agent"]}

    def takes_open(self):
        return [take for takes in self.open.values() for take in takes]

    def clashes(self, her, item):
        if "calendars" not in self.first or item == NOTHING:
            return False
        coming = {(self.agents[agent]["person"], it) for agent, it, _, _ in self.takes_open()}
        hers = {it for person, it in self.booked | coming if person == her["person"]}
        others = [s for it in hers - {her["item"], NOTHING} for s in self.items[it]["slots"]]
        return item in hers or any(
            a == b
            if str in (type(a), type(b))
            else a[0] < b[1] + self.gap and b[0] < a[1] + self.gap
            for a, b in product(self.items[item]["slots"], others)
        )

    def group_of(self, take):
        her = self.agents[take[0]]
        entry = her["ranking"][take[3] - 1]
        return [(her["person"], entry)] if entry.startswith("one:") else []

    def wants(self, her, item, at):
        """Through an entry of her own list, since what her groups still give is not known."""
        labels = {item, *(f"tag:{tag}" for tag in self.items[item]["tags"])}
        stops = {her["item"], *(f"not:{label}" for label in labels)}
        first = next((entry for entry in her["ranking"] if entry in labels | stops), None)
        is_free = all(her["agent"] != take[0] for take in self.takes_open())
        is_able = is_free and (her["agent"], item) not in self.struck and her["item"] != item
        is_able = is_able and at < her.get("expires_at", at + 1)
        return first in labels and is_able and not self.clashes(her, item)

    def check_new(self, takes, at):
        """A swap or a proposal, as the rules find it."""
        members = [self.agents[agent] for agent, *_ in takes]
        for her, (_, item, _, _) in zip(members, takes, strict=True):
            assert not self.clashes(her, item), "she is given a clash"
            self.checked["clash"] += "calendars" in self.first
        if "calendars" in self.first:
            assert len({her["person"] for her in members}) == len(members)
        held = [
            each for take in self.takes_open() + takes for each in (take[0], *self.group_of(take))
        ]
        assert len(set(held)) == len(held), "a listing or a group is in two proposals"
        self.checked["held"] += bool(self.open)
        _, item, owner, _ = takes[-1]
        if owner is None:
            wanted = sum(take[1:3] == (item, None) for take in self.takes_open())
            assert wanted < self.vacancies[item], "a vacancy is held twice, or is not yet free"
            if self.first.get("waitlist"):
                self.check_line(members[-1], item, at)

    def check_line(self, her, item, at):
        def place(each):
            return each.get("priority", 10**6), each["age"]

        for other in self.agents.values():
            if other["person"] != her["person"] and self.wants(other, item, at):
                assert place(her) < place(other), "she passes the line"
                self.checked["line"] += 1

    def read(self, notice, event):
        if notice["type"] == "proposed":
            self.check_new(notice["takes"], notice["at"])
            self.open[notice["proposal"]] = notice["takes"]
        elif notice["type"] == "fell":
            assert self.open.pop(notice["proposal"]) == notice["takes"]
            for agent, item, owner, _ in notice["takes"]:
                has_struck = notice["cause"] == "declined" and event.get("agent", agent) == agent
                if owner is None and (has_struck or notice["cause"] == "lapsed"):
                    self.struck.add((agent, item))
        else:
            self.read_decisions(notice["decisions"], notice["at"])

    def read_decisions(self, decisions, at):
        takes = [(d["agent"], d["item"], d["owner"], d["rank"]) for d in decisions]
        if "swap" not in decisions[0]:
            assert all(takes[0][0] != take[0] for take in self.takes_open()), (
                "she leaves while held"
            )
            del self.agents[takes[0][0]]
            return
        if "confirm_within" in self.first:
            assert self.open.pop(decisions[0]["proposal"]) == takes
            # A booking since then would have made it fall.
            assert not any(self.clashes(self.agents[agent], item) for agent, item, _, _ in takes)
        else:
            self.check_new(takes, at)
        self.vacancies[takes[-1][1]] -= takes[-1][2] is None
        self.vacancies[self.agents[takes[0][0]]["item"]] += decisions[0].get("freed", False)
        for agent, item, _, _ in takes:
            her = self.agents.pop(agent)
            self.booked = self.booked - {(her["person"], her["item"])} | {(her["person"], item)}


def checked(kind, seed):
    odds = {"vacancy": 0.9, "priority": 0.8, "ring": 0, "expiry": 0.1}
    log = random_board_log(random.Random(seed), 20, kind, is_crowded=seed % 2, odds=odds)
    first, *events = simplified(log)
    first |= {"waitlist": True} if seed % 3 else {}
    first |= {"gap": "3s"} if "gap" in first and seed % 4 else {}
    market, books = Product(first), Books(first)
    for event in events:
        status, notices = market.play(event)
        if status == "accepted":
            books.note(event)
            for notice in notices:
                books.read(notice, event)
    assert not (books.agents or books.open)
    return books.checked


@pytest.mark.parametrize("seeds", [range(40), pytest.param(range(40, 300), marks=pytest.mark.long)])
def test_nobody_gets_a_clash_is_held_twice_or_passes_the_line(seeds):
    kinds = ("line", "proposals", "calendars", "both", "both")
    counts = sum((checked(kinds[seed % 5], seed) for seed in seeds), Counter())
    assert min(counts[name] for name in ("clash", "held", "line")) >= 10, counts


def test_whichever_proposal_falls_the_others_can_be_confirmed_as_they_stand():
    confirmed = 0
    for seed in range(share(30)):
        rng = random.Random(seed)
        first, *events = random_board_log(rng, 24, ("proposals", "both")[seed % 2], is_crowded=True)
        market = Product(first)
        for event in events:
            market.play(event)
            if market.state.proposals_open < 2 or rng.random() < 0.8:
                continue
            twin = deepcopy(market)
            falling, *others = rng.sample(twin.state.open_proposals(), twin.state.proposals_open)
            ways = (
                {"type": "decline", "proposal": falling.proposal},
                withdraw(falling.takes[-1].agent),
            )
            notices = twin.play(rng.choice(ways)).notices
            assert [n["proposal"] for n in notices if n["type"] == "fell"] == [falling.proposal]
            for other in others:
                notices = twin.play({"type": "confirm", "proposal": other.proposal}).notices
                made = [(d["agent"], d["item"], d["owner"]) for d in notices[0]["decisions"]]
                assert made == [(take.agent, take.item, take.owner) for take in other.takes], seed
                confirmed += 1
    assert confirmed >= share(30)
