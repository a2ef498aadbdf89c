"""Math trades."""

import random

import pytest

from ohm_stream import Unusable, replay
from tests.support.importing import imported
from tests.support.math_trades import MathTrade
from tests.support.processes import ohm, outside_data

WANTS = """#! ALLOW-DUMMIES EXPLICIT-PRIORITIES SOMETHING-ELSE
!BEGIN-OFFICIAL-NAMES
a1: Chess
a2 ==> Go
$50
c
!END-OFFICIAL-NAMES
(ann lee) A1 : %any a2 nothing
(ann lee) %ANY : %inner ; $50 %any
(ann lee) %inner : c
(ann lee) a2 : c=20 $50=3 c
(bob)\t$50 a1
(bob) $50 : a2
(cy) c : %any a2
(cy) forged : a1
"""


def test_want_lists():
    events, said, _ = done = imported(WANTS)
    assert done.rankings == {"A1": ["c", "$50"], "a2": ["$50", "c"], "$50": ["A1"], "c": ["a2"]}
    assert events[1]["meta"] == {"user": "ann lee", "title": "Chess"}
    for remark in (
        "line 8: the want 'a2' has the same owner",
        "line 8: the want 'nothing' is unknown",
        "line 11: the want 'c' is repeated",
        "line 13: '$50' has a list on line 12",
        "line 14: the want '%any' is unknown",
        "line 15: 'forged' is no official name",
        '"at most one of these" is not enforced',
        "give --settle together",
    ):
        assert remark in said


@pytest.mark.parametrize(
    ("name", "items", "most", "by_ttc"),
    [("wants-ask.txt", 597, 197, 102), ("wants-brazil.txt", 874, 196, 107)],
)
def test_real_trades_give_the_known_answers(name, items, most, by_ttc):
    log = ohm("import", outside_data(name)).stdout.splitlines()
    for mechanism, trades in (("max-trades", most), ("ttc-scheduled:every=1d", by_ttc)):
        made = list(replay(log, mechanisms=[mechanism]))
        assert (len(made), sum(d.owner != d.agent for d in made)) == (items, trades)


def test_users_become_persons_and_dummies_groups():
    done = imported(WANTS.replace("(ann lee) a2", "(Ann Lee) a2"), settle="together")
    first = done.arrivals["A1"]
    assert (first["person"], done.arrivals["a2"]["person"]) == ("ann lee", "ann lee")
    assert first["ranking"] == ["one:%ANY"]
    assert first["groups"] == {"%ANY": ["one:%inner", "$50"], "%inner": ["c"]}
    assert "flattened" not in done.said


def checked_trades(text):
    trade, done = MathTrade(text), imported(text, settle="together")
    taken = done.trades("max-trades")
    assert trade.allows(taken)
    assert len(taken) == trade.most_trades()
    return taken


def test_the_brazil_trade_has_the_most_trades_and_breaks_no_list():
    text = outside_data("wants-brazil.txt").read_text("utf-8")
    assert len(checked_trades(text)) == 196
    assert not MathTrade(text).allows(imported(text).trades("max-trades"))  # when flattened


def random_trade(rng):
    items = {f"{user}{n}": user for user in "abcde" for n in range(rng.randint(1, 3))}
    dummies = ["%X", "%Y", "%Z"]
    lines = ["#! ALLOW-DUMMIES", "(y) y0 : z0", "(z) z0 : y0"]
    for name, user in [*items.items(), *((dummy, user) for user in "abcde" for dummy in dummies)]:
        wants = rng.sample([*items], rng.randint(0, 3)) + rng.sample(dummies, rng.randint(0, 2))
        lines.append(f"({user}) {name} : {' '.join(rng.sample(wants, len(wants)))}")
    return "\n".join(lines)


def test_random_trades_with_nested_and_circular_dummies():
    counts = {len(checked_trades(random_trade(random.Random(seed)))) for seed in range(150)}
    assert len(counts) > 5


def test_a_dummy_with_no_user_gives_nothing():
    done = imported("A : %X\nB : %X\n%X : C D\nC : A D\nD : B C\n", settle="together")
    assert done.trades() == {"C": "D", "D": "C"}
    assert "line 1: the dummy '%X' is skipped" in done.said


@pytest.mark.parametrize(
    ("option", "line"),
    [
        ("REQUIRE-COLONS", "(b) B A"),
        ("require-colons", "(b:c) B A"),
        ("REQUIRE-USERNAMES", "B : A"),
        ("REQUIRE-USERNAMES", "( ) B : A"),
    ],
)
def test_what_a_file_requires_is_required(option, line):
    assert imported(f"#! ALLOW-DUMMIES\n(a) A : B\n{line}\n").trades() == {"A": "B", "B": "A"}
    with pytest.raises(Unusable, match=f"line 3: .* {option.upper()} asks for"):
        imported(f"#! {option}\n(a) A : B\n{line}\n")


def test_a_line_that_looks_wrapped_is_reported():
    assert "line 2: unlike most" in imported("(a) A : B\nC D\n(b) B : A\n(d) D : C\n").said
    assert "unlike most" not in imported("A B\nB A\n").said


def test_each_option_that_is_not_honoured_is_named():
    solves = "METRIC=Users-Trading SQUARE-PRIORITIES BIG-STEP=3 HIDE-LOOPS"
    never = "NONTRADE-COST=5 METRIC=Combine-Shipping SMALL-STEP=x NEW"
    honoured = "ALLOW-DUMMIES CASE-SENSITIVE REQUIRE-COLONS REQUIRE-USERNAMES"
    said = imported(f"#! {solves} {never} SEED=1\n#! {honoured}\n(a) A : B\n(b) B : A\n").said
    assert f"not honoured: {', '.join(solves.split())}: a log cannot ask for it, but `ohm" in said
    assert all(f"not honoured: {option}: " in said for option in never.split())
    assert "needless: SEED=1" in said
    assert not any(option in said for option in honoured.split())


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        (f"(a) A : %{'x' * 256}\n(a) %{'x' * 256} : B", "line 2: ranking"),
        (f"(a) A : {'x' * 257}\n(c) {'x' * 257} : A", "line 3: agent"),
    ],
    ids=["dummy", "item"],
)
def test_a_name_that_no_market_allows_is_refused(lines, fault):
    with pytest.raises(Unusable, match=fault):
        imported(f"(b) B : A\n{lines}\n", settle="together")


@pytest.mark.parametrize(
    ("lines", "has_bids"),
    [
        ("(c) $20 : A\n(d) $20 : A", True),
        ("(c) $20 : A\n(c) limit : $35", True),
        ("(c) C : €15 A", True),
        ("(c) $20 : A\n(d) D : $20", False),
    ],
)
def test_cash_bids_are_not_honoured(lines, has_bids):
    assert ("cash bids" in imported(f"(a) A : B\n(b) B : A\n{lines}\n").said) == has_bids


def test_lists_that_want_nothing_known_fail():
    said = ohm("import", "-", stdin="(a) A : X\n(b) B : Y\n", code=1).stderr
    assert "no want matches another user's item" in said


def test_items_named_like_titles_make_no_sheet():
    assert imported("(a) NAME : GAME ; WANTS\n(b) GAME : NAME\n").trades()
