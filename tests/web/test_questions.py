"""Previews, explanations, items, takers and one agent's decisions."""

import json
import random
from urllib.parse import quote

import pytest

from ohm_stream import Market, Service
from ohm_stream.engine.loop import live_market
from ohm_stream.engine.reads import queries
from ohm_stream.journal import scans
from ohm_stream.web import answers
from tests.support.answers import READER, WRITER, client_of, problem
from tests.support.markets import SWAP, arrival, departure, random_log
from tests.support.processes import ohm
from tests.support.seeds import share
from tests.support.swap_markets import SETTINGS, opening, random_swap_log, vacancy
from tests.web.conftest import in_process


@pytest.fixture
async def http(tmp_path):
    async with Service(tmp_path, clock="event") as service, client_of(service) as client:
        yield client


@pytest.fixture
def small_pages(monkeypatch):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 5)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    monkeypatch.setattr(queries, "_PAGE_OF_EVENTS_CHARS", 200)
    monkeypatch.setattr(scans, "_ROWS_A_PAGE", 3)


async def get(http, path, **query):
    return (await http.get(f"/markets/{path}", params=query)).json()


@pytest.mark.parametrize("mechanism", ["sd-safe", "sd-dynamic", "ttc-chain", "max-trades"])
async def test_the_answers_follow_a_market_through_its_snapshots(mechanism, http, small_pages):
    for seed in range(share(4)):
        rng, market, name = random.Random(seed), Market(mechanism), f"m{seed}"
        await http.post(f"/markets/{name}/events", json={"type": "open", "mechanism": mechanism})
        brought, takers = {}, {}
        for event in random_log(rng, 12):
            await http.post(f"/markets/{name}/events", json=event)
            takers |= {d.owner: d.agent for d in market.apply(event).decisions}
            if event["type"] == "arrival":
                brought[event["agent"]] = event["item"], event["agent"], event["tags"]
            if rng.random() < 0.5:
                continue
            items = (await get(http, f"{name}/items"))["items"]
            untaken = [each for owner, each in brought.items() if owner not in takers]
            assert [(x["item"], x["owner"], x["tags"]) for x in items] == untaken
            for stay in (await get(http, f"{name}/agents"))["agents"]:
                assert stay["taken_by"] == takers.get(stay["agent"])
            for agent in market.present[:2]:
                preview = await get(http, f"{name}/agents/{agent}/preview")
                assert preview == market.preview(agent)._asdict()
        for agent in brought:
            assert (await get(http, f"{name}/agents/{agent}"))["taken_by"] == takers[agent]


@pytest.mark.parametrize("setting", SETTINGS[::2], ids=str)
async def test_a_preview_is_the_swap_that_follows(setting, http, small_pages):
    previews = 0
    for seed in range(4):
        path = f"/markets/m{seed}"
        for event in random_swap_log(random.Random(seed), 12, setting):
            await http.post(f"{path}/events", json=event)
            present = (await http.get(f"{path}/agents")).json()["agents"]
            if len(present) > 1 and event.get("at", 0) % 2:
                agent, previews = present[0]["agent"], previews + 1
                preview = (await http.get(f"{path}/agents/{agent}/preview")).json()
                made = (await http.post(f"{path}/events", json=departure(agent))).json()[
                    "decisions"
                ]
                assert preview.pop("can_withdraw")
                assert preview.items() <= next(d for d in made if d["agent"] == agent).items()
        for made in (await http.get(f"{path}/decisions")).json()["decisions"]:
            if made["owner"]:
                record = (await http.get(f"{path}/agents/{made['owner']}")).json()
                assert record["taken_by"] == made["agent"]
    assert previews


async def test_items_by_tag_with_vacancies_and_pages(http):
    listed = [
        vacancy("spare", tags=["night", "café"], expires_at=60),
        arrival("ana", ["spare"], item="mon", tags=["night"], person="Ana"),
        arrival("new", ["mon"], item="(nothing)"),
        arrival("ben", tags=["day"]),
    ]
    await http.post("/markets/m/events", json=[opening(), *listed])

    async def names(**query):
        return [each["item"] for each in (await get(http, "m/items", **query))["items"]]

    spare, monday, _ = (await get(http, "m/items"))["items"]
    assert (spare["owner"], spare["expires_at"]) == (None, "1970-01-01T00:01:00Z")
    assert monday == {
        "item": "mon",
        "owner": "ana",
        "tags": ["night"],
        "number": 2,
        "person": "Ana",
    }
    assert await names(tag="night") == await names(tag="tag:night") == ["spare", "mon"]
    assert await names(tag=["night", "cafe\u0301"]) == ["spare"]
    assert await names(tag="none") == []
    assert await names(after=1, limit=1) == ["mon"]
    await http.post("/markets/m/events", json=departure("ana"))
    assert await names() == ["mon", "ben"]
    assert (await get(http, "m/agents/ana"))["taken_by"] is None
    await http.post("/markets/m/events", json=[departure("new"), {"type": "close"}])
    assert (await get(http, "m/agents/ana"))["taken_by"] == "new"
    assert await names() == []


