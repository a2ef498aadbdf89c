"""An explanation is in plain sentences, and is true of her whole stay."""

import random
import re
from collections import Counter
from zoneinfo import ZoneInfo

import pytest

from ohm_stream import explain
from tests.analysis.round_logs import CLOSE, Played, a_round, random_log
from tests.analysis.true_stays import check_stay, check_stay_alone, dated, record_of
from tests.support import markets, reference
from tests.support.board_markets import random_board_log
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import ohm
from tests.support.round_markets import seeds
from tests.support.swap_markets import opening, random_swap_log, vacancy, withdraw

NINE, TEN = "2026-09-01T09:00:00Z", "2026-09-01T10:00:00Z"
AT_TEN = "on 1 September 2026 at 10:00 UTC"
FRIDAYS = {"ranking": ["one:fri-2"], "groups": {"fri-2": ["tag:fri"]}}
WRITERS = {
    "swaps": lambda seed: random_swap_log(random.Random(seed), 10),
    "boards": lambda seed: random_board_log(random.Random(seed), 8),
    "rounds": lambda seed: random_log(seed, 6),
}


def offer(person, item, ranking=(), number=1, **fields):
    return arrival(f"{person}-offer-{number}", ranking, person=person, item=item, **fields)


def friday(item, **fields):
    return vacancy(item, tags=["fri"], **fields)


def told(events, **how):
    return explain(events, "Ana-offer-1", **how)


def first_text(*events):
    return told([opening(copies=True), *events]).entries[0].text


