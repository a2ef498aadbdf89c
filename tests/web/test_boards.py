"""Notices, proposals and persons over HTTP."""

import json

import jsonschema
import pytest

from tests.support.answers import READER, problem
from tests.support.history import CLOSE
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import ROOT
from tests.support.readers import read_until, readers
from tests.support.solving import a_round
from tests.support.swap_markets import opening, vacancy
from tests.support.ward import NIGHT, WARD, confirm, decline, pair, replayed_notices
from tests.web.conftest import in_process

OPENAPI = json.loads((ROOT / "docs/specs/openapi.json").read_text())


def get(routes, path, model, **parameters):
    """It holds the answer to the published model, which must name every field."""
    answer = routes.http.get(f"/markets/m{path}", params=parameters).raise_for_status().json()
    models = OPENAPI["components"]["schemas"].items()
    closed = {k: m | {"additionalProperties": False} if "properties" in m else m for k, m in models}
    schema = {"$ref": f"#/components/schemas/{model}", "components": {"schemas": closed}}
    jsonschema.Draft202012Validator(schema).validate(answer)
    return answer


def test_a_post_and_the_pages_give_the_notices_of_a_replay(routes):
    expected = replayed_notices(WARD)
    assert routes.post(WARD).text.endswith(f'],"notices":[{",".join(expected)}]}}')
    every = get(routes, "/notices", "Notices")["notices"]
    assert every == [*map(json.loads, expected)]
    assert (
        get(routes, "/notices", "Notices", after=every[1]["id"], limit=2)["notices"] == every[2:4]
    )
    assert get(routes, "/proposals", "Proposals")["proposals"] == every[-1:]
    assert get(routes, "/proposals", "Proposals", after=3)["proposals"] == []
    schema = json.loads((ROOT / "docs/specs/notice.schema.json").read_text())
    for notice in every:
        jsonschema.Draft202012Validator(schema).validate(notice)
    assert problem(routes.http.get("/markets/other/notices")) == (404, "unknown_market")


def test_bundles_are_listed_and_one_swap_may_free_two_items(routes):
    both, half = {"name": "both", "size": 2}, {"name": "half", "size": 2, "same": "room:"}
    events = [opening(), vacancy("v"), vacancy("w"), arrival("lone", ["v"], bundle=half)]
    routes.post([*events, arrival("a", ["v"], bundle=both), arrival("b", ["w"], bundle=both)])
    items = get(routes, "/items", "Items")["items"]
    assert [each.get("bundle") for each in items] == [None, None, half, both, both]
    assert problem(routes.post(arrival("c", bundle=both))) == (409, "conflicting_bundle")
    takes = [{"agent": "a", "item": "v"}, {"agent": "b", "item": "w"}]
    (receipt,) = routes.post(a_round(aims=["trades"], takes=takes)).json()["receipts"]
    assert receipt["aims"] == {"trades": {"value": 2, "proved": False}}
    jsonschema.validate(receipt, json.loads((ROOT / "docs/specs/receipt.schema.json").read_text()))
    (notice,) = get(routes, "/notices", "Notices")["notices"]
    assert [each["freed"] for each in notice["decisions"]] == [True, True]
    routes.post([arrival("d", ["b"]), departure("d")])
    assert [get(routes, f"/agents/{name}", "Agent")["taken_by"] for name in "ab"] == [None, "d"]


def test_a_market_without_the_new_rules_has_notices_and_answers_as_before(routes):
    assert set(answer := routes.post(SWAP).json()) == {"receipts", "decisions"}
    notices = get(routes, "/notices", "Notices")["notices"]
    assert [each["decisions"] for each in notices] == [[d] for d in answer["decisions"]]
    assert get(routes, "/proposals", "Proposals") == {"proposals": []}
    assert not {"waitlist", "proposals_open", "calendars"} & set(get(routes, "", "Market"))


def test_every_view_shows_the_open_proposal(routes):
    routes.post(WARD)
    summary = get(routes, "", "Market")
    settings = {"waitlist": True, "confirm_within": "1h", "calendars": True, "gap": "11h"}
    assert summary.items() >= {*settings.items(), ("proposals_open", 1)}
    assert summary["outcomes"]["sd-safe"].items() >= {("proposed", 3), ("fell", 1), ("swaps", 1)}
    assert get(routes, "/agents/a3", "Agent")["proposal"] == 3
    for path, model in ("/agents", "Agents"), ("/items", "Items"):
        shown = get(routes, path, model)[path[1:]]
        assert [each.get("proposal") for each in shown] == [None, None, 3, 3]
    assert shown[0]["slots"] == ["mon2"]
    preview = get(routes, "/agents/a3/preview", "Preview")
    assert (preview["item"], preview["proposal"], preview["places"]) == ("fri3", 3, {"fri3": 1})
    assert "proposal" not in get(routes, "/agents/a2/preview", "Preview")


