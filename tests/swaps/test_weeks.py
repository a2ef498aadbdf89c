"""A simulated week on each guide's market, with a back end that does as the guide says."""

import json
import random
from collections import Counter
from itertools import count, groupby

import pytest

from ohm_stream import Market, Rejected
from tests.support.processes import LOGS

HOUR, DAY = 3600, 86_400
each_week = pytest.mark.parametrize("seed", range(3))


class BackEnd:
    """Its clock is the real one: whatever a post returns, people are told at that time."""

    def __init__(self, guide, seed):
        opening = json.loads((LOGS / f"{guide}.jsonl").read_text().partition("\n")[0])
        settings = {
            key: opening[key] for key in ("mechanism", "settle", "copies") if key in opening
        }
        self.market, self.rng, self.now = Market(**settings), random.Random(seed), 0
        self.numbers, self.offers, self.withdrew, self.counts = count(), {}, set(), Counter()

    def post(self, **event):
        decisions = self.market.apply(event | {"at": self.now}).decisions
        swaps = [list(part) for _, part in groupby(decisions, lambda d: d.swap or d.seq)]
        for swap in swaps:
            assert len(swap) == (swap[0].swap_size or 1), "someone is told later than the others"
            assert not (swap[0].swap and self.withdrew & {d.agent for d in swap}), (
                "she had withdrawn"
            )
            self.counts["traded"] += swap[0].swap_size or 0
        self.receive([swap for swap in swaps if swap[0].swap])

    def offer(self, person, item, **fields):
        self.offers[agent := f"offer-{next(self.numbers)}"] = person, item
        self.post(type="arrival", agent=agent, person=person, item=item, **fields)

    def vacancy(self, item, **fields):
        self.post(type="vacancy", id=next(self.numbers), item=item, **fields)

    def open_offers(self, person):
        return {self.offers[a][1]: a for a in self.market.present if self.offers[a][0] == person}

    def withdraw_someone(self):
        """Any offer, for she may not have read her messages yet."""
        agent = self.rng.choice(list(self.offers)[-25:])
        was_waiting = agent in self.market.present
        try:
            self.withdrew.add(agent)
            self.post(type="withdraw", agent=agent)
        except Rejected as rejection:
            assert (rejection.code, was_waiting) == ("already_departed", False)
        self.counts["withdrew"] += was_waiting

    def play(self, hours):
        for self.now in range(0, hours * HOUR, HOUR):
            self.post(type="tick")
            for _ in range(3):
                self.withdraw_someone() if self.offers and self.rng.random() < 0.15 else self.act()
        self.post(type="close")
        assert self.counts["withdrew"] > 10
        return self.counts


class Ward(BackEnd):
    """A shift is `DAY-KIND`. The board opens three days before the week that it covers."""

    KINDS = ("early", "late", "icu")

    def __init__(self, seed):
        super().__init__("shift-board", seed)
        self.roster = {}
        for n in range(60):
            kinds = self.KINDS[: 3 if n % 3 == 0 else 2]
            days = self.rng.sample(range(3, 10), 4)
            self.roster[f"n{n}"] = [f"{day}-{self.rng.choice(kinds)}" for day in days]
        self.versions, self.refused = Counter(), {nurse: [] for nurse in self.roster}
        self.cover = Counter(shift for shifts in self.roster.values() for shift in shifts)

    def act(self):
        nurse = self.rng.choice(list(self.roster))
        unlisted = [s for s in self.roster[nurse] if s not in self.open_offers(nurse)]
        self.list_shift(nurse, self.rng.choice([*unlisted, "(nothing)"]))

    def list_shift(self, nurse, shift):
        last_call = 10 * DAY if shift == "(nothing)" else int(shift[0]) * DAY - 12 * HOUR
        free = [d for d in range(3, 10) if all(s[0] != str(d) for s in self.roster[nurse])]
        strikes = [f"not:{each}" for each in self.refused[nurse]]
        strikes += ["not:tag:icu"] * (int(nurse[1:]) % 3 > 0)
        groups = {f"{d}.{self.versions[nurse, d]}": [*strikes, f"tag:{d}"] for d in free}
        ranking = [f"one:{name}" for name in self.rng.sample(sorted(groups), min(2, len(groups)))]
        ranking += ["(nothing)"] * (self.rng.random() < 0.2)
        if last_call >= self.now:
            tags = [] if shift == "(nothing)" else shift.split("-")
            self.offer(
                nurse, shift, tags=tags, expires_at=last_call, ranking=ranking, groups=groups
            )

    def receive(self, swaps):
        for swap in swaps:
            taking = [d for d in swap if d.item != "(nothing)"]
            assert len(swap) <= 3
            for d in taking:
                assert self.now <= int(d.item[0]) * DAY - 12 * HOUR, "she is told late"
                assert "icu" not in d.item or int(d.person[1:]) % 3 == 0, "she is not qualified"
                assert d.item not in self.refused[d.person]
                self.versions[d.person, int(d.item[0])] += 1
            if self.rng.random() < 0.15:
                self.refuse(swap)
                continue
            for d in swap:
                self.roster[d.person] = [s for s in self.roster[d.person] if s != d.offered]
            for d in taking:
                assert all(s[0] != d.item[0] for s in self.roster[d.person]), "she is booked twice"
                self.roster[d.person].append(d.item)
            assert Counter(s for shifts in self.roster.values() for s in shifts) == self.cover

    def refuse(self, swap):
        self.counts["refused"] += 1
        for d in swap:
            self.refused[d.person].append(d.item)
        for d in swap:  # her other offers must not bring the refused shift back
            for agent in [a for a in self.market.present if self.offers[a][0] == d.person]:
                self.post(type="withdraw", agent=agent)
        for d in swap:
            self.list_shift(d.person, d.offered) if d.item != "(nothing)" else None