@seeds(30, 300)
@pytest.mark.parametrize("kind", WRITERS)
def test_each_claim_is_true_of_her_whole_stay(kind, seeds):
    checked = Counter()
    for seed in seeds:
        sent = WRITERS[kind](seed)
        sent = sent[: -random.Random(seed).randint(1, len(sent) // 3)] if seed % 3 == 2 else sent
        record = record_of(stored := Played(sent).stored)
        log = [*dated(stored if kind == "rounds" else sent)]
        for agent in [*record.hers][-10:]:
            try:
                checked.update(check_stay(record, explain(log, agent, on_rejected=id)))
            except AssertionError as error:
                raise AssertionError(f"seed {seed}, agent {agent}") from error
    assert {"none", "count", "all told", "taken in stay"} <= checked.keys()


@pytest.mark.parametrize(
    "mechanism", [x for x in reference.MECHANISMS if ":" not in x and x != "max-trades"]
)
def test_each_claim_is_true_of_her_whole_stay_where_each_settles_alone(mechanism):
    """A mechanism's times would not be dated, and the reference of max-trades is too slow."""
    checked = Counter()
    for seed in range(20):
        events = markets.random_log(random.Random(seed), 14)
        visits = reference.read_timeline(events)
        takers = {item: agent for agent, item, *_ in reference.decide(mechanism, events)}
        for her in visits:
            found = explain(dated(events), her.name, mechanism=mechanism)
            checked.update(check_stay_alone(visits, takers, her, found))
    assert {"none", "came later", "gone in stay", "gone before"} <= checked.keys()


@pytest.mark.parametrize(
    ("first", "more"),
    [
        (opening(), []),
        (opening(mechanism="max-trades"), []),
        (opening(waitlist=True), []),
        (opening("at-once"), []),
        (opening("at-once", waitlist=True), []),
        (opening("at-once", confirm_within="1h"), [{"type": "confirm", "proposal": 1}]),
    ],
)
def test_she_is_told_who_took_what_her_group_stood_for(first, more):
    people = [offer("Ben", "tue", at=NINE, **FRIDAYS), offer("Ana", "mon", **FRIDAYS)]
    (entry,) = told([first, *people, friday("fri-late", at=TEN), *more, CLOSE]).entries
    assert entry.label == "anything tagged fri"
    assert entry.reason == ("taken_ahead" if {"waitlist", "confirm_within"} & {*first} else "gone")
    assert entry.text.startswith("While Ana was waiting, ")
    assert all(words in entry.text for words in ("Ben", "the vacant fri-late", AT_TEN))


def test_a_round_says_who_got_it_then_and_later():
    takes = [{"agent": "Ben-offer-1", "item": "a", "through": ["fri-2"]}]
    events = [offer("Ben", "tue", **FRIDAYS), offer("Ana", "mon", **FRIDAYS), friday("a")]
    events.append(a_round(takes=takes, at=TEN))
    assert first_text(*events, CLOSE) == "When the round was held, the vacant a went to Ben."
    assert first_text(*events, vacancy("b"), CLOSE) == (
        f"While Ana was waiting, a round of swaps gave the vacant a to Ben {AT_TEN}."
    )


def test_where_each_settles_alone_she_is_told_of_her_stay_and_not_of_other_times():
    def nurse(name, item, ranking=(), **fields):
        return arrival(item, ranking, meta={"person": name, "title": f"{item} shift"}, **fields)

    events = [nurse("Di", "old", tags=["fri"]), departure("old"), nurse("Ben", "tue", ["tag:fri"])]
    events += [nurse("Ana", "mon", ["tag:fri"]), nurse("Cy", "late", ["tue"], tags=["fri"])]
    events += [departure("tue", at=TEN), departure("mon"), nurse("Eve", "new", tags=["fri"])]
    (entry,) = explain(events, "mon").entries
    assert entry.text == f"While Ana was waiting, Ben took Cy's late shift {AT_TEN}."


def test_what_came_and_went_is_told_beside_what_stayed():
    assert first_text(
        *(friday("a"), offer("Di", "wed", ["a"]), departure("Di-offer-1")),
        *(offer("Ana", "mon", **FRIDAYS), offer("Cy", "b", tags=["fri"])),
        *(friday("c", expires_at=5), friday("d"), {"type": "withdraw", "item": "d", "id": "w"}),
        *(
            offer("Ben", "e", tags=["fri"]),
            withdraw("Ben-offer-1"),
            offer("Eve", "f", tags=["fri"]),
        ),
        {"type": "rerank", "agent": "Eve-offer-1", "ranking": [], "tags": []},
        *(departure("Ana-offer-1", at=9), friday("g")),
    ) == (
        "When Ana's wait ended, no swap could give Cy's b to Ana and give Cy something acceptable "
        "in return. While Ana was waiting, the vacant c expired. Also, the vacant d was withdrawn. "
        "Also, Ben withdrew the offer of e. Also, a change of tags took Eve's f out of this choice."
    )


def test_if_nothing_was_there_she_is_told_what_came_too_early_or_too_late():
    before = [friday("a"), offer("Di", "wed", ["a"]), departure("Di-offer-1")]
    hers = [offer("Ana", "mon", **FRIDAYS), departure("Ana-offer-1")]
    assert first_text(*before, *hers, friday("b")) == (
        "Nothing that fits this choice was on offer while Ana was waiting. After Ana's wait ended, "
        "the vacant b came on offer. Before Ana made this request, Di took the vacant a."
    )


def test_a_spent_group_inside_another_says_what_it_gave():
    groups = {"outer": ["one:inner"], "inner": ["tag:fri"]}
    hers = [offer("Ana", item, ["one:outer"], n, groups=groups) for n, item in enumerate("xy", 1)]
    hers[1]["ranking"] = ["one:inner"]
    assert first_text(*hers, friday("a"), friday("b"), departure("Ana-offer-2"), CLOSE) == (
        "Only one item can come from the group of anything tagged fri, "
        "and Ana got a in return for y."
    )


@pytest.mark.parametrize("how", ["rerank", "another offer"])
def test_what_went_before_she_asked_for_it_is_told_so(how):
    change = {"type": "rerank", "agent": "Ana-offer-1", **FRIDAYS}
    events = [
        *(opening(), offer("Ana", "mon", ["one:fri-2"], groups={"fri-2": ["sat"]}), friday("a")),
        *(offer("Ben", "tue", ["a"]), departure("Ben-offer-1")),
        (change if how == "rerank" else offer("Ana", "wed", number=2, **FRIDAYS)) | {"at": TEN},
    ]
    found = told([*events, CLOSE])
    assert found.entries[0].text == "Before Ana's list last changed, Ben took the vacant a."
    assert found.summary[-1] == f"This goes by Ana's latest list, which was changed {AT_TEN}."


def test_someone_still_present_is_told_nothing_that_has_not_happened():
    people = [offer("Ben", "tue", at=NINE, **FRIDAYS), offer("Ana", "mon", **FRIDAYS)]
    assert str(told([opening(), *people, friday("a")])).splitlines() == [
        "This request is still open: Ana is waiting, with mon on offer.",
        "If the market closed now, Ana would keep mon.",
        "Choice 1: anything tagged fri",
        "  If the market closed now, Ben would take the vacant a first.",
    ]


@pytest.mark.parametrize(
    ("ranking", "sentence"),
    [
        (["a"], "That was Ana's first choice."),
        (["not:b", "a"], "That was Ana's first choice."),
        (["not:b", "c", "a"], "That was Ana's second choice."),
        ([], "The list that Ana gave was empty, so there was no swap to look for."),
        (
            ["not:a"],
            "The list that Ana gave only ruled items out, so there was no swap to look for.",
        ),
        (["mon", "a"], "Keeping it was Ana's first choice."),
    ],
)
def test_each_kind_of_list_has_its_sentence(ranking, sentence):
    found = told([opening(), vacancy("a"), offer("Ana", "mon", ranking), CLOSE])
    assert found.summary[1] == sentence
    assert [(each.position, each.choice) for each in found.entries] == [(2, 1)] * ("c" in ranking)


@pytest.mark.parametrize("first", [{"type": "open"}, opening()])
def test_an_item_with_its_owners_name_is_not_named_twice(first):
    events = [first, arrival("ana", ["cy", "di", "ben"]), arrival("ben", ["ana"]), arrival("cy")]
    events += [arrival("di"), withdraw("di"), departure("cy")]
    for log in events, [*events, CLOSE]:
        for name in "ana", "ben", "cy":
            assert not re.search(r"\b(\w+) [^,.\n]*\b\1's item", str(explain(log, name)))
    assert str(explain(events, "cy")).splitlines()[0].endswith("so cy kept their own item.")


def test_her_item_is_not_said_to_be_on_offer_once_it_has_gone():
    events = [arrival("ana", ["b"], item="a"), arrival("ben", ["a"], item="b")]
    assert explain(events, "ben").summary[0].endswith("ben is waiting, with b on offer.")
    assert explain([*events, departure("ana")], "ben").summary[0].endswith("already taken b.")


def test_one_request_does_not_speak_for_a_persons_others():
    seats = [offer("Ana", "(nothing)", [item], n) for n, item in enumerate(["law", "art"], 1)]
    events = [opening("at-once"), *seats, vacancy("art")]
    assert told(events).summary == (
        "This request is still open: Ana is waiting.",
        "If the market closed now, Ana would get nothing from it.",
    )
    assert told([*events, CLOSE]).summary[0].endswith("Ana got nothing from this request.")


def test_an_item_that_has_not_come_may_yet():
    events = [opening(), offer("Ana", "mon", ["zz"])]
    assert "it may still come" in told(events).entries[0].text
    assert "either nobody has offered it" in told([*events, CLOSE]).entries[0].text


def test_a_newcomer_is_not_spoken_of_as_an_item():
    givers = [offer(name, name + "-room", ["(nothing)"]) for name in ("Cy", "Ana")]
    text = first_text(*givers, offer("Ben", "(nothing)", ["Cy-room", "Ana-room"]), CLOSE)
    assert text == "While Ana was waiting, Cy gave up an item in a swap with Ben."


def test_an_item_that_she_did_not_list_is_said_to_be_so():
    events = [arrival("ana", ["b"], item="a"), arrival("ben", item="b"), CLOSE]
    found = explain(events, "ben", mechanism="sd-departure")
    assert found.summary[-1].startswith("That item was not on ben's list")
    assert [(each.label, each.choice) for each in found.entries] == [("keeping b", 1)]


def test_a_choice_is_labelled_by_what_it_holds():
    groups = {"g": ["a", "not:tag:icu", "not:b", "one:h", "tag:fri"], "h": ["one:g", "(nothing)"]}
    groups |= {"none": [], "long": [f"x{n}" for n in range(9)]}
    ranking = ["one:g", "one:none", "one:long", "a", "c", "not:b", "tag:sat"]
    titles = {"a": "Go", "c": "Go", "b": "Chess"}
    others = [offer("Ben", x, number=x, meta={"title": title}) for x, title in titles.items()]
    found = told([opening(), *others, offer("Ana", "mon", ranking, groups=groups)])
    assert [each.label for each in found.entries] == [
        "Go (a), giving up mon for nothing in return or anything tagged fri "
        "(but not Chess or anything tagged icu)",
        *("a group with no items in it", "x0, x1, x2, x3 or others", "Go (a)", "Go (c)"),
        "anything tagged sat (but not Chess)",
    ]


def test_peoples_text_is_never_taken_for_a_template():
    odd = "{her} [a|b] {0"
    events = [offer("Ana", odd, [odd + "!"]), offer(odd, odd + "!"), departure(f"{odd}-offer-1")]
    assert first_text(*events) == f"While Ana was waiting, {odd} stopped waiting and kept {odd}!."


def test_a_very_long_title_is_cut_short():
    found = told([opening(), offer("Ana", "mon", meta={"title": "x" * 5000})])
    assert f"keep {'x' * 200}…." in str(found)


def test_times_are_in_the_readers_zone():
    events = [opening(), offer("Ana", "mon"), withdraw("Ana-offer-1", at="2026-09-01T23:30:00Z")]
    zones = {
        "Europe/Paris": "2 September 2026 at 01:30 CEST",
        None: "1 September 2026 at 23:30 UTC",
    }
    zones |= dict.fromkeys([ZoneInfo("America/Sao_Paulo"), "-03:00"], "at 20:30 UTC-03:00")
    for zone, words in zones.items():
        assert words in str(found := told(events, zone=zone))
        assert found.to_dict()["at"] == "2026-09-01T23:30:00Z"
    call = "explain", "-", "--agent", "Ana-offer-1", "--timezone"
    assert "01:30 CEST" in ohm(*call, "Europe/Paris", stdin=jsonl(events)).stdout
    assert "'Mars' is unknown" in ohm(*call, "Mars", stdin=jsonl(events), code=2).stderr
    events[-1]["at"] = "9999-12-31T23:30:00Z"
    assert "9999 at 23:30 UTC" in str(told(events, zone="Asia/Tokyo"))
