"""Checks a board's month from its events and notices, by the ward's or college's own rules."""

import math
from collections import Counter, defaultdict
from datetime import datetime

from tests.swaps.back_end import DAY, NOTHING, hand_over


def seconds(time):
    return datetime.fromisoformat(time).timestamp()


class Referee:
    """`clash` names what is wrong with holding two items, and `expiry` is when one is too late."""

    def __init__(self, clash, tags, expiry):
        self.clash, self.tags, self.expiry = clash, tags, expiry
        self.holdings, self.vacant, self.strikes = defaultdict(set), Counter(), set()
        self.listings, self.proposals, self.has_fallen = {}, {}, set()
        self.counts, self.near_clashes, self.now = Counter(), set(), 0
        # Who waits for an item whose owner takes a vacancy, and might pad her list with that.
        self.tempted = []

    def see(self, event, notices):
        kind = event["type"]
        assert kind != "rerank" and "groups" not in event
        if kind == "arrival":
            self.listings[event["agent"]] = event
            self.counts["offers"] += 1
        elif kind == "book":
            self.holdings[event["person"]].add(event["item"])
        elif kind == "unbook":
            self.holdings[event["person"]].remove(event["item"])
        elif kind in ("vacancy", "withdraw") and "item" in event:
            self.vacant[event["item"]] += 1 if kind == "vacancy" else -1
        for notice in notices:
            self.now = seconds(notice["at"])
            getattr(self, notice["type"])(notice, event)
        self.now = event.get("at", self.now)
        if kind in ("confirm", "decline"):
            assert event["proposal"] not in self.proposals
        if kind == "tick":
            for item in self.free_vacancies():
                assert not self.line_for(item), f"{item} is empty while someone waits for it"

    def proposed(self, notice, event):
        takes = notice["takes"]
        assert len(takes) <= 3 and seconds(notice["respond_by"]) <= self.now + DAY
        for take in takes:
            listing, item = self.listings[take["agent"]], take["item"]
            assert take["agent"] not in self.held()
            assert self.wants(listing["ranking"], item)
            assert (take["agent"], take["owner"] or item) not in self.strikes, "she has said no"
            assert not self.clashes(listing, item), "she is offered a clash"
            if take["owner"] is None:
                assert item in self.free_vacancies(), "it is handed on before it is free"
                first, *others = self.line_for(item)
                assert first == takes[0]["agent"] == take["agent"], f"{first} is passed over"
                self.counts["vacancies with a line"] += bool(others)
                self.note_the_tempted(take)
        self.proposals[notice["proposal"]] = notice
        self.counts["proposed"] += 1

    def fell(self, notice, event):
        """Each fall has a cause of its own, so none follows from another."""
        proposal, cause = self.proposals.pop(notice["proposal"]), notice["cause"]
        takes = proposal["takes"]
        agents = [take["agent"] for take in takes]
        if cause == "declined":
            assert (event["type"], event["proposal"]) == ("decline", notice["proposal"])
        elif cause == "lapsed":
            assert notice["at"] == proposal["respond_by"]
        elif cause == "withdrawn":
            assert event["type"] == "withdraw"
            assert event.get("agent") in agents or event["item"] == takes[0]["item"]
        elif cause == "clash":
            (hers,) = (take["item"] for take in takes if take["person"] == event["person"])
            assert event["type"] == "book" and self.clash(hers, event["item"])
        else:
            assert (cause, event["type"]) == ("closed", "close")
        for take in takes if cause in ("declined", "lapsed") else ():
            if event.get("agent", take["agent"]) == take["agent"]:
                self.strikes.add((take["agent"], take["owner"] or take["item"]))
        self.has_fallen.update(agents)
        self.counts["backed out" if cause == "declined" and "agent" in event else cause] += 1

    def decided(self, notice, event):
        first = (decisions := notice["decisions"])[0]
        listing, *_ = [self.listings.pop(decision["agent"]) for decision in decisions]
        if "swap" not in first:
            has_expired = self.now == listing.get("expires_at")
            has_withdrawn = (event["type"], event.get("agent")) == ("withdraw", first["agent"])
            assert has_expired or has_withdrawn or event["type"] == "close", "she must list again"
            return
        assert (event["type"], event["proposal"]) == ("confirm", first["proposal"])
        takes = self.proposals.pop(first["proposal"])["takes"]
        assert all(take.items() <= d.items() for take, d in zip(takes, decisions, strict=True))
        hand_over(self.holdings, decisions)
        for decision in decisions:
            if (item := decision["item"]) != NOTHING:
                others = self.holdings[decision["person"]] - {item}
                assert not any(self.clash(item, other) for other in others), "she has a clash"
                assert self.now <= self.expiry(item)
            self.vacant[item] -= decision["owner"] is None
            self.vacant[decision["offered"]] += decision.get("freed", False)
            self.counts["traded after a fall"] += decision["agent"] in self.has_fallen
        self.counts["confirmed"] += 1

    def note_the_tempted(self, take):
        for agent in self.line_for(take["item"], padded=True):
            if agent == take["agent"]:
                return
            if self.wants(self.listings[agent]["ranking"], take["offered"]):
                self.tempted.append((self.listings[agent], take["item"]))

    def wants(self, ranking, item):
        for entry in ranking:
            if entry.removeprefix("not:") in (item, *(f"tag:{tag}" for tag in self.tags(item))):
                return not entry.startswith("not:")
        return False

    def takes(self):
        return [take for proposal in self.proposals.values() for take in proposal["takes"]]

    def held(self):
        return {take["agent"] for take in self.takes()}

    def free_vacancies(self):
        held = Counter(take["item"] for take in self.takes() if take["owner"] is None)
        return [item for item in self.vacant - held if self.now < self.expiry(item)]

    def clashes(self, listing, item):
        hers = self.holdings[listing["person"]] - {listing["item"]}
        hers |= {take["item"] for take in self.takes() if take["person"] == listing["person"]}
        return {self.clash(item, x) for x in hers if NOTHING not in (item, x)} - {None}

    def line_for(self, vacancy, padded=False):
        """Those who could take it now. With `padded`, as if each had added it to her list."""
        line, held = [], self.held()
        for agent, listing in self.listings.items():
            if agent in held or (agent, vacancy) in self.strikes or vacancy == listing["item"]:
                continue
            ranking = [*listing["ranking"], *[vacancy] * padded]
            if self.now < listing.get("expires_at", math.inf) and self.wants(ranking, vacancy):
                kinds = self.clashes(listing, vacancy)
                self.near_clashes |= {(kind, agent, vacancy) for kind in kinds if not padded}
                line += [] if kinds else [agent]
        return sorted(line, key=lambda agent: self.listings[agent].get("priority", 0))
