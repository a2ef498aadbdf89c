"""What a market says of a round or a bundle that it refuses."""

import pytest

from ohm_stream import Market, Rejected
from ohm_stream.market.rounds.problem import Answer, Reached
from ohm_stream.mechanisms.swaps import vetoes
from ohm_stream.solver import solve
from tests.support.board_markets import Product, everything_in
from tests.support.markets import arrival
from tests.support.swap_markets import opening, vacancy

ANY = ["secret", "tag:any"]
PAIR = {"name": "pair", "size": 2, "same": "room:"}


def takes_in(text):
    """`ana>ben` takes Ben's listing, and `ana=attic` a vacancy. Groups or a copy may follow."""
    takes = []
    for word in text.split():
        who, *more = word.split("/")
        field, sign = ("owner", ">") if ">" in who else ("item", "=")
        take = dict(zip(("agent", field), who.split(sign), strict=False))
        takes.append(take | ({"copy": int(more[0])} if word[-1].isdigit() else {"through": more}))
    return takes


def refusal(market, event):
    with pytest.raises(Rejected) as caught:
        market.apply(event)
    return caught.value.code, caught.value.message


def ward():
    market = Market(
        "sd-safe:longest=3", settle="together", copies=True, confirm_within="1h", calendars=True
    )

    def arrive(name, ranking=ANY, tags=("any",), **fields):
        market.arrive(name, item=f"{name}-shift", ranking=ranking, tags=tags, **fields)

    for name, ranking in [("hal", ["hob-shift"]), ("hob", ["hal-shift"])]:
        arrive(name, ranking)
    market.depart("hal")
    for name in ("ana", "ben", "cy", "dee", "sam"):
        arrive(name, slots=["fri"] if name in ("ana", "ben") else [])
    market.round(takes=takes_in("sam>dee dee>sam"))
    market.decline(2, agent="sam")
    arrive("picky", ["not:ben-shift", "tag:any", "secret"])
    for name in ("gus", "gil"):
        arrive(name, ["one:g", "tag:any"], person="grey", groups={"g": ["secret", "tag:any"]})
    arrive("busy")
    market.book("busy", "own-shift", slots=["fri"])
    market.book("busy", "cy-shift")
    for name in ("rae", "roy"):
        arrive(name, bundle=PAIR)
    arrive("lone", bundle={"name": "trio", "size": 3})
    for item, room in [("bed", "room:1"), ("bed", "room:2"), ("cot", "room:1")]:
        market.apply(vacancy(item, id=item + room, tags=["any", room]))
    market.apply(vacancy("last", tags=["any"], expires_at=0))
    return market


FALSE_TAKES = {
    "ana>ben ben>ana zed>cy": "3: 'zed' is not present: check the spelling",
    "ana>zed": "1: 'zed' is not present: check the spelling",
    "ana>hal": "1: 'hal' is held for proposal 1: leave her swap out, or decline that proposal",
    "ana=bed ana=cot": "2: 'ana' has a take in entry 1 already: leave one of the two out",
    "ana": "1: it takes nothing: give `owner`, or `item` for a vacancy",
    "ana>ana": "1: 'ana' takes her own listing: leave out those who do not trade",
    "ana>ben": "1: 'ben' would be left with nothing: add a take for her",
    "ana>ben/1 ben>ana": "1: 'ben' offers 'ben-shift', and nothing else: give `owner` alone",
    "ana=ben-shift": "1: no free vacancy is named 'ben-shift': leave her swap out if it is held",
    "ana=bed/3": "1: the free vacancies named 'bed' have no copy 3: give a `copy` of at most 2",
    "ana=cot ben=cot": "2: entry 1 has taken 'cot' already: give her another option",
    "ana=bed ben=bed cy=bed": "3: entry 1 has taken 'bed' already: give her another option",
    "ana>cy ben>cy cy>ana": "2: entry 1 has taken 'cy-shift' already: give her another option",
    "ben>picky picky>ben": "2: 'picky' cannot take 'ben-shift', since her ranking does not give "
    "it: give one of her options",
    "gus>gil gil=cot": "1: 'gus' cannot take 'gil-shift', since both listings are those of 'grey': "
    "give her someone else's",
    "gus=bed/g gil=cot/g": "2: entry 1 has taken the group 'g' already: give her another option",
    "gus=cot/g/g": "1: 'gus' cannot take 'cot', since her ranking does not give it through those "
    "groups: give one of her options, with its groups in `through`",
    "ana=cot/g": "1: the group 'g' is spent, is held, or is in no list of hers: give another way",
    "dee>sam sam>dee": "2: 'sam' cannot take 'dee-shift', since she has struck it: give her",
    "ana=last": "1: 'ana' cannot take 'last', since it expires now, too soon to be confirmed: ",
    "busy>ana ana=cot": "1: 'busy' cannot take 'ana-shift', since it clashes with her calendar: ",
    "busy>cy cy=cot": "1: 'busy' cannot take 'cy-shift', since her calendar has it already: give",
    "gus>ana gil>ben ana>gus ben>gil": "2: 'grey' takes 'ana-shift' too, which clashes with this: ",
    "gus=bed gil=bed": "2: 'grey' takes 'bed' too, which clashes with this: leave one",
    "gus>cy cy>gil gil=cot": "1: its chain has two listings of 'grey': give",
    "ana>ben ben>cy cy>dee dee>ana": "1: its cycle has 4 agents: shorten it to 3",
    "sam=bed dee=cot ana>ben ben>cy cy>dee": "2: its chain has 4 agents: shorten it to 3",
    "ana>ben ben>cy cy>dee dee>ana zed=cot": "1: its cycle has 4 agents: shorten it to 3",
    "ana=bed rae=cot": "2: only 1 of the 2 in bundle 'pair' would trade: give a take to all",
    "lone=cot": "1: bundle 'trio' has only 1 of its 3 listings: leave it out until the rest",
    "rae=cot roy=bed/2": "2: bundle 'pair' would share no tag that begins 'room:': give all its",
}


