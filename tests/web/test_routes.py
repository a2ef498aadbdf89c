import json
import os
import subprocess
import sys
from itertools import islice
from pathlib import Path
from urllib.parse import quote

import httpx
import jsonschema
import pytest

from ohm_stream.web import spec_files
from tests.support.answers import READER, WRITER, problem
from tests.support.brokers import Stock
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import LOGS, ROOT, Mosquitto, Serve, ohm, until
from tests.support.swap_markets import vacancy, withdraw

JSON = {"Content-Type": "application/json"}


def test_an_answer_means_that_it_is_stored(web):
    answer = web.post([SWAP[0] | {"id": "one"}, departure("nobody"), *SWAP[1:3]]).json()
    web.kill()
    assert [r["status"] for r in answer["receipts"]] == ["accepted", "rejected", *["accepted"] * 2]
    assert [json.loads(text) for text in web.replayed()] == answer["decisions"]
    assert web.start().post(SWAP[2]).json()["decisions"] == answer["decisions"]


def test_swaps_vacancies_and_withdrawals(routes):
    """The service's default shadow is dropped for a market that can have none."""
    ana = arrival("ana", ["spare"], item="a", person="Ana", expires_at=90)
    routes.post([{"type": "open", "settle": "together", "clock": "event"}, ana, arrival("ben")])
    routes.post(
        [vacancy("spare"), {"type": "rerank", "agent": "ben", "ranking": [], "departs_at": 7}]
    )
    present = routes.http.get("/markets/m/agents").json()["agents"]
    assert [(a["item"], a.get("person"), a["departs_at"][-3:]) for a in present] == [
        ("a", "Ana", "30Z"),
        ("ben", None, "07Z"),
    ]
    assert routes.post([departure("ana"), withdraw("ben")]).json()["decisions"][0]["owner"] is None
    assert problem(routes.post(withdraw("ana"))) == (409, "already_departed")
    assert problem(routes.post({"type": "withdraw", "item": "spare", "id": 1})) == (
        404,
        "unknown_vacancy",
    )
    routes.post(SWAP[:3], "paper")
    assert problem(routes.post(withdraw("ben"), "paper")) == (409, "committed")
    summary = routes.http.get("/markets/m").json()
    assert [summary[key] for key in ("settle", "present", "arrivals", "vacancies")] == [
        "together",
        0,
        2,
        1,
    ]
    counts = {"traded": 1, "first_choice": 1, "unlisted": 0, "swaps": 1, "withdrawn": 1}
    assert summary["outcomes"] == {"sd-safe": counts}
    assert "settle" not in routes.http.get("/markets/paper").json()
    metrics = routes.http.get("/metrics").text
    for name in (
        "swaps_total",
        "swap_agents_total",
        "withdrawals_total",
        "vacancies",
        "agents_present",
    ):
        assert f"ohm_{name} 1.0" in metrics


def test_errors_are_problems_with_the_receipts_codes(routes):
    routes.post(SWAP[:2])
    events = "/markets/m/events"
    assert problem(routes.post(departure("nobody"))) == (404, "unknown_agent")
    assert problem(routes.post(arrival("ana"))) == (409, "conflicting_arrival")
    assert problem(routes.post(arrival("x", rankin=[]))) == (422, "unknown_field")
    assert problem(routes.post(SWAP, "a.b")) == (422, "invalid_event")
    assert problem(routes.http.post(events, content="{", headers=JSON)) == (400, "invalid_json")
    assert problem(routes.http.get("/markets/none")) == (404, "unknown_market")
    assert problem(routes.http.get("/markets/m/decisions?after=x")) == (422, "invalid_request")
    assert problem(routes.http.get("/nowhere")) == (404, "invalid_request")


def test_a_body_of_unknown_length_is_limited_as_it_comes(web):
    endless = (b" " * 65536 for _ in range(20))
    answer = web.http.post("/markets/m/events", content=endless, headers=JSON)
    assert problem(answer) == (413, "limit_exceeded")


def test_state_and_pages_of_decisions(routes):
    routes.post([arrival("a/b é"), *map(arrival, range(5)), *map(departure, range(5))])
    get = lambda path: routes.http.get(f"/markets{path}").json()  # noqa: E731
    assert get("")["markets"] == [get("/m")]
    assert (get("/m")["present"], get("/m")["shadows"]) == (1, ["ttc-excluded"])
    assert get("/m/agents")["agents"] == [get("/m/agents/a%2Fb%20e%CC%81")]
    assert get("/m/agents/3")["decision"]["seq"] == 4
    assert [d["seq"] for d in get("/m/decisions?after=1&limit=2")["decisions"]] == [2, 3]
    assert len(get("/m/decisions?after=4&shadows=true")["decisions"]) == 2


def test_every_name_can_be_asked_for(web):
    names = [
        "two\nlines",
        "a\r\nb",
        "a\u2028b",
        "\x1fa",
        "a\x00b",
        "50%",
        "a?b#c",
        "/a//b/",
        "a\\b",
    ]
    web.post([*map(arrival, names)])
    for name in names:
        assert web.http.get(f"/markets/m/agents/{quote(name, safe='')}").json()["agent"] == name