def test_a_departure_that_is_only_proposed_and_answers_that_are_refused(routes):
    routes.post([opening(confirm_within="1h"), vacancy("spare"), arrival("ana", ["spare"])])
    first, again = (routes.post(departure("ana")).json() for _ in range(2))
    assert (first["decisions"], [each["type"] for each in first["notices"]]) == ([], ["proposed"])
    duplicate = [{"status": "duplicate", "agent": "ana"}]
    assert again == {"receipts": duplicate, "decisions": [], "notices": []}
    assert problem(routes.post({"type": "rerank", "agent": "ana", "ranking": []})) == (409, "held")
    assert problem(routes.post(confirm(2))) == (404, "unknown_proposal")
    assert [each["type"] for each in routes.post(decline(1)).json()["notices"]] == [
        "fell",
        "decided",
    ]
    assert problem(routes.post(confirm(1))) == (409, "proposal_ended")
    assert routes.post(departure("ana")).json()["decisions"][0]["item"] == "ana"


def test_a_person_is_read_whole_and_alone(routes):
    def agents(**parameters):
        found = get(routes, "/decisions", "Decisions", **parameters)["decisions"]
        return [each["agent"] for each in found]

    routes.post(WARD)
    ana = get(routes, "/persons/ana", "Person")
    assert [(each["agent"], each.get("proposal")) for each in ana["listings"]] == [
        ("a2", None),
        ("a3", 3),
    ]
    assert [each["proposal"] for each in ana["proposals"]] == [3]
    held = {"fri1": ["fri1"], "mon2": ["mon2"], "mon3": ["mon3"], "night": NIGHT}
    assert {each["item"]: each["slots"] for each in ana["bookings"]} == held
    assert [each["agent"] for each in ana["decisions"]] == agents(person="ana") == ["a1"]
    others = [arrival("ana", item="own"), arrival("b1 ", person="x"), arrival("cy", person="b1")]
    routes.post([*others, arrival("dee", person="eve"), CLOSE])
    assert agents(person=" ana") == ["a1", "a2", "a3", "ana"]
    assert agents(person="ana", after=ana["decisions"][0]["seq"], limit=2) == ["a2", "a3"]
    assert agents(person="b1") == ["b1", "cy"]
    assert agents(person="dee") == agents(person="a1") == agents(person="b1", agent="a1") == []
    assert agents(person="ana", agent="a2") == ["a2"]
    assert len(get(routes, "/persons/ana", "Person")["bookings"]) == 5
    assert not any(get(routes, "/persons/no%2Fone", "Person")[key] for key in set(ana) - {"person"})


def test_an_unknown_parameter_is_refused_or_on_a_released_route_named(routes, caplog):
    routes.post(SWAP)
    refused = routes.http.get("/markets/m/notices?afer=1")
    assert problem(refused) == (422, "invalid_request")
    assert "did you mean 'after'" in refused.text
    for path in ("", "/decisions", "/items", "/agents/ana"):
        plain, odd = (routes.http.get(f"/markets/m{path}{q}") for q in ("", "?who=1&%0A=2"))
        assert (odd.text, odd.headers["ohm-ignored-parameters"]) == (plain.text, "who, %0A")
        assert "ohm-ignored-parameters" not in plain.headers
    known = routes.http.get("/markets/m/items?tag=x&limit=1")
    assert "ohm-ignored-parameters" not in known.headers
    assert caplog.text.count("ignored unknown query parameters") == 4


@pytest.mark.parametrize("path", ["notices", "proposals", "persons/ana"])
def test_the_new_routes_need_the_read_token(path, tmp_path):
    with in_process(tmp_path, read_token="read-s3cret") as routes:
        assert problem(routes.http.get(f"/markets/m/{path}")) == (401, "unauthorized")
        assert problem(routes.http.get(f"/markets/m/{path}", headers=READER))[0] == 404


def events_in(heard):
    return [line[6:] for line in heard.decode().splitlines() if line.startswith("data: ")]


def test_streams_of_notices_and_of_one_person(web):
    more = [*pair(4), confirm(4)]
    expected = replayed_notices([*WARD, *more])
    ids = [json.loads(text)["id"] for text in expected]
    paths = ["notices", f"notices?after={ids[2]}", "decisions?person=ana"]
    with readers(web, [f"/markets/m/{path}" for path in paths]) as (every, later, hers):
        web.post([*WARD, *more[:2]])
        heard = read_until(every, expected[-2].encode())  # a proposal alone must wake it
        web.post(more[2])
        assert events_in(heard + read_until(every, expected[-1].encode())) == expected
        assert events_in(read_until(later, expected[-1].encode())) == expected[3:]
        decisions = events_in(read_until(hers, b'"proposal":4'))
        assert [json.loads(text)["agent"] for text in decisions] == ["a1", "a4"]
    headers = {"Accept": "text/event-stream", "Last-Event-ID": str(ids[1])}
    with web.http.stream("GET", "/markets/m/notices", headers=headers) as stream:
        lines = (line for line in stream.iter_lines() if line.startswith(("id", "data")))
        assert [next(lines), next(lines)] == [f"id: {ids[2]}", f"data: {expected[2]}"]
