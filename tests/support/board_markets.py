"""Random logs of markets with a line, proposals or calendars, and the product's answers to them."""

import json

from ohm_stream import Rejected
from ohm_stream.market import snapshot
from ohm_stream.market.decoding.codec import decode_value
from ohm_stream.market.driver import Driver
from ohm_stream.market.settings import MarketSettings
from ohm_stream.solver import solve
from tests.support.board_reference import Outcome
from tests.support.swap_markets import FIELDS, opening

KINDS = ("line", "max-trades", "ttc-chain", "proposals", "calendars", "both")
# An event with two faults may be refused for either. The product looks for these first.
OF_THE_DEADLINE = ("deadline_required", "deadline_passed", "invalid_event")
_PRIORITIES = (-1, 0, 0.5, 1, 1.0, 2, 3, 2027)


class Product:
    """One market, whose outcomes have the form of the reference's."""

    def __init__(self, first):
        self.driver = Driver(first.get("market", "default"), MarketSettings())
        self.driver.decide(decode_value(first))
        self.solver, self.message = solve, ""

    @property
    def state(self):
        return self.driver.state

    def play(self, event):
        try:
            decisions = self.driver.decide(decode_value(event), solver=self.solver)
        except Rejected as rejection:
            self.message = rejection.message
            return Outcome(rejection.code, [])
        if decisions is None:
            return Outcome("duplicate", [])
        return Outcome("accepted", [plain(notice) for notice in self.driver.notices(decisions)])

    def restart(self):
        restored = snapshot.restore(snapshot.take(self.state))
        restored.past = self.state.past
        self.driver = Driver.of(restored, has_started=True)


def everything_in(state):
    header, body = state.save()
    parts = json.loads(body)
    parts["groups"] = sorted(row[1:] for row in parts["groups"])
    past = {
        kind: dict(getattr(state.past, kind)) for kind in ("ids", "agents", "left", "proposals")
    }
    return header, parts, past, list(state.present), state.next_deadline_us()


def plain(notice):
    fields = {"type": notice.type, "id": notice.id, "at": notice.at.timestamp()}
    if notice.type == "decided":
        whole = [d.to_dict() | {"at": d.at.timestamp()} for d in notice.decisions]
        keys = (*FIELDS, "at", "proposal")
        return fields | {"decisions": [{key: d[key] for key in keys if key in d} for d in whole]}
    takes = [(take.agent, take.item, take.owner, take.rank) for take in notice.takes]
    fields |= {"proposal": notice.proposal, "takes": takes}
    if notice.type == "fell":
        return fields | {"cause": notice.cause}
    return fields | {"respond_by": notice.respond_by.timestamp()}


def random_opening(rng, kind):
    fields = {"copies": rng.random() < 0.5, "at": 0}
    if kind in ("max-trades", "ttc-chain"):
        return opening("together", kind, **fields)
    lengths = ["", "", ":longest=2", ":longest=3", ":longest=4"]
    if kind in ("calendars", "both"):
        lengths = [f":longest={n}" for n in (1, 2, 3, 3, 3, 4, 4, 4, 4)]
        fields |= {"calendars": True, "gap": f"{rng.choice([0, 0, 1, 2])}s"}
    if kind in ("proposals", "both"):
        fields["confirm_within"] = f"{rng.choice([1, 2, 4, 9, 30])}s"
    if rng.random() < 0.35:
        fields["waitlist"] = True
    return opening(rng.choice(["together", "at-once"]), "sd-safe" + rng.choice(lengths), **fields)