async def test_refusals_say_why(http, monkeypatch):
    await http.post("/markets/m/events", json=SWAP[:3])
    assert problem(await http.get("/markets/m/agents/ana/preview")) == (409, "already_departed")
    assert problem(await http.get("/markets/other/items")) == (404, "unknown_market")
    for question in ("preview", "explanation"):
        assert problem(await http.get(f"/markets/m/agents/eve/{question}")) == (
            404,
            "unknown_agent",
        )
    monkeypatch.setattr(answers, "MOST_EXPLAINED_BYTES", 100)
    assert problem(await http.get("/markets/m/agents/ana/explanation")) == (422, "limit_exceeded")


async def test_a_name_that_ends_like_a_question_keeps_its_record(http):
    await http.post("/markets/m/events", json=[*map(arrival, ["a", "a/preview", "b/explanation"])])
    assert (await get(http, "m/agents/a%2Fpreview"))["agent"] == "a/preview"
    assert (await get(http, "m/agents/b/explanation"))["status"] == "present"
    for name in ("a", "a/preview"):
        assert (await get(http, f"m/agents/{quote(name, safe='')}/preview"))["item"] == name


def test_a_preview_on_the_wall_clock_is_for_now_and_stores_nothing(routes):
    lapsing = vacancy("gone", at=5, expires_at=9)
    routes.post(
        [
            opening(clock="wall"),
            lapsing,
            arrival("ana", ["gone", "b"], at=5),
            arrival("b", ["ana"], at=5),
        ]
    )
    assert routes.http.get("/markets/m/agents/ana/preview").json()["item"] == "b"
    assert len(routes.http.get("/markets/m/agents").json()["agents"]) == 2
    assert routes.post(departure("ana")).json()["decisions"][0]["item"] == "b"


def test_an_explanation_is_that_of_the_command(routes):
    routes.post([arrival("cleo", ["room-7", "tag:attic"]), *SWAP[:3]])
    routes.post(
        [opening(), vacancy("spare"), arrival("ana", ["x", "spare"]), departure("ana")], "swaps"
    )
    held = [vacancy("x"), vacancy("y"), arrival("ben", ["x"]), arrival("ana", ["x", "y"])]
    routes.post([opening("at-once", confirm_within="1h"), *held], "held")
    log = ohm("export", "--data", routes.data).stdout
    for market, agent in [("m", "ana"), ("m", "cleo"), ("swaps", "ana"), ("held", "ana")]:
        written = ohm("explain", "-", "--json", "--market", market, "--agent", agent, stdin=log)
        answer = routes.http.get(f"/markets/{market}/agents/{agent}/explanation")
        assert answer.json() == json.loads(written.stdout)
    assert (answer.json()["proposal"], answer.json()["entries"][0]["reason"]) == (2, "held")


@pytest.fixture
def guarded(tmp_path):
    with in_process(tmp_path, read_token="read-s3cret", write_token="write-s3cret") as routes:
        yield routes


def test_only_the_write_token_sees_rankings(guarded):
    guarded.post([arrival("ana", ["secret"]), arrival("ana/preview")], headers=WRITER)
    paths = [f"/markets/m/agents/ana/{question}" for question in ("preview", "explanation")]
    for path in [*paths, "/page/markets/m/why?name=ana"]:
        answers = [guarded.http.get(path, headers=each) for each in ({}, READER, WRITER)]
        assert [answer.status_code for answer in answers] == [401, 403, 200]
    for path in ["/markets/m/items", "/page/search?text=secret", "/page/markets/m/agent?name=ana"]:
        assert guarded.http.get(path).status_code == 401
        assert "secret" not in guarded.http.get(path, headers=READER).raise_for_status().text


def test_decisions_of_one_agent(web):
    def listed(**query):
        found = web.http.get("/markets/m/decisions", params=query).json()["decisions"]
        return [(each["agent"], each["mechanism"]) for each in found]

    web.post([*map(arrival, range(5)), arrival("zoé"), departure(0), departure(1)])
    assert listed(agent="zoé") == listed(agent="nobody") == listed(agent="") == []
    stream = {"params": {"agent": "zoé"}, "headers": {"Accept": "text/event-stream"}}
    with web.http.stream("GET", "/markets/m/decisions", **stream) as answer:
        web.post([departure(2), departure("zoé"), departure(3)])
        first = next(line for line in answer.iter_lines() if line.startswith("data: "))
    assert json.loads(first.removeprefix("data: "))["agent"] == "zoé"
    assert (
        listed(agent="zoe\u0301", limit=1) == listed(agent="zoé", after=3) == [("zoé", "sd-safe")]
    )
    assert listed(agent="zoé", shadows=True) == [("zoé", "sd-safe"), ("zoé", "ttc-excluded")]
    assert listed(agent="zoé", after=4) == []