def test_the_stream_resumes_from_last_event_id(web):
    web.post(SWAP)
    headers = {"Accept": "text/event-stream", "Last-Event-ID": "1"}
    with web.http.stream("GET", "/markets/m/decisions", headers=headers) as stream:
        ids = (line for line in stream.iter_lines() if line.startswith("id:"))
        assert next(ids) == "id: 2"
        web.post([arrival("x"), arrival("y"), {"type": "close"}])
        assert list(islice(ids, 2)) == ["id: 3", "id: 4"]
        assert web.stop() == 0


@pytest.mark.parametrize(
    "headers",
    [{"Host": "evil.test"}, {"Origin": "http://evil.test"}, {"Origin": "null"}],
)
def test_another_sites_request_is_refused(web, headers):
    assert problem(web.post(SWAP, headers=headers)) == (403, "forbidden")
    assert problem(web.http.get("/markets", headers=headers)) == (403, "forbidden")
    as_form = {"content": json.dumps(SWAP), "headers": {"Content-Type": "text/plain"}}
    assert web.http.post("/markets/m/events", **as_form).status_code == 415
    assert web.http.get("/markets").json() == {"markets": []}


@pytest.mark.server
def test_off_loopback_it_needs_a_token(tmp_path):
    refused = ohm("serve", "--data", tmp_path, "--broker", "off", "--http", "0.0.0.0:0", code=2)
    assert "needs a token" in refused.stderr


def test_tokens_and_what_a_reader_can_see(guarded):
    events = [arrival("ana", ["private-wish"]), arrival("ana", ["private-wish", 2.5])]
    events += [arrival("ana") | {"type": "rerank"}, arrival("ben", ["private-wish"]), SWAP[2]]
    assert problem(guarded.post(events)) == (401, "unauthorized")
    assert problem(guarded.http.post("/clock/confirm", headers=READER)) == (403, "forbidden")
    assert problem(guarded.post(events, headers=READER)) == (403, "forbidden")
    seen = guarded.post(events, headers=WRITER).text
    for path in ["/markets", "/metrics", "/page/markets/m", "/markets/m"] + [
        f"/markets/m/{rest}" for rest in ("agents", "agents/ana", "agents/ben", "decisions")
    ]:
        assert guarded.http.get(path, headers={"Authorization": "Bearer no"}).status_code == 401
        seen += guarded.http.get(path, headers=READER).raise_for_status().text
    guarded.stop()
    assert "ranking_shrunk" in guarded.log
    assert "private-wish" not in seen + guarded.log
    assert "s3cret" not in seen + guarded.log


def test_metrics_count_and_hold_no_names(routes):
    routes.post([*SWAP[:3], SWAP[0], departure("nobody"), arrival("late", at=5)], "secret-market")
    text = routes.http.get("/metrics").text
    for line in (
        'ohm_events_total{result="accepted"} 4.0',
        'ohm_events_total{result="duplicate"} 1.0',
        'ohm_rejections_total{code="unknown_agent"} 1.0',
        'ohm_decisions_total{binding="true",mechanism="sd-safe"} 1.0',
        "ohm_agents_present 2.0",
        "ohm_late_events_total 1.0",
        "ohm_decision_seconds_count 1.0",
    ):
        assert line in text
    assert "secret-market" not in text


@pytest.mark.server
def test_without_its_broker_it_is_not_ready_and_keeps_decisions_for_later(tmp_path):
    broker = Mosquitto(tmp_path)
    with broker:
        tap = Stock(broker.port, "ohm/+/decisions").__enter__()
        broker.stop()
    environment = os.environ | {"OHM_BROKER": broker.url, "OHM_MECHANISM": "max-trades sd-safe"}
    with Serve(tmp_path / "data", http="127.0.0.1:0", env=environment) as service:
        service.wait_for("cannot be reached")
        http = httpx.Client(base_url=service.url, trust_env=False)
        assert (http.get("/healthz").status_code, http.get("/readyz").status_code) == (200, 503)
        made = http.post("/markets/m/events", json=SWAP).json()["decisions"]
        assert "ohm_unsent_decisions 4.0" in http.get("/metrics").text
        with broker:
            until(lambda: http.get("/readyz").is_success)
            assert [json.loads(text) for text in tap.decisions(2)] == made
            tap.__exit__()


def test_the_published_specifications_are_current_and_fit_the_examples():
    documents = spec_files.documents()
    for name, text in documents.items():
        assert (ROOT / "docs/specs" / name).read_text() == text, "run `make specs`"
    validators = {}
    for kind in ("decision", "event"):
        schema = json.loads(documents[f"{kind}.schema.json"])
        validators[kind] = jsonschema.validators.validator_for(schema)(schema)
        validators[kind].check_schema(schema)
    for path in LOGS.glob("*.jsonl"):
        kind = "decision" if "expected" in path.name else "event"
        for line in path.read_text("utf-8").splitlines():
            validators[kind].validate(json.loads(line))


@pytest.mark.long
def test_schemathesis(web, tmp_path):
    web.post(SWAP[:3], "0")
    checks = "status_code", "content_type", "response_headers", "response_schema"
    call = [Path(sys.executable).with_name("schemathesis"), "run", f"{web.url}/openapi.json"]
    call += ["--checks", ",".join(["not_a_server_error", *(f"{c}_conformance" for c in checks)])]
    call += ["--max-examples", "40", "--seed", "1", "--suppress-health-check", "all"]
    call += ["--phases", "coverage,fuzzing"]
    environment = os.environ | {"NO_PROXY": "127.0.0.1"}
    done = subprocess.run(call, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]
    assert '"level": "error"' not in web.log
