"""A back end that does as the guides say, over HTTP, and crashes at random."""

import json
import random
from collections import Counter, defaultdict, deque
from contextlib import suppress
from itertools import count

from tests.support.processes import LOGS

HOUR, DAY = 3600, 86_400
NOTHING = "(nothing)"


def events_of(guide):
    return [*map(json.loads, (LOGS / f"{guide}.jsonl").read_text("utf-8").splitlines())]


def hand_over(holdings, decisions):
    for decision in decisions:
        held = holdings[decision.get("person", decision["agent"])]
        if decision["offered"] != NOTHING:
            held.remove(decision["offered"])
        if decision["item"] != NOTHING:
            assert decision["item"] not in held
            held.add(decision["item"])


class Crash(Exception):
    pass


class BackEnd:
    """It can crash between any two transactions, which loses `awaiting` and nothing else."""

    def __init__(self, guide, http, seed):
        self.http, self.market = http, guide
        self.rng, self.numbers, self.counts = random.Random(seed), count(1), Counter()
        self.holdings, self.offers, self.outbox, self.last_id = defaultdict(set), {}, deque(), 0
        self.awaiting, self.is_up = {}, True
        self.now, self.log = 0, []
        self.post(events_of(guide)[0] | {"at": 0})

    def post(self, *events):
        response = self.http.post(f"/markets/{self.market}/events", json=events)
        assert response.status_code == 200, response.text
        answer = response.json()
        for event, receipt in zip(events, answer["receipts"], strict=True):
            if receipt["status"] == "accepted":
                self.log.append(event | {"market": self.market})
        return answer["receipts"]

    def get(self, what, **query):
        response = self.http.get(f"/markets/{self.market}/{what}", params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def hours(self, days, step):
        """Those at which it is up. The ticks stand for the service's own, which never stop."""
        for self.now in range(0, days * DAY, step * HOUR):
            self.post({"type": "tick", "at": self.now})
            if self.is_up or self.rng.random() < 0.5:
                self.catch_up()
            if self.is_up:
                yield self.now

    def store(self, kind, **fields):
        self.outbox.append({"type": kind, "id": f"event-{next(self.numbers)}", **fields})

    def offer(self, person, item, agent=None, **fields):
        self.offers[agent := agent or f"offer-{next(self.numbers)}"] = person, item
        self.store("arrival", agent=agent, person=person, item=item, **fields)

    def book(self, person, item, slots):
        self.holdings[person].add(item)
        self.store("book", person=person, item=item, slots=slots)

    def unbook(self, person, item):
        for agent in [agent for agent, offer in self.offers.items() if offer == (person, item)]:
            self.store("withdraw", agent=agent)
            del self.offers[agent]
        self.holdings[person].remove(item)
        self.store("unbook", person=person, item=item)

    def unlisted(self, person):
        return sorted(x for x in self.holdings[person] if (person, x) not in self.offers.values())

    def catch_up(self):
        """The guides' steps after a crash. The first two are also its ordinary work."""
        with suppress(Crash):
            self.send()
            while notices := self.get("notices", after=self.last_id, limit=20)["notices"]:
                for notice in notices:
                    self.may_crash("among notices", 0.01)
                    self.apply(notice)
                    self.last_id = notice["id"]
            if not self.is_up:
                self.awaiting = {p["proposal"]: p for p in self.get("proposals")["proposals"]}
                self.counts["proposals found after a crash"] += len(self.awaiting)
            self.is_up = True

    def finish(self):
        self.store("close")
        self.catch_up()
        while not self.is_up:
            self.catch_up()
        assert not self.offers and not self.awaiting

    def send(self):
        if not self.outbox:
            return
        self.may_crash("before a post", 0.03)
        receipts = self.post(*self.outbox)
        self.may_crash("after a post", 0.05)
        for receipt in receipts:
            event = self.outbox.popleft()
            self.counts["repeats"] += receipt["status"] == "duplicate"
            if receipt["status"] == "rejected":
                self.counts[receipt["code"]] += 1
                too_late = "proposal_ended", "already_departed", "deadline_passed"
                assert receipt["code"] in (*too_late, "unknown_vacancy"), receipt
                if event["type"] == "arrival":
                    self.offers.pop(event["agent"], None)

    def apply(self, notice):
        assert notice["id"] > self.last_id
        if notice["type"] == "proposed":
            self.awaiting[notice["proposal"]] = notice
        elif notice["type"] == "fell":
            self.awaiting.pop(notice["proposal"], None)
        else:
            decisions = notice["decisions"]
            self.awaiting.pop(decisions[0].get("proposal"), None)
            for decision in decisions:
                self.offers.pop(decision["agent"], None)
            if "swap" in decisions[0]:
                hand_over(self.holdings, decisions)

    def may_crash(self, where, chance):
        if self.rng.random() < chance:
            self.counts[f"crashes {where}"] += 1
            self.awaiting, self.is_up = {}, False
            raise Crash