def test_a_false_take_is_named_with_its_cure_and_without_a_ranking():
    market = ward()
    before = everything_in(market._state)
    for text, expected in FALSE_TAKES.items():
        code, message = refusal(market, {"type": "round", "id": "r", "takes": takes_in(text)})
        assert code == "invalid_takes"
        assert message.startswith(f"takes, entry {expected}"), text
        assert "secret" not in message
    assert everything_in(market._state) == before
    market.round("r", takes=takes_in("rae=cot roy=bed ana>ben ben>ana"))
    assert [len(each.takes) for each in market.proposals] == [2, 2, 2]


def test_at_the_limit_on_strikes_she_can_take_nothing(monkeypatch):
    market = ward()
    monkeypatch.setattr(vetoes, "MOST_STRIKES", 1)
    with pytest.raises(Rejected, match="since she is at the limit on strikes: have her rerank"):
        market.round(takes=takes_in("sam=cot"))


def test_a_take_that_would_pass_over_many_copies_needs_its_copy():
    market = Market(settle="together", copies=True)
    for k in range(101):
        market.apply(vacancy("bed", id=k, tags=[k]))
    market.arrive("ana", ranking=["tag:100"])
    market.arrive("ben", ranking=["tag:99"])
    with pytest.raises(Rejected, match="among the vacancies of that name, give `copy`"):
        market.round(takes=takes_in("ana=bed"))
    assert len(market.round(takes=takes_in("ana=bed/101 ben=bed"))) == 2


def a_round(**fields):
    return {"type": "round", "id": "r", **fields}


def a_part(**fields):
    return {"type": "takes", "round": "r", "part": 1, "takes": [], **fields}


MALFORMED = [
    ({"type": "round"}, "id: missing"),
    (a_round(aims=[]), "aims: empty"),
    (a_round(aims={"trades": 1}), "aims: wrong type"),
    (a_round(aims=["trades", "money"]), "aims, entry 2: "),
    (a_round(until="soon"), "until: cannot read 'soon'"),
    (a_round(takes={"ana": "ben"}), "takes: wrong type"),
    (a_round(takes=["ana"]), "takes, entry 1: wrong type"),
    (a_round(takes=[{"owner": "ben"}]), "takes, entry 1, 'agent': missing"),
    (a_round(takes=[{"agent": "ana", "from": "ben"}]), "takes, entry 1, 'from': no such field"),
    (a_round(takes=takes_in("ana=bed ben=bed/0")), "takes, entry 2, 'copy': "),
    (a_round(takes=[{"agent": "ana", "through": [[]]}]), "takes, entry 1, 'through'"),
    (a_round(parts=0), "parts: "),
    (a_part(part="one"), "part: "),
    (a_part(round=None), "round: missing"),
    (a_part(takes=None), "takes: missing"),
    (arrival("ana", bundle="pair"), "bundle: wrong type"),
    (arrival("ana", bundle={"name": "pair"}), "bundle, 'size': missing"),
    (arrival("ana", bundle=PAIR | {"size": 101}), "bundle, 'size': "),
    (arrival("ana", bundle=PAIR | {"same": ""}), "bundle, 'same': empty"),
]


