"""`explain` on logs with rounds and bundles."""

import re

import httpx
import pytest

from ohm_stream import Service, create_app, explain
from ohm_stream.analysis import market_log
from tests.analysis.round_logs import CLOSE, Played, a_round, another_solver, random_log
from tests.support.markets import arrival, departure
from tests.support.seeds import share
from tests.support.swap_markets import opening, vacancy

PAIR = {"name": "pair", "size": 2}
RIVALS = [arrival("ana", ["ben"]), arrival("ben", ["cy", "ana"]), arrival("cy", ["di"])]
RIVALS += [arrival("di", ["cy"]), arrival("eve", ["ben"], tags=["room:1"])]


def reasons(events, agent):
    return [(each.reason, each.text) for each in explain(events, agent).entries]


def outcomes(events, agent):
    return [each.outcome for each in explain(events, agent).rounds]


def test_everyone_is_explained_truly_and_stored_takes_need_no_solver(monkeypatch):
    monkeypatch.setattr(market_log, "solve", None)
    seen = set()
    for seed in range(share(15)):
        played = Played(random_log(seed), another_solver)
        arrivals = (each for each in played.sent if each["type"] == "arrival")
        person_of = {each["agent"]: each.get("person", each["agent"]) for each in arrivals}
        for hers in played.decisions:
            found = explain(played.stored, hers["agent"])
            assert (found.item, found.owner) == (hers["item"], hers["owner"]), seed
            assert "best" not in str(found)
            for each in found.rounds:
                is_chosen = any(t["agent"] == found.agent for t in played.reports[each.id].takes)
                assert is_chosen == (each.outcome in ("traded", "proposed", "waited")), seed
                assert each.outcome != "traded" or (found.round, found.at) == (each.id, each.at)
            chosen = played.reports[found.round].takes if found.round else ()
            for entry in found.entries:
                for each in entry.matches or [entry]:
                    item = getattr(each, "item", entry.entry)
                    takers = {take["agent"] for take in chosen if take["item"] == item}
                    seen.add(each.reason)
                    if each.reason == "to_another":
                        persons = {person_of[name] for name in takers - {found.agent}}
                        assert re.findall(r" to (\w+)", each.text.split(". ")[0])[-1] in persons
                    elif each.reason == "waited":
                        assert found.agent in takers, seed
                    elif each.reason == "not_chosen":
                        assert chosen != (), seed
                        assert played.sent[0]["copies"] or not takers or item == "(nothing)", seed
    assert seen >= {"to_another", "not_chosen", "bundled", "bundle_incomplete"}


async def test_the_route_explains_a_round_without_solving_it(tmp_path, monkeypatch):
    monkeypatch.setattr(market_log, "solve", None)
    async with Service(tmp_path) as service:
        routes = httpx.ASGITransport(create_app(service))
        async with httpx.AsyncClient(transport=routes, base_url="http://localhost") as http:
            await http.post("/markets/m/events", json=[opening(), *RIVALS, a_round()])
            found = (await http.get("/markets/m/agents/ben/explanation")).json()
    assert (found["round"], found["rounds"][0]["outcome"]) == ("r", "traded")
    assert found["entries"][0]["reason"] == "to_another"


def test_a_trader_is_told_the_round_and_who_got_her_choice():
    assert str(explain([opening(), *RIVALS, a_round(aims=["trades"], at=60)], "ben")).endswith(
        "A round of swaps gave ana's item to ben.\n"
        "Choice 1: cy's item\n"
        "  When the round was held, cy's item went to di."
    )


def test_someone_left_out_gets_the_rounds_reasons_unless_the_market_went_on():
    log = [opening(), *RIVALS, a_round()]
    assert outcomes(log, "eve") == ["left_out"]
    assert reasons([*log, CLOSE], "eve") == [
        ("to_another", "When the round was held, ben's item went to ana.")
    ]
    gone = "While eve was waiting, a round of swaps gave ben's item to ana."
    assert reasons([*log, arrival("fay", []), CLOSE], "eve") == [("gone", gone)]


@pytest.mark.parametrize(
    ("other", "reason", "words"),
    [
        (vacancy("x"), "not_chosen", "stayed vacant"),
        (arrival("x", ["ana"]), "not_chosen", "x was left with"),
        (arrival("x", []), "no_swap", "something acceptable"),
        (arrival("x", ["ana"], bundle=PAIR), "bundle_incomplete", "only 1 had come"),
    ],
)
def test_an_item_that_nobody_took_has_its_reason(other, reason, words):
    log = [opening(confirm_within="1h"), other, arrival("ana", ["x"]), a_round(takes=[])]
    ((found, text),) = reasons(log, "ana")
    assert found == reason
    assert words in text


def test_an_item_that_she_got_through_a_later_entry_went_to_nobody_else():
    ana = arrival("ana", ["one:g", "x"], groups={"g": ["x"]})
    log = [opening(), vacancy("x"), ana, a_round(takes=[{"agent": "ana", "item": "x"}])]
    assert [reason for reason, _ in reasons(log, "ana")] == ["later_entry"]


def test_a_swap_that_waited_is_named():
    pair = [arrival("ana", ["ben"], departs_at=100), arrival("ben", ["ana"])]
    log = [opening(confirm_within="1h"), *pair, a_round(until=50)]
    assert "nobody in it had to leave yet" in explain(log, "ana").rounds[0].text
    log += [a_round("next", until=100), a_round("third"), {"type": "confirm", "proposal": 1}]
    assert outcomes(log, "ana") == ["waited", "proposed", "held"]
    assert explain(log, "ana").round == "next"


def test_a_bundle_keeps_its_items_outside_a_round_or_if_it_is_not_whole():
    ana, ben = arrival("ana", ["ben"], bundle=PAIR | {"same": "room:"}), arrival("ben", ["ana"])
    log = [opening(), ana, ben]
    assert "No round has been held" in str(explain(log, "ana"))
    assert reasons(log, "ana")[0][0] == "bundled"
    assert reasons([*log, departure("ben")], "ben")[0][0] == "bundled"
    assert reasons(log, "ben")[0][0] == "gone"
    later = [a_round(), arrival("di", []), CLOSE]
    assert outcomes([*log, *later], "ana") == ["bundle_incomplete"]
    mate = arrival("cy", [], bundle=ana["bundle"])
    assert reasons([*log, mate, *later], "ana")[0][0] == "bundle_tag"


def test_a_group_that_another_listing_of_hers_used_is_spent():
    pat = {"person": "pat", "groups": {"g": ["cy", "di"]}}
    hers = [arrival("ana", ["one:g"], **pat), arrival("ben", ["one:g"], **pat)]
    log = [opening(), *hers, arrival("cy", ["ana"]), arrival("di", []), a_round()]
    assert "pat used up this choice in return for ana" in explain(log, "ben").entries[0].text
