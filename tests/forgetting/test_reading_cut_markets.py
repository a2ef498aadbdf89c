"""One market's routes, once it is cut."""

import gc
import json
from itertools import islice

import pytest

from ohm_stream.engine.loop import batch
from ohm_stream.engine.reads import queries
from ohm_stream.market.driver import Driver
from ohm_stream.web import market_copies, models
from tests.support.answers import problem
from tests.support.cut_markets import (
    DAY_S,
    IDS_A_DAY,
    LARGE,
    OPEN,
    SEQS_A_DAY,
    cut,
    day,
    flood,
    forget,
    live,
)
from tests.support.feed import stream_events
from tests.support.history import post
from tests.support.markets import arrival
from tests.support.processes import ohm, until
from tests.web.conftest import Web, routes, web

__all__ = ["routes", "web"]
GONE = 410, "cursor_cut"
# Each path, with its list, what numbers that, and how many numbers a day takes.
LISTS = [
    ("decisions?", "decisions", "seq", SEQS_A_DAY),
    ("decisions?person=ana&", "decisions", "seq", SEQS_A_DAY),
    ("decisions?agent=ben-2&", "decisions", "seq", SEQS_A_DAY),
    ("persons/ana?", "decisions", "seq", SEQS_A_DAY),
    ("notices?", "notices", "id", IDS_A_DAY),
]


def stream(client, path, **headers):
    return client.stream(
        "GET", f"/markets/m/{path}", headers=headers | {"Accept": "text/event-stream"}
    )


def cut_before(routes, monkeypatch, is_the_read, number):
    """The cut comes between a request's look at the market and one of its reads."""
    read, due = routes.shard.read, [number]

    async def late(query):
        if due and is_the_read(query):
            await routes.shard.submit("m", json.dumps(forget(due.pop())).encode())
            while (await read(queries.MarketSummary("m"))).get(
                "first_seq", 0
            ) <= number * SEQS_A_DAY:
                pass
        return await read(query)

    monkeypatch.setattr(routes.shard, "read", late)


@pytest.mark.parametrize(("path", "name", "number", "cut_at"), LISTS)
def test_only_a_cursor_before_the_cut_is_refused(routes, path, name, number, cut_at):
    live(routes.http, "m", 1, 2)
    url = f"/markets/m/{path}"
    kept = [each for each in routes.http.get(url).json()[name] if each[number] > cut_at]
    cut(routes.http, "m", 1)
    for after in (0, cut_at - 1):
        answer = routes.http.get(f"{url}after={after}")
        assert problem(answer) == GONE
        told = models.Problem.model_validate(answer.json(), extra="forbid")
        assert (told.first, told.after) == (cut_at + 1, cut_at)
        assert f"after={cut_at}" in told.detail
    for cursor in ("", f"after={cut_at}"):
        assert routes.http.get(url + cursor).json()[name] == kept != []


@pytest.mark.parametrize("after", ["", "after=0"])
def test_a_cut_just_before_the_read_gives_no_empty_list(routes, monkeypatch, after):
    live(routes.http, "m", 1, 2)
    cut_before(routes, monkeypatch, lambda query: isinstance(query, queries.Notices), 1)
    answer = routes.http.get(f"/markets/m/notices?{after}")
    assert problem(answer) == GONE if after else len(answer.json()["notices"]) == 3


def test_a_long_list_ends_where_a_cut_overtakes_it(routes, monkeypatch):
    live(routes.http, "m", 1, 2, 3, 4, meta=LARGE)
    cut_before(routes, monkeypatch, lambda query: getattr(query, "after", 0), 3)
    got = routes.http.get("/markets/m/decisions").json()["decisions"]
    assert [each["seq"] for each in got] == [1, 2, 3, 4, 5, 6, 7]
    assert problem(routes.http.get("/markets/m/decisions?after=7")) == GONE


def test_a_huge_answer_to_a_post_says_how_much_a_cut_has_taken(routes, monkeypatch):
    monkeypatch.setattr(batch, "PACKED_ABOVE_CHARS", 0)
    assert "erased" not in post(routes.http, "m", [OPEN, *day(1, meta=LARGE)])
    cut_before(routes, monkeypatch, lambda query: isinstance(query, queries.Decisions), 2)
    answer = models.Answer.model_validate(
        post(routes.http, "m", day(2, meta=LARGE)), extra="forbid"
    )
    assert 0 < answer.erased == 6 - len(answer.decisions) - len(answer.notices)


def test_nothing_is_left_of_one_who_is_forgotten(routes):
    live(routes.http, "m", 1, 2)
    why = routes.http.get("/markets/m/agents/ana-2/explanation").json()
    cut(routes.http, "m", 1)
    for question in ("", "/preview", "/explanation"):
        answer = routes.http.get(f"/markets/m/agents/ana-1{question}")
        assert problem(answer) == (404, "unknown_agent")
        assert "forgotten" in answer.json()["detail"]
    assert routes.http.get("/markets/m/agents/ana-2/explanation").json() == why
    summary = models.Market.model_validate(routes.http.get("/markets/m").json(), extra="forbid")
    assert (summary.first_seq, summary.first_notice, summary.departures) == (4, 5, 6)
    hits = routes.http.get("/page/search?text=ana-").json()["hits"]
    assert {hit["name"] for hit in hits} == {"ana-2"}