class Writer:
    """It plays what it writes, so most events can name a proposal or an agent that is there."""

    def __init__(self, rng, agents, first, is_crowded):
        self.rng, self.agents, self.first, self.is_crowded = rng, agents, first, is_crowded
        self.market, self.events = Product(first), [first]
        self.now = self.came = self.proposed = 0
        names = rng.choice([3, 5, agents]) if first["copies"] else agents + 2
        self.items = [f"i{k}" for k in range(names)]
        self.tags = [f"tag:{tag}" for tag in "xyz"[: rng.choice([is_crowded, 1, 2, 3])]]
        persons = rng.choice([0, 2, 4, agents // 3 + 1, agents // 2 + 1, agents])
        self.persons = [f"p{k}" for k in range(persons)]
        odds = ("not", "one", "nothing", "vacancy", "priority", "expiry", "deadline")
        self.odds = {name: rng.choice([0, 0.15, 0.5]) for name in odds}
        if first["mechanism"] == "ttc-chain":
            self.odds["one"] = 0
        self.odds["ring"] = rng.choice([0, 0.6, 0.95])
        self.length, self.span = rng.choice([1, 2, 4]), rng.choice([6, 15, 40])
        # In a crowd, many have the same slots and the same wishes.
        self.shifts = [self.new_slots() for _ in range(rng.choice([3, 6]) if is_crowded else 20)]
        self.lists = [self.new_entries() for _ in range(rng.choice([6, 40]) if is_crowded else 20)]

    def chance(self, name):
        return self.rng.random() < self.odds[name]

    def new_slots(self):
        def slot():
            start = 1000 + self.rng.randrange(self.span)
            times = [start, start + self.rng.choice([1, 1, 2, 3, 10])]
            return times if self.rng.random() < 0.75 else self.rng.choice("pqrs")

        return [slot() for _ in range(self.rng.choice([0, 1, 1, 1, 1, 2]))]

    def new_entries(self):
        rng = self.rng

        def entry():
            if self.chance("one"):
                return f"one:{rng.choice('gh')}"
            if self.chance("nothing") and rng.random() < 0.5:
                return "(nothing)"
            is_struck = self.chance("not") and rng.random() < 0.6
            return "not:" * is_struck + rng.choice(
                rng.choice([self.items, self.tags]) or self.items
            )

        return [entry() for _ in range(rng.randint(self.length // 2, self.length + 1))]

    def wishes(self):
        rng = self.rng
        fields = {"ranking": rng.choice(self.lists)}
        if self.chance("ring"):  # tags make swaps of two, and these make longer ones
            steps = rng.sample([1, 1, 1, 2, -2, -3], rng.randint(1, 3))
            near = [self.items[(self.came + step) % len(self.items)] for step in steps]
            fields["ranking"] = near + fields["ranking"][: rng.choice([0, 0, 1])]
        if any(entry.startswith("one:") for entry in fields["ranking"]) or self.chance("one"):
            fields["groups"] = {name: rng.choice(self.lists) for name in "gh"}
        if self.chance("priority"):
            fields["priority"] = rng.choice(_PRIORITIES)
        return fields

    def some_tags(self):
        return [tag[4:] for tag in self.tags if self.rng.random() < 0.5]

    def slots(self):
        has_slots = self.first.get("calendars") and self.rng.random() < 0.85
        return {"slots": self.rng.choice(self.shifts)} if has_slots else {}

    def listing(self):
        fields = {"item": self.rng.choice(self.items), "tags": self.some_tags(), **self.slots()}
        if self.chance("expiry"):
            fields["expires_at"] = self.now + self.rng.randint(0, self.agents + 2)
        return fields

    def someone(self):
        present = list(self.market.state.present)
        if present and self.rng.random() < 0.85:
            return self.rng.choice(present)
        return f"a{self.rng.randint(0, self.came)}"

    def arrival(self, at):
        rng = self.rng
        event = {"type": "arrival", "agent": f"a{self.came}", **self.listing(), **self.wishes()}
        if self.chance("ring") or (not self.first["copies"] and rng.random() < 0.8):
            event["item"] = self.items[self.came % len(self.items)]
        if self.chance("nothing") and rng.random() < 0.6:
            event["item"] = "(nothing)"
        if self.persons and rng.random() < 0.85:
            event["person"] = rng.choice(self.persons)
        if self.chance("deadline") or ("expires_at" in event and rng.random() < 0.7):
            event["departs_at"] = rng.randint(at, event.get("expires_at", self.now + self.agents))
        self.came += 1
        return event

    def rerank(self, at):
        event = {"type": "rerank", "agent": self.someone(), **self.wishes()}
        changes = [{}, {}, {"tags": self.some_tags()}, {"departs_at": self.now + 2}]
        return event | self.rng.choice(changes)

    def departure(self, at):
        return {"type": "departure", "agent": self.someone()}

    def withdraw(self, at):
        return {"type": "withdraw", "agent": self.someone()}

    def vacancy(self, at):
        return {"type": "vacancy", **self.listing()}

    def vacancy_filled(self, at):
        vacant = [each.item for each in self.market.state.on_offer() if not each.owner]
        return {"type": "withdraw", "item": self.rng.choice([*vacant, self.items[0]])}

    def tick(self, at):
        return {"type": "tick"}

    def answer(self, at):
        rng, waiting = self.rng, self.market.state.open_proposals()
        event = {"type": rng.choice(["confirm", "decline"])}
        if not waiting or rng.random() < 0.1:
            return event | {"proposal": rng.randint(max(1, self.proposed - 2), self.proposed + 1)}
        notice = rng.choice(waiting)
        if event["type"] == "decline" and rng.random() < 0.6:
            event["agent"] = rng.choice([take.agent for take in notice.takes] * 4 + ["a0"])
        return event | {"proposal": notice.proposal}

    def booking(self, at):
        rng, waiting = self.rng, self.market.state.open_proposals()
        members = [take.person or take.agent for notice in waiting for take in notice.takes]
        person = rng.choice([*members, *self.persons, self.someone()])
        if (hers := list(self.market.state.bookings_of(person))) and rng.random() < 0.45:
            return {"type": "unbook", "person": person, "item": rng.choice(hers)}
        item = rng.choice(rng.choice([self.items, ["k0", "k1", "k2"]]))
        return {"type": "book", "person": person, "item": item, **self.slots()}

    def step(self, weights, steps):
        rng = self.rng
        before, self.now = self.now, self.now + rng.choice(steps)
        at = max(0, self.now - rng.choice([0] * 9 + [3]))
        event = rng.choices([*weights], [*weights.values()])[0](at)
        event |= {"at": at, "id": f"n{len(self.events)}"}
        self.events.append(event)
        status, notices = self.market.play(event)
        self.proposed += sum(notice["type"] == "proposed" for notice in notices)
        if status != "accepted" and rng.random() < 0.7:
            self.now = before  # so what it had fired and taken back may never happen
        elif status == "accepted" and rng.random() < 0.03:
            self.events.append(event | {"at": self.now + 9})

    def write(self):
        rng, first = self.rng, self.first
        weights = {
            self.arrival: 20 if self.is_crowded else 6,
            self.rerank: 1.5,
            self.departure: rng.choice([0.5, 3]),
            self.withdraw: 0.5,
            self.vacancy: 5 * self.odds["vacancy"],
            self.vacancy_filled: 1.5 * self.odds["vacancy"],
            self.tick: 0.5,
            self.booking: 3 * ("calendars" in first),
        }
        eagerness = rng.choice([1, 8])
        steps = [0] * rng.choice([2, 12 if self.is_crowded else 5]) + [1, 1, 2, 5]
        for _ in range(2 * self.agents + 12):
            state = self.market.state
            if self.came >= self.agents:
                if not state.present:
                    break
                weights[self.arrival] = 0
            if "confirm_within" in first:
                weights[self.answer] = eagerness if state.proposals_open else 0.5
            self.step(weights, steps)
        return [*self.events, {"type": "close", "at": self.now + rng.choice([0, 0, 3, 30])}]


def random_board_log(rng, agents, kind=None, *, is_crowded=False, odds=()):
    """It has every field, repeats, and some events that must be refused. It ends with `close`."""
    writer = Writer(rng, agents, random_opening(rng, kind or rng.choice(KINDS)), is_crowded)
    writer.odds.update(odds)
    return writer.write()


class _Tangle(Writer):
    """A hard board for the searches. Each listing wants some of the next layer, so that cycles are
    long, and most of them are vetoed by a calendar, a strike, or a person or group met twice."""

    def __init__(self, rng, agents, first):
        super().__init__(rng, agents, first, True)
        longest = int(first["mechanism"].partition("=")[2] or rng.choice([3, 4, 6]))
        self.depth = rng.choice([longest, longest, longest - 1])
        self.persons = [f"p{k}" for k in range(rng.choice([4, 5, 7, agents]))]
        self.odds |= {"expiry": 0, "nothing": 0, "deadline": rng.choice([0, 0.2])}
        self.odds |= {"vacancy": rng.choice([0, 0, 0.05]), "one": rng.choice([0, 0.4, 0.9])}
        self.shifts = [[name] for name in "pqrs"[: rng.choice([2, 4])]] + [[]] * rng.choice([0, 2])
        self.items = [f"i{k}" for k in range(agents)]
        self.layers = {item: rng.randrange(self.depth) for item in self.items}
        self.strays, self.layer = rng.choice([0, 0.1, 0.3]), 0

    def entries_from(self, layer):
        rng = self.rng
        wanted = (
            rng.randrange(self.depth) if rng.random() < self.strays else layer + 1
        ) % self.depth
        named = [item for item in self.items if self.layers[item] == wanted]
        entries = rng.sample(named, min(len(named), rng.choice([0, 0, 1, 3])))
        if not entries or rng.random() < 0.3:
            entries += ["not:tag:x"] * self.chance("not") + [f"tag:layer{wanted}"]
        return entries

    def wishes(self):
        rng = self.rng
        fields = {"priority": rng.choice(_PRIORITIES)} if self.chance("priority") else {}
        if not self.chance("one"):
            return fields | {
                "ranking": self.entries_from(self.layer) + self.entries_from(self.layer)
            }
        groups = {
            name: self.entries_from(self.layer) + self.entries_from(rng.randrange(self.depth))
            for name in "gh"
        }
        groups["g"].insert(rng.randrange(2), rng.choice(["one:h", "absent"]))
        return fields | {
            "ranking": rng.sample(["one:g", "one:h"], rng.randint(1, 2)),
            "groups": groups,
        }

    def some_tags(self):
        return [f"layer{self.layer}", *["x"] * (self.rng.random() < 0.4)]

    def listing(self):
        item = self.items[self.came % self.agents]
        self.layer = self.layers[item]
        return {"item": item, "tags": self.some_tags(), **self.slots()}

    def arrival(self, at):
        item = self.items[self.came]
        return super().arrival(at) | {"item": item}

    def booking(self, at):
        event = super().booking(at)
        return event | {"item": self.rng.choice(["k0", "k1"])}

    def write(self):
        """Some are on leave at first, which clashes with everything, so that cycles pile up."""
        away = self.rng.sample(self.persons, len(self.persons) // 2)
        for person in away if "calendars" in self.first else ():
            event = {"type": "book", "id": person, "person": person, "item": "k0", "at": 0}
            self.events.append(event | {"slots": self.rng.choice([[*"pqrs"], [*"pq"]])})
            self.market.play(self.events[-1])
        return super().write()


def tangled_board_log(rng, agents, kind):
    """For the kinds with proposals or calendars."""
    first = random_opening(rng, kind)
    lengths = [
        ":longest=3",
        ":longest=4",
        ":longest=4",
        *["", ":longest=5"] * (kind == "proposals"),
    ]
    return _Tangle(rng, agents, first | {"mechanism": "sd-safe" + rng.choice(lengths)}).write()