@each_week
def test_a_week_on_the_ward(seed):
    counts = Ward(seed).play(hours=10 * 24)
    assert counts["traded"] > 100
    assert counts["refused"] > 3


class Registrar(BackEnd):
    """A section is `COURSE-HOUR`. A student may have one section in each hour."""

    def __init__(self, seed):
        super().__init__("add-drop", seed)
        self.sections = [f"{course}-{hour}" for course in "abcd" for hour in range(6)]
        self.seats = {
            f"s{n}": [f"{self.rng.choice('abcd')}-{hour}" for hour in self.rng.sample(range(6), 2)]
            for n in range(150)
        }
        self.capacity = Counter(seat for seats in self.seats.values() for seat in seats)
        self.versions, self.wishes = Counter(), {}

    def act(self):
        if self.rng.random() < 0.12:
            self.capacity[section := self.rng.choice(self.sections)] += 1
            return self.vacancy(section)
        student = self.rng.choice(list(self.seats))
        unlisted = [s for s in self.seats[student] if s not in self.open_offers(student)]
        free = [h for h in "012345" if all(s[-1] != h for s in self.seats[student])]
        groups = {}
        for hour in self.rng.sample(free, min(2, len(free))):
            wished = [f"{course}-{hour}" for course in self.rng.sample("abcd", 2)]
            name = f"{hour}.{self.versions[student, hour]}"
            groups[name] = self.wishes.setdefault((student, name), wished)
        seat = self.rng.choice([*unlisted, "(nothing)"])
        return self.offer(student, seat, ranking=[f"one:{name}" for name in groups], groups=groups)

    def receive(self, swaps):
        for swap in swaps:
            for d in swap:
                self.seats[d.person] = [s for s in self.seats[d.person] if s != d.offered]
            for d in swap:
                assert d.at.timestamp() == self.now, "she is told late"
                assert all(s[-1] != d.item[-1] for s in self.seats[d.person]), "she is booked twice"
                self.seats[d.person].append(d.item)
                self.versions[d.person, d.item[-1]] += 1
                self.counts["added"] += d.offered == "(nothing)"
            taken = Counter(seat for seats in self.seats.values() for seat in seats)
            assert taken <= self.capacity, "a section is over its size"


@each_week
def test_add_drop_week(seed):
    counts = Registrar(seed).play(hours=7 * 24)
    assert counts["traded"] > 150
    assert counts["added"] > 20


class Hall(BackEnd):
    MOVING_DAY = 7 * DAY

    def __init__(self, seed):
        super().__init__("room-swap", seed)
        self.room_of, self.wanted = {f"r{n}": f"room-{n}" for n in range(200)}, {}
        for n in range(200, 210):
            self.vacancy(f"room-{n}")

    def act(self):
        if self.now >= self.MOVING_DAY:
            return None
        resident = self.rng.choice(list(self.room_of))
        ranking = self.wanted[resident] = [f"room-{n}" for n in self.rng.sample(range(210), 4)]
        if agent := self.open_offers(resident).get(room := self.room_of[resident]):
            return self.post(type="rerank", agent=agent, ranking=ranking)
        return self.offer(resident, room, ranking=ranking, departs_at=self.MOVING_DAY)

    def receive(self, swaps):
        for swap in swaps:
            for d in swap:
                assert self.now == self.MOVING_DAY, "she is told late, or early"
                assert d.item in self.wanted[d.person], "it is not on her corrected list"
                self.room_of[d.person] = d.item
                self.counts["empty"] += d.owner is None
            assert len(set(self.room_of.values())) == 200, "a room is booked twice"


@each_week
def test_a_week_in_the_hall(seed):
    counts = Hall(seed).play(hours=7 * 24 + 1)
    assert counts["traded"] > 80
    assert counts["empty"] > 3
