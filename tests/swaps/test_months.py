"""A simulated month on each guide's market. `pytest -s` prints what each one contained."""

import math
from collections import Counter
from itertools import permutations

import pytest

from ohm_stream import Market, replay
from tests.swaps.back_end import DAY, HOUR, NOTHING, BackEnd, events_of
from tests.swaps.referee import Referee
from tests.web.conftest import in_process

each_month = pytest.mark.parametrize("seed", [0, pytest.param(2, marks=pytest.mark.long)])


@pytest.fixture
def http(tmp_path):
    with in_process(tmp_path) as routes:
        yield routes.http


def notices_by_event(log):
    """The routes do not say which event caused a notice, so a `Market` decides the log again."""
    opening, *events = log
    rules = {key: opening[key] for key in opening.keys() - {"type", "market", "clock", "at"}}
    market = Market(name=opening["market"], **rules)
    for event in events:
        yield event, [notice.to_dict() for notice in market.apply(event).notices]


class Board(BackEnd):
    def play(self):
        for _ in self.hours(days=30, step=6):
            for _ in range(self.rng.randint(2, 6)):
                self.request()
            self.change_from_outside()
            for proposal in self.awaiting.values():
                self.answer(proposal)
            self.catch_up()
        self.finish()
        return self.check()

    def answer(self, proposal):
        number, luck = proposal["proposal"], self.rng.random()
        agent = self.rng.choice(proposal["takes"])["agent"]
        if luck < 0.25:
            self.store("confirm", proposal=number)
        elif luck < 0.31:
            self.store("decline", proposal=number)
        elif luck < 0.37:
            self.store("decline", proposal=number, agent=agent)
        elif luck < 0.4:
            self.store("withdraw", agent=agent)

    def vacancy(self, item, **fields):
        self.store("vacancy", item=item, tags=self.tags(item), slots=self.slots(item), **fields)

    def book_if_it_fits(self, person, item):
        if not any(self.clash(item, other) for other in self.holdings[person]):
            self.book(person, item, self.slots(item))

    def check(self):
        referee, told = Referee(self.clash, self.tags, self.expiry), []
        for event, notices in notices_by_event(self.log):
            referee.see(event, notices)
            told += notices
        assert told == self.get("notices", limit=len(told) + 1)["notices"]
        for person, items in self.holdings.items():
            assert items == referee.holdings[person], "the back end missed or repeated a notice"
        for person in self.rng.sample([*self.holdings], 5):
            booked = self.get(f"persons/{person}")["bookings"]
            assert {booking["item"] for booking in booked} == self.holdings[person]
        for arrival, vacancy in referee.tempted[:3]:
            self.try_padding(arrival, vacancy, told)
        near = Counter(f"near clashes: {kind}" for kind, _, _ in referee.near_clashes)
        counts = self.counts + referee.counts + near
        print(dict(sorted(counts.items())))
        return counts

    def try_padding(self, arrival, vacancy, told):
        """The month is the same until she is offered the padding itself, and nothing better."""
        padded = arrival | {"ranking": [*arrival["ranking"], vacancy]}
        log = [padded if event is arrival else event for event in self.log]
        notices = (notice for _, caused in notices_by_event(log) for notice in caused)
        changed = next(new for new, old in zip(notices, told, strict=True) if new != old)
        assert [t["item"] for t in changed["takes"] if t["agent"] == arrival["agent"]] == [vacancy]
        self.counts["padded lists"] += 1


