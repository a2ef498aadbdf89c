"""`GET /notices` on a single machine."""

import random
from contextlib import contextmanager
from itertools import islice

import pytest
from anyio.from_thread import start_blocking_portal

from ohm_stream import Service, create_app
from ohm_stream.journal import feed
from tests.support.answers import problem
from tests.support.damage import sql
from tests.support.feed import (
    by_market,
    each_markets_own,
    mixed_posts,
    read_feed,
    stream_events,
    streaming,
)
from tests.support.history import CLOSE, visits
from tests.support.hosting import bearer, token_entry, write_access
from tests.support.markets import arrival, departure
from tests.support.processes import ohm
from tests.support.released import lay_out
from tests.web.conftest import Routes, Web, in_process

MARKETS = ["acme-1", "acme-2", "acme-3", "bolt-1", "bolt-2"]
ACME, BOLT, ADMIN = map(bearer, ("acme", "bolt", "admin"))
TOKENS = token_entry("acme"), token_entry("bolt"), token_entry("admin", ["*"])


@contextmanager
def hosted(folder):
    service = Service(folder / "data", access=write_access(folder, *TOKENS), require_open=False)
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(service):
        routes = Routes(folder / "data", create_app(service), portal)
        routes.http.headers.update(ADMIN)
        yield routes


def fill(service, seed=0):
    for market, events in mixed_posts(random.Random(seed), MARKETS):
        service.post(events, market).raise_for_status()


def leave(service, market, name):
    service.post([arrival(name), departure(name)], market).raise_for_status()


@pytest.mark.parametrize("limit", [1, 2, 7, 1000])
def test_pages_give_each_notice_once_and_in_order_across_restarts(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "_SCANNED_AT_ONCE", 2)
    rng, after, got = random.Random(limit), "", []
    posts = mixed_posts(rng, MARKETS)
    for size in (10, 10, 100):
        with hosted(tmp_path) as service:
            for market, events in islice(posts, size):
                service.post(events, market).raise_for_status()
                if rng.random() < 0.5:
                    asked = {"after": after, "limit": limit}
                    page = service.http.get("/notices", params=asked, headers=ACME).json()
                    got, after = got + page["notices"], page["next"]
    with hosted(tmp_path) as service:
        got += read_feed(service.http, after, limit, headers=ACME)[0]
        assert by_market(got) == each_markets_own(service.http, headers=ACME)
        assert sorted(by_market(got)) == MARKETS[:3]
        assert by_market(read_feed(service.http, "", limit)[0]) == each_markets_own(service.http)


def test_a_page_is_full_however_many_of_others_notices_lie_between(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "_SCANNED_AT_ONCE", 3)
    with hosted(tmp_path) as service:
        for n in range(30):
            leave(service, "bolt-1" if n % 10 else "acme-1", n)
        assert len(service.http.get("/notices", headers=ACME).json()["notices"]) == 3


def test_a_cursor_shows_nothing_of_what_other_markets_do(tmp_path):
    with hosted(tmp_path) as service:
        fill(service)
        _, cursor = read_feed(service.http, headers=ACME)
        nows = [service.http.get("/notices?after=now", headers=ACME).json() for _ in range(2)]
        assert nows[0]["next"] != nows[1]["next"], "or equal ones would show a quiet moment"
        leave(service, "bolt-1", "late")
        for each in (cursor, nows[0]["next"]):
            assert read_feed(service.http, each, headers=ACME) == ([], each)
        bolts = read_feed(service.http, headers=BOLT)[1]
        leave(service, "acme-1", "late")
        for each in (cursor, nows[0]["next"], bolts):
            (notice,), following = read_feed(service.http, each, headers=ACME)
            assert (notice["market"], len(following)) == ("acme-1", len(cursor))


def test_a_cursor_of_another_history_is_refused(tmp_path):
    with in_process(tmp_path) as service:
        leave(service, "a", 1)
        early = read_feed(service.http)[1]
        ohm("backup", "--data", service.data, tmp_path / "restored" / "data")
        leave(service, "a", 2)
        late = read_feed(service.http)[1]
        for text in ("nonsense", early[:-3], early + "é", "1"):
            answer = service.http.get("/notices", params={"after": text})
            assert problem(answer) == (422, "invalid_request")
    with in_process(tmp_path / "restored") as service:
        for name in (2, 3):  # before it has a row of that number, and after
            assert problem(service.http.get(f"/notices?after={late}")) == (410, "unknown_cursor")
            leave(service, "b", name)
        assert [each["market"] for each in read_feed(service.http, early)[0]] == ["b", "b"]
        service.post(CLOSE, "b")
        ohm("prune", "--data", service.data, "--market", "b")  # and once that row has gone
        assert problem(service.http.get(f"/notices?after={late}")) == (410, "unknown_cursor")
    with in_process(tmp_path / "other") as service:
        leave(service, "a", 1)
        assert problem(service.http.get(f"/notices?after={early}")) == (410, "unknown_cursor")


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3", "format-4"])
def test_the_feed_of_an_earlier_journal_has_all_its_notices(name, tmp_path):
    lay_out(name, tmp_path / "data")
    with in_process(tmp_path) as service:
        old, cursor = read_feed(service.http, limit=50)
        assert by_market(old) == each_markets_own(service.http) != {}
    with in_process(tmp_path) as service:
        leave(service, "new", 1)
        assert [each["market"] for each in read_feed(service.http, cursor)[0]] == ["new"]
    ohm("verify", "--data", tmp_path / "data")