@pytest.mark.parametrize("asked_after", [0, 7, 8, 9, 10])
@pytest.mark.parametrize("has_snapshot", [True, False])
def test_a_copy_follows_its_market_across_a_cut(routes, monkeypatch, asked_after, has_snapshot):
    """From before the new beginning's numbers, from among them, and from their end."""

    def offers():
        return [each["item"] for each in routes.http.get("/markets/m/items").json()["items"]]

    post(routes.http, "m", [OPEN, arrival("dee", ["eve"], at=1)])
    for number, event in enumerate([*day(1), *day(2), arrival("fay", at=3 * DAY_S)]):
        if number == asked_after:
            assert "dee" in offers()
        post(routes.http, "m", event)
    if has_snapshot:
        cut(routes.http, "m", 2)
    else:  # the copy has just looked for one
        cut_before(routes, monkeypatch, lambda query: isinstance(query, queries.Events), 2)
    assert offers() == ["dee", "fay"]
    post(routes.http, "m", arrival("eve", ["dee"]))
    (proposal,) = routes.http.get("/markets/m/proposals").json()["proposals"]
    preview = routes.http.get("/markets/m/agents/dee/preview").json()
    assert proposal["proposal"] == preview["proposal"] == 3


def test_an_idle_copy_goes_once_its_market_has_forgotten(routes, monkeypatch):
    def markets_with_her():
        gc.collect()
        return sum(type(x) is Driver and "long-gone" in x.state.present for x in gc.get_objects())

    monkeypatch.setattr(market_copies, "_CHECKED_EVERY_S", 0.05)
    post(routes.http, "m", [OPEN, arrival("long-gone", departs_at=5)])
    routes.http.get("/markets/m/items")
    assert markets_with_her() == 2
    post(routes.http, "m", forget(1))
    until(lambda: not markets_with_her())


def test_an_explanation_begins_again_if_a_cut_overtakes_it(routes, monkeypatch):
    monkeypatch.setattr(queries, "_PAGE_OF_EVENTS_CHARS", 1)
    live(routes.http, "m", 1, 2, 3)
    why = routes.http.get(path := "/markets/m/agents/ana-3/explanation").json()
    cut_before(routes, monkeypatch, lambda query: getattr(query, "start", 0), 2)
    assert routes.http.get(path).json() == why


@pytest.mark.server
@pytest.mark.parametrize(("path", "name", "number", "cut_at"), LISTS[:3] + LISTS[4:])
def test_a_stream_begins_at_the_cut_and_goes_on_past_later_ones(web, path, name, number, cut_at):
    live(web.http, "m", 1, 2)
    cut(web.http, "m", 1)
    for query, headers in [("after=0", {}), (f"after={cut_at}", {"Last-Event-ID": "1"})]:
        with stream(web.http, path + query, **headers) as refused:
            assert (refused.status_code, json.loads(refused.read())["after"]) == (410, cut_at)
    kept = web.http.get(f"/markets/m/{path}").json()[name]
    with stream(web.http, path) as answer:
        events = (event for _, event in stream_events(answer))
        assert [*islice(events, len(kept))] == kept
        cut(web.http, "m", 2)
        live(web.http, "m", 3)
        later = web.http.get(f"/markets/m/{path}").json()[name]
        assert [*islice(events, len(later))] == later


@pytest.mark.server
@pytest.mark.parametrize("path", ["decisions?", "decisions?person=ana&", "notices?"])
def test_a_stream_that_lags_ends_at_the_cut_with_no_gap(web, path):
    live(web.http, "m", 1)
    with stream(web.http, path) as answer:
        got = [next(events := stream_events(answer))]
        flood(web.http, "m", 500)
        every = web.http.get(f"/markets/m/{path}").json()[path.partition("?")[0]]
        cut(web.http, "m", 499)
        got += events
    assert [event for _, event in got] == every[: len(got)]
    with stream(web.http, path, **{"Last-Event-ID": got[-1][0]}) as refused:
        assert refused.status_code == 410


@pytest.mark.server
def test_a_quiet_persons_stream_gets_ids_that_outlast_the_cuts(tmp_path):
    with Web(tmp_path, constants={"ohm_stream.web.streams.one_market.HEARTBEAT_S": 0.05}) as web:
        live(web.http, "m", 1, 2)
        cut(web.http, "m", 1)
        with stream(web.http, "decisions?person=nobody") as answer:
            lines = answer.iter_lines()
            live(web.http, "m", 3)
            assert f"id: {3 * SEQS_A_DAY}" in lines
            cut(web.http, "m", 3)
            live(web.http, "m", 4)
            assert f"id: {4 * SEQS_A_DAY}" in lines


@pytest.mark.server
def test_a_stream_ends_if_its_market_then_begins_with_a_state(web, tmp_path):
    live(web.http, "m", 1, 2)
    cut(web.http, "m", 1)
    log = ohm("export", "--data", web.data).stdout
    with Web(tmp_path / "new") as new, stream(new.http, "decisions?after=0") as answer:
        post(new.http, "m", [*map(json.loads, log.splitlines())])
        assert [*stream_events(answer)] == []