class Ward(Board):
    """A shift is `DAY-KIND`, and the roster runs for a week beyond the month."""

    STARTS = (("early", 6), ("icu", 10), ("late", 14), ("night", 22))

    def __init__(self, http, seed):
        super().__init__("shift-board", http, seed)
        self.nurses = [f"nurse-{n}" for n in range(24)]
        for nurse in self.nurses:
            for day in self.rng.sample(range(2, 37), 18):
                self.book_if_it_fits(nurse, self.shift_on(day))

    def shift_on(self, day):
        return f"{day}-{self.rng.choice(self.STARTS)[0]}"

    def start(self, shift):
        day, kind = shift.split("-")
        return int(day) * DAY + dict(self.STARTS)[kind] * HOUR

    def slots(self, shift):
        return [[self.start(shift), self.start(shift) + 8 * HOUR]]

    def tags(self, shift):
        return shift.split("-")

    def expiry(self, shift):
        return self.start(shift) - 12 * HOUR

    def clash(self, one, other):
        rest = abs(self.start(one) - self.start(other)) / HOUR - 8
        return "overlap" if rest < 0 else "rest" if rest < 11 else None

    def coming_days(self):
        return range(self.now // DAY + 2, self.now // DAY + 8)

    def coming(self, shifts):
        return [shift for shift in shifts if self.start(shift) // DAY in self.coming_days()]

    def request(self):
        nurse = self.rng.choice(self.nurses)
        ranking = ["not:tag:icu"] * (self.nurses.index(nurse) % 3 > 0)
        ranking += [f"tag:{day}" for day in self.rng.sample(self.coming_days(), 3)]
        shift = self.rng.choice([*self.coming(self.unlisted(nurse)) * 2, NOTHING])
        if shift == NOTHING:
            return self.offer(nurse, shift, ranking=ranking, expires_at=self.now + 3 * DAY)
        ranking += [NOTHING] * (self.rng.random() < 0.2)
        fields = {"tags": self.tags(shift), "expires_at": self.expiry(shift)}
        return self.offer(nurse, shift, ranking=ranking, **fields)

    def change_from_outside(self):
        nurse, luck = self.rng.choice(self.nurses), self.rng.random()
        if luck < 0.4 and (shifts := self.coming(sorted(self.holdings[nurse]))):
            self.unbook(nurse, shift := self.rng.choice(shifts))
            self.vacancy(shift, expires_at=self.expiry(shift))
        elif luck < 0.6 and self.awaiting:
            take = self.rng.choice([*self.awaiting.values()])["takes"][0]
            if take["item"] != NOTHING:
                self.book_if_it_fits(take["person"], self.shift_on(self.tags(take["item"])[0]))


class College(Board):
    """A section is `COURSE-HOUR`."""

    def __init__(self, http, seed):
        super().__init__("add-drop", http, seed)
        hours = [f"{day}{hour}" for day in ("mon", "tue", "wed") for hour in (9, 11)]
        self.sections = [f"{c}-{hour}" for c in "abcdef" for hour in self.rng.sample(hours, 3)]
        self.years = {f"student-{n}": self.rng.randint(2027, 2030) for n in range(150)}
        for student in self.years:
            for section in self.rng.sample(self.sections, 3):
                self.book_if_it_fits(student, section)

    def slots(self, section):
        course, hour = section.split("-")
        return [hour, f"course:{course}"]

    def tags(self, section):
        return section.split("-")[:1]

    def expiry(self, section):
        return math.inf

    def clash(self, one, other):
        return "course" if one[0] == other[0] else "overlap" if one[1:] == other[1:] else None

    def request(self):
        student = self.rng.choice([*self.years])
        seat = self.rng.choice([*self.unlisted(student), NOTHING])
        wishes = [x for x in self.sections if x != seat] + [f"tag:{c}" for c in "abcdef"]
        fields = {} if seat == NOTHING else {"tags": self.tags(seat)}
        ranking = self.rng.sample(wishes, self.rng.randint(1, 2))
        self.offer(student, seat, ranking=ranking, priority=self.years[student], **fields)

    def change_from_outside(self):
        student, luck = self.rng.choice([*self.years]), self.rng.random()
        if luck < 0.4 and self.holdings[student]:
            self.unbook(student, seat := self.rng.choice(sorted(self.holdings[student])))
            self.vacancy(seat)
        elif luck < 0.6 and self.awaiting:
            take = self.rng.choice([*self.awaiting.values()])["takes"][0]
            self.book_if_it_fits(take["person"], self.rng.choice(self.sections))


EVERY_BOARD_HAS = {
    "confirmed", "declined", "backed out", "lapsed", "withdrawn", "traded after a fall",
    "vacancies with a line", "near clashes: overlap", "padded lists",
    "crashes before a post", "crashes after a post", "crashes among notices", "repeats",
    "proposals found after a crash",
}  # fmt: skip


@each_month
def test_a_month_on_the_ward(http, seed):
    assert {*EVERY_BOARD_HAS, "clash", "near clashes: rest"} <= set(Ward(http, seed).play())


@each_month
def test_a_month_of_add_drop(http, seed):
    assert {*EVERY_BOARD_HAS, "near clashes: course"} <= set(College(http, seed).play())


def test_dev_gets_one_seat_of_each_course_in_any_order():
    opening, *events = events_of("add-drop")
    start = [event for event in events if event.get("person") == "dev"]
    start += [event for event in events if event["type"] == "vacancy"][:4]
    answers = [event for event in events if event["type"] == "confirm"][:2]
    timetables = {
        tuple(sorted(decision.item for decision in replay([opening, *order, *answers])))
        for order in permutations(start)
    }
    assert timetables == {
        ("algebra-mon", "biology-thu"),
        ("algebra-tue", "biology-mon"),
        ("algebra-tue", "biology-thu"),
    }


class Hall(BackEnd):
    """80 tenants, 30 newcomers and 15 empty rooms. Rooms with low numbers are in demand."""

    def __init__(self, http, seed):
        super().__init__("room-swap", http, seed)
        self.rooms = [f"room-{n}" for n in range(95)]
        students, rooms = [f"student-{n}" for n in range(110)], self.rng.sample(self.rooms, 95)
        self.lottery, self.lists = self.rng.sample(students, 110), {}
        self.brings = dict.fromkeys(students, NOTHING) | dict(
            zip(students, rooms[:80], strict=False)
        )
        for student, room in self.brings.items():
            self.holdings[student] = {room} - {NOTHING}
        for room in rooms[80:]:
            self.store("vacancy", item=room)

    def a_list(self, student):
        rooms = self.rng.choices(self.rooms, range(95, 0, -1), k=self.rng.randint(2, 12))
        return [room for room in dict.fromkeys(rooms) if room != self.brings[student]]

    def play(self):
        for _ in self.hours(days=30, step=6):
            for student in self.rng.sample([*self.brings], 3):
                self.visit(student)
            self.catch_up()
        self.finish()

    def visit(self, student):
        room = self.brings[student]
        if student not in self.lists:
            self.lists[student], number = self.a_list(student), self.lottery.index(student)
            self.offer(student, room, student, ranking=self.lists[student], priority=number)
        elif self.rng.random() < 0.9:
            self.lists[student] = self.a_list(student)
            self.store("rerank", agent=student, ranking=self.lists[student])
            self.counts["corrections"] += 1
        else:
            self.store("withdraw", agent=student)
            del self.lists[student], self.brings[student], self.holdings[student]
            if room != NOTHING:
                self.store("vacancy", item=room)
                self.counts["moved out"] += 1

    def check_the_turns(self):
        """Each takes her best room that is left, at her own turn or at one that she was given."""
        waiting = [student for student in self.lottery if student in self.lists]
        tenants = {room: student for student, room in self.brings.items() if room != NOTHING}
        gone = {room for room, student in tenants.items() if student not in self.lists}
        for notice in self.get("notices")["notices"]:
            if (decisions := notice["decisions"])[0].get("withdrawn"):
                continue
            path = [waiting[0]]
            while path[-1] != decisions[0]["agent"]:
                asked = tenants.get(self.best(path[-1], gone))
                assert asked in waiting and asked not in path, f"{path[-1]} is passed over"
                path.append(asked)
            if decisions[-1]["owner"] is None:
                assert len(path) == 1, "an empty room goes to the first in line or her path"
                self.counts["empty rooms taken"] += 1
            for decision in decisions:
                assert decision["item"] == self.best(decision["agent"], gone)
                waiting.remove(decision["agent"])
                self.counts["moved"] += "swap" in decision
            gone |= {decision["item"] for decision in decisions}
        assert not waiting

    def best(self, student, gone):
        return next((x for x in self.lists[student] if x not in gone), self.brings[student])

    def try_false_lists(self):
        *before, close = self.log
        for student in self.rng.sample([*self.lists], 12):
            honest = [*self.lists[student], self.brings[student]]
            (got,) = self.holdings[student] or {NOTHING}
            better = honest[: honest.index(got)]
            for lie in [better[::-1], better[-1:], [*better, *self.a_list(student)]] * bool(better):
                rerank = {
                    "type": "rerank",
                    "market": close["market"],
                    "agent": student,
                    "ranking": [*dict.fromkeys(lie)],
                }
                decisions = replay([*before, rerank, close])
                assert next(d.item for d in decisions if d.agent == student) not in better
                self.counts["false lists"] += 1


@each_month
def test_a_month_before_the_draw(http, seed):
    (hall := Hall(http, seed)).play()
    rooms = [room for held in hall.holdings.values() for room in held]
    assert len(rooms) == len(set(rooms)), "a room is given twice"
    told = [d for notice in hall.get("notices")["notices"] for d in notice["decisions"]]
    for decision in (decision for decision in told if not decision.get("withdrawn")):
        assert hall.holdings[decision["agent"]] == {decision["item"]} - {NOTHING}
    hall.check_the_turns()
    hall.try_false_lists()
    print(dict(sorted((+hall.counts).items())))
    wanted = {"corrections", "moved out", "empty rooms taken", "false lists", "repeats"}
    assert wanted <= set(+hall.counts)