def test_a_malformed_event_is_told_its_field():
    for event, expected in MALFORMED:
        code, message = refusal(Market(settle="together"), event)
        assert (code, message[: len(expected)]) == ("invalid_event", expected)


@pytest.mark.parametrize(
    ("mechanism", "settle"),
    [("sd-safe", "alone"), ("sd-safe", "at-once"), ("ttc-chain", "together")],
)
def test_other_markets_have_no_rounds_or_bundles(mechanism, settle):
    market = Market(mechanism, settle=settle)
    refusals = [refusal(market, x) for x in (a_round(), a_part(), arrival("ana", bundle=PAIR))]
    assert [code for code, _ in refusals] == ["invalid_event", "invalid_event", "unknown_field"]
    for _, message in refusals:
        assert message.endswith('"settle":"together", under sd-safe or max-trades')


def test_a_closed_market_knows_a_repeat_from_a_new_round():
    market = Market(settle="together")
    market.round("r")
    market.close()
    assert market.apply(a_round()).status == market.apply(a_part()).status == "duplicate"
    for event in (a_round(id="s"), a_part(round="s")):
        assert refusal(market, event)[0] == "market_closed"


def test_a_bundle_has_one_set_of_terms_and_no_more_than_its_size():
    market = Market(settle="together")
    market.arrive("ana", ranking=[], bundle=PAIR)
    assert market.apply(arrival("ana", bundle=dict(reversed(PAIR.items())))).status == "duplicate"
    for other in (None, PAIR | {"size": 3}, PAIR | {"name": "b"}, PAIR | {"same": None}):
        assert refusal(market, arrival("ana", bundle=other))[0] == "conflicting_arrival"
    assert refusal(market, arrival("ben", bundle=PAIR | {"same": None})) == (
        "conflicting_bundle",
        "bundle: 'pair' has size 2 and same 'room:': give the same, or use another name",
    )
    market.arrive("ben", ranking=[], bundle=PAIR, departs_at=5)
    assert refusal(market, arrival("cy", bundle=PAIR, at=5)) == (
        "conflicting_bundle",
        "bundle: 'pair' has all its 2 listings: withdraw one first, or use another name",
    )
    assert [d.agent for d in market.arrive("cy", ranking=[], bundle=PAIR, at=6)] == ["ben"]


def raising(fault):
    def solver(problem):
        raise fault

    return solver


def claiming(**aims):
    return lambda problem: Answer((true := solve(problem)).taken, true.aims | aims)


BAD_SOLVERS = {
    "raises": raising(MemoryError("secret")),
    "gives nothing": lambda problem: None,
    "gives no aims": lambda problem: Answer(solve(problem).taken, {}),
    "takes twice": lambda problem: Answer([1, 0, 0], solve(problem).aims),
    "takes no node": lambda problem: Answer([7, 0, -1], solve(problem).aims),
    "counts wrongly": claiming(trades=Reached(3, 3)),
    "passes its bound": claiming(people=Reached(2, 1)),
    "is under its bound": claiming(ranks=Reached(2, 3)),
}


def before_a_deadline():
    market = Product(opening())
    for name, ranking in [("ana", ["ben"]), ("ben", ["ana"]), ("cy", ["ana"])]:
        market.play(arrival(name, ranking))
    market.play(arrival("dee", departs_at=1))
    return market, everything_in(market.state)


@pytest.mark.parametrize("how", BAD_SOLVERS)
def test_a_solver_that_fails_or_lies_costs_only_that_round(how):
    market, before = before_a_deadline()
    market.solver = BAD_SOLVERS[how]
    assert market.play(a_round(at=2)).status == "solver_failed"
    assert "secret" not in market.message
    assert everything_in(market.state) == before
    market.solver = solve
    assert [len(each["decisions"]) for each in market.play(a_round(at=2)).notices] == [1, 2]


def test_an_interrupted_solver_changes_nothing():
    market, before = before_a_deadline()
    market.solver = raising(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        market.play(a_round(at=2))
    assert everything_in(market.state) == before


def test_recovery_never_solves():
    market, _ = before_a_deadline()
    market.solver = None
    assert market.play(a_round()).status == "invalid_takes"