def test_a_cursor_outlasts_the_pruning_of_its_market(tmp_path):
    with in_process(tmp_path) as service:
        cursors = []
        for n, market in enumerate(["gone", "kept", "gone", "gone"]):
            leave(service, market, n)
            cursors.append(read_feed(service.http)[1])
        service.post(CLOSE, "gone")
        ohm("prune", "--data", service.data, "--market", "gone")
        assert sql(service.data, "SELECT number FROM feed") == [(2,), (4,)]
    with in_process(tmp_path) as service:
        leave(service, "kept", 9)
        assert [[n["id"] for n in read_feed(service.http, each)[0]] for each in cursors] == [
            *([1, 2], [2], [2], [2])
        ]


@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM feed WHERE number % 3 = 0",
        "DELETE FROM feed WHERE number > 3",
        "UPDATE feed SET market = 'acme-9' WHERE number % 4 = 0",
        "UPDATE feed SET number = number + 1000 WHERE number = 2",
        "DELETE FROM feed",
    ],
)
def test_a_damaged_feed_is_found_and_mended_so_that_no_reader_misses_a_notice(change, tmp_path):
    with in_process(tmp_path) as service:
        fill(service)
        first = service.http.get("/notices?limit=1").json()
        end = read_feed(service.http)[1]
    sql(service.data, change)
    assert "feed" in ohm("verify", "--data", service.data, code=1).stderr
    with in_process(tmp_path) as service:
        leave(service, "acme-1", "late")
        own = each_markets_own(service.http)
        assert by_market(read_feed(service.http)[0]) == own
        got = first["notices"] + read_feed(service.http, first["next"])[0]
        assert all(notice in got for notices in own.values() for notice in notices)
        assert read_feed(service.http, end)[0][-1] == own["acme-1"][-1]
    ohm("verify", "--data", service.data)


def test_a_market_that_is_beyond_repair_holds_up_no_other(tmp_path):
    with in_process(tmp_path) as service:
        for market in ("lost", "sound"):
            service.post(visits(market), market)
    sql(service.data, "DELETE FROM decisions WHERE market = 'lost'")
    sql(service.data, "UPDATE events SET lines = 'x' WHERE market = 'lost'")
    with in_process(tmp_path) as service:
        assert [*by_market(read_feed(service.http)[0])] == ["sound"]


@pytest.mark.server
def test_a_stream_gives_the_past_and_what_comes_and_resumes_after_a_kill(tmp_path):
    options = "--access", write_access(tmp_path, *TOKENS), "--no-require-open"
    posts = [*mixed_posts(random.Random(1), MARKETS)]

    def post(part):
        for market, events in part:
            service.post(events, market, headers=ADMIN).raise_for_status()
        return sum(map(len, each_markets_own(service.http, headers=ACME).values()))

    with Web(tmp_path, *options) as service:
        post(posts[:10])
        with streaming(service.http, **ACME) as stream:
            got = [*islice(stream_events(stream), post(posts[10:20]) - 2)]
    with service:
        with streaming(service.http, "now", **ACME, **{"Last-Event-ID": got[-1][0]}) as stream:
            got += islice(stream_events(stream), post(posts[20:]) - len(got))
        assert by_market(n for _, n in got) == each_markets_own(service.http, headers=ACME)
        assert read_feed(service.http, got[3][0], headers=ACME)[0] == [n for _, n in got[4:]]


@pytest.mark.server
def test_a_stream_from_now_starts_with_its_cursor_and_ends_with_its_token(tmp_path):
    with Web(tmp_path, "--access", write_access(tmp_path, *TOKENS), "--no-require-open") as service:
        service.http.headers.update(ADMIN)
        leave(service, "acme-1", "early")
        with streaming(service.http, "now", **ACME) as stream:
            for market in ("bolt-1", "acme-1"):
                leave(service, market, "late")
            events = stream_events(stream)
            (cursor, nothing), (_, notice) = islice(events, 2)
            assert (nothing, notice["market"], notice["id"]) == (None, "acme-1", 2)
            assert read_feed(service.http, cursor, headers=ACME)[0] == [notice]
            write_access(tmp_path, *TOKENS[1:])
            assert [*events] == []
        with streaming(service.http, "A" * len(cursor)) as stream:
            assert stream.status_code == 410
