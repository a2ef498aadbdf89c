"""What was on offer during each stay, by the reference, which shares no code with `explain`."""

import re
from collections import defaultdict
from datetime import UTC, datetime

from tests.support.reference import matches
from tests.support.round_reference import Rounds

_START = 1_788_220_800  # 1 September 2026
_TIMES = ("at", "departs_at", "expires_at", "until")
_NOT_PLAIN = r"\b(one|tag|not):|[`{}\[\]|_]|(^|\W)'|\dT\d|1970|\b(she|her|struck|agent|None)\b"
_TOOK = re.compile(
    r"(?P<lead>[^,]+), (?:(?P<taker>\w+)(?:, who was ahead in line,)? took|a round of swaps gave) "
    r"(?:the vacant|(?P<owner>\w+)'s) (?P<item>i\d+)(?: to (?P<given>\w+))?"
    r"(?: in return for \w+| by another request)? on (?P<time>[^.]+)\."
)


def dated(events):
    """Each second since 1970 becomes a minute of 2026, which a sentence can show."""
    for event in events:
        event = event | {key: _START + 60 * event[key] for key in _TIMES if key in event}
        within = event.get("confirm_within")
        yield event | ({"confirm_within": within.replace("s", "m")} if within else {})


def written(seconds):
    at = datetime.fromtimestamp(_START + 60 * seconds, UTC)
    return f"{at.day} September 2026 at {at:%H:%M} UTC"


class Record(Rounds):
    """It notes all that is listed whenever anything comes or changes."""

    def __init__(self, opening):
        super().__init__(opening)
        self.seen = defaultdict(set)  # by agent: each age, with its labels and its person
        self.labels, self.takings, self.hers = defaultdict(set), [], {}
        self.wishes = {}  # groups, and those spent, at each proposal, round and agent's decision
        self.is_swapping = False

    def look(self):
        forms = {(x.age, (x.item, *(f"tag:{t}" for t in x.tags)), x.person) for x in self.listings}
        for age, labels, _ in forms:
            self.labels[age].update(labels)
        for her in self.agents():
            self.seen[her.agent] |= forms
            self.hers[her.agent] = her

    def enter(self, event, **fields):
        listing = super().enter(event, **fields)
        self.look()
        return listing

    def line_up(self):
        super().line_up()
        if not self.is_swapping:
            self.look()

    def note_wishes(self, *keys):
        self.wishes |= dict.fromkeys(keys, (dict(self.groups), set(self.spent)))

    def start(self, swap):
        self.note_wishes(len(self.open) + len(self.ended) + 1)
        super().start(swap)

    def act(self, event):
        if event["type"] == "round":
            self.note_wishes(("round", event["id"]))
        super().act(event)

    def keep(self, her):
        self.note_wishes(her.agent)
        super().keep(her)

    def make(self, swap, **more):
        self.note_wishes(*(her.agent for her, *_ in swap))
        self.takings += [(x.age, her.person, x.person, x.item, self.clock) for her, x, *_ in swap]
        self.is_swapping = True
        super().make(swap, **more)
        self.is_swapping = False
        self.look()

    def reach(self, her, position, key):
        """The ages of those in her stay that the entry matches, and of those that it gives."""
        groups, spent = self.wishes.get(key, (self.groups, self.spent))
        matched, given, read = set(), set(), set()

        def follow(entries, start, own):
            for place, entry in enumerate(entries[start:], start):
                struck = {each[4:] for each in entries[:place] if each.startswith("not:")}
                if entry.startswith("one:"):
                    if (group := (her.person, entry[4:])) not in read | spent:
                        read.add(group)
                        follow(groups[group], 0, None)
                    continue
                for age, labels, person in self.seen[her.agent]:
                    if entry in labels:
                        matched.add(age)
                        if person != her.person and not {own, *struck} & {*labels}:
                            given.add(age)

        follow(her.ranking[:position], position - 1, her.item)
        return matched, given


def record_of(accepted):
    record = Record(accepted[0])
    for event in accepted[1:]:
        assert record.play(event).status == "accepted"
    return record


def check_plain(found):
    for text in [*found.summary, *(x.text for e in found.entries for x in (e, *e.matches))]:
        assert re.fullmatch(r"[A-Z].*\w\.", text) and not re.search(_NOT_PLAIN, text), text
    if found.still_present:
        assert not re.search(r"\b(left|kept|got|ended)\b", " ".join(found.summary[:3]))


def check_stay(record, found):
    """It yields the kind of each claim that it has checked."""
    her = record.hers[found.agent]
    check_plain(found)
    key = ("round", found.round) if found.round else found.proposal or found.agent
    for entry in found.entries:
        assert not re.search(_NOT_PLAIN, entry.label), entry.label
        told = entry.matches or [entry]
        for each in told:
            yield from _check_takings(record, her, each.text)
        if any(getattr(each, "item", entry.entry).startswith("one:") for each in told):
            continue  # a group was spent or held
        matched, given = record.reach(her, entry.position, key)
        if entry.reason == "never_arrived":
            assert not any(entry.entry in labels for labels in record.labels.values())
            yield "never"
        if entry.reason == "none_there" or re.search("Nothing (else )?that fits", entry.text):
            assert not given
            assert bool(matched) == ("Nothing else" in entry.text)
            yield "none"
        if count := re.search(r"(\d+|[Bb]oth) matching items on offer during", entry.text):
            assert int(count[1].lower().replace("both", "2")) == len(matched)
            yield "count"
        if given:
            assert len(told) == min(5, len(matched))
            assert "made this request" not in entry.text
            yield "all told"


def _check_takings(record, her, text):
    ages = {age for age, *_ in record.seen[her.agent]}
    for claim in _TOOK.finditer(text):
        is_in_stay = "made this request" not in claim["lead"]
        said = claim["taker"] or claim["given"], claim["owner"], claim["item"], claim["time"]
        assert (is_in_stay, *said) in [
            (age in ages, taker, owner, item, written(at))
            for age, taker, owner, item, at in record.takings
        ], text
        yield "taken in stay" if is_in_stay else "taken before"


def check_stay_alone(visits, takers, her, found):
    """As `check_stay`. `takers` has, by item, the name of the one who left with it."""
    by_name, by_item = ({getattr(x, key): x for x in visits} for key in ("name", "item"))

    def is_in_stay(owner):
        return owner.a < her.d and by_name[takers[owner.item]].d > her.a

    check_plain(found)
    for entry in found.entries:
        matched = [visits[n] for n in matches(visits, visits.index(her), entry.entry)]
        in_stay = [*filter(is_in_stay, matched)]
        assert (entry.reason == "never_arrived") == (not matched)
        if not matched:
            continue
        if "Nothing that fits" in entry.text:
            assert not in_stay
            yield "none"
        if count := re.search(r"(\d+) matching items on offer during", entry.text):
            assert int(count[1]) == len(in_stay)
            yield "count"
        assert len(entry.matches or [entry]) == min(5, len(in_stay or matched))
        for each in entry.matches or [entry]:
            owner = by_item[getattr(each, "item", entry.entry)]
            taker = by_name[takers[owner.item]]
            assert owner in (in_stay or matched)
            if each.reason == "gone":
                assert taker.d < her.d
                assert re.search(f", {taker.name} .* on {written(taker.d_time)}", each.text)
                assert ("kept" in each.text) == (taker is owner)
                assert ("made this request" in each.text) == (owner not in in_stay)
                yield "gone in stay" if in_stay else "gone before"
            elif "wait ended" in each.text:
                assert owner.a > her.d
                yield "came later"
            else:
                assert owner in in_stay
