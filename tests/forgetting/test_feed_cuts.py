"""`GET /notices`, `Client` and `watch` on markets that are cut."""

import asyncio
import json
import random
import zlib
from itertools import islice

import nats
import pytest

from ohm_stream import Client, CursorCut
from ohm_stream.journal import feed
from tests.hosting.test_feed import ACME, BOLT, MARKETS, hosted
from tests.hosting.test_feed_in_a_cluster import EAGER
from tests.hosting.test_following import take
from tests.support.answers import problem
from tests.support.cluster import LoneNats, are_settled
from tests.support.cut_markets import IDS_A_DAY, OPEN, cut, day, flood, live
from tests.support.damage import sql
from tests.support.feed import by_market, each_markets_own, read_feed, stream_events, streaming
from tests.support.history import CLOSE, http, post, secret, secrets_in
from tests.support.processes import ohm, until
from tests.web.conftest import Web, in_process, web

__all__ = ["web"]
GONE = 410, "cursor_cut"


def keys(notices):
    return [(each["market"], each["id"]) for each in notices]


def refusal(client, after, **options):
    answer = client.get("/notices", params={"after": after}, **options)
    assert problem(answer) == GONE
    return answer.json()


class Reader:
    """It checks each answer against what has been made and cut."""

    def __init__(self, prefix, **headers):
        self.prefix, self.headers = prefix, headers
        self.after, self.unread, self.lost = "", {}, set()

    def note(self, market, made=(), cut_id=0):
        if market.startswith(self.prefix):
            unread = [*self.unread.get(market, ()), *made]
            self.unread[market] = [each for each in unread if each["id"] > cut_id]
            if self.after and self.unread[market] != unread:
                self.lost.add(market)

    def read(self, client, limit):
        asked = {"after": self.after, "limit": limit}
        page = client.get("/notices", params=asked, headers=self.headers).json()
        if "notices" not in page:
            assert (page["code"], page["markets"]) == ("cursor_cut", sorted(self.lost))
            self.after, self.lost = page["after"], set()
            return True
        for notice in page["notices"]:
            assert notice["market"] not in self.lost
            assert notice == self.unread[notice["market"]].pop(0)
        assert page["notices"] or not (self.lost or any(self.unread.values()))
        self.after = page["next"]
        return bool(page["notices"])


def wander(client, readers, days, rng, steps):
    """`days` has each market's last day, and the last that is cut."""
    for _ in range(steps):
        last, gone = days.setdefault(market := rng.choice(MARKETS), (0, 0))
        if (roll := rng.random()) < 0.45:
            count = rng.randint(1, 2)  # so a cut may fall within a row of the feed
            events = [OPEN] * (not last) + [x for n in range(count) for x in day(last + 1 + n)]
            made = post(client, market, events)["notices"]
            days[market] = last + count, gone
            for reader in readers:
                reader.note(market, made)
        elif roll < 0.65 and gone < last:
            cut(client, market, gone := rng.randint(gone + 1, last))
            days[market] = last, gone
            for reader in readers:
                reader.note(market, cut_id=gone * IDS_A_DAY)
        else:
            rng.choice(readers).read(client, rng.choice([1, 2, 5, 1000]))


@pytest.mark.parametrize("seed", range(3))
def test_a_reader_gets_each_notice_or_is_told_once_that_it_is_gone(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "_SCANNED_AT_ONCE", 3)
    monkeypatch.setattr(feed, "_SWEPT_AT_ONCE", 2)
    readers, days, rng = [Reader(""), Reader("acme", **ACME)], {}, random.Random(seed)
    for _ in range(2):
        with hosted(tmp_path) as service:
            wander(service.http, readers, days, rng, 50)
        ohm("verify", "--data", service.data)
    with hosted(tmp_path) as service:
        for reader in readers:
            while reader.read(service.http, 4):
                pass
        assert by_market(read_feed(service.http, limit=1)[0]) == each_markets_own(service.http)


def test_a_token_learns_nothing_of_the_cuts_of_others(tmp_path):
    with hosted(tmp_path) as service:
        client = service.http
        for market in ("acme-1", "bolt-1"):
            live(client, market, 1, 2)
        cut(client, "acme-1", 1)

        def seen():
            first = client.get("/notices?limit=1", headers=ACME).json()
            return first, read_feed(client, first["next"], headers=ACME), refusal(client, 0, **hers)

        hers = {"headers": ACME}
        before = seen()
        cut(client, "bolt-1", 2)
        assert seen() == before
        assert refusal(client, 0, headers=BOLT)["markets"] == ["bolt-1"]


def test_a_cut_after_a_restore_is_not_taken_for_one_that_the_reader_knows(tmp_path):
    with in_process(tmp_path) as service:
        for market in "ab":
            live(service.http, market, 1)
        cursor = service.http.get("/notices?limit=1").json()["next"]
        ohm("backup", "--data", service.data, tmp_path / "restored" / "data")
        cut(service.http, "a", 1)
        cursor = refusal(service.http, cursor)["after"]
    with in_process(tmp_path / "restored") as service:
        cut(service.http, "b", 1)
        assert refusal(service.http, cursor)["markets"] == ["b"]


def test_nothing_of_the_feed_grows_while_boards_are_cut_and_pruned(tmp_path):
    def stored():
        marks = sql(service.data, "SELECT count(*) FROM marks WHERE name GLOB 'feed[-]*'")
        return sql(service.data, "SELECT market FROM feed"), marks[0][0]

    with in_process(tmp_path) as service:
        live(service.http, "never", 1)
        for number in range(1, 6):
            for market in "ab":
                live(service.http, market, number)
                if number > 1:
                    cut(service.http, market, number - 1)
        stamp_and_cuts = 4
        until(lambda: stored() == ([("never",), ("a",), ("b",)], stamp_and_cuts), why=stored)
        post(service.http, "a", CLOSE)
        live(service.http, "never", 2)
        ohm("prune", "--data", service.data, "--market", "a")
        until(lambda: stored() == ([("never",), ("b",), ("never",)], 3), why=stored)
        assert refusal(service.http, 0)["markets"] == ["b"]


@pytest.mark.parametrize("change", ["DELETE FROM feed WHERE after_id < 8", "DELETE FROM feed"])
def test_a_cut_markets_feed_is_mended(change, tmp_path):
    with in_process(tmp_path) as service:
        post(service.http, "m", [OPEN, *day(1), *day(2)])
        live(service.http, "m", 3)
        cut(service.http, "m", 1)
    ohm("verify", "--data", service.data)
    sql(service.data, change)
    assert "feed" in ohm("verify", "--data", service.data, code=1).stderr
    with in_process(tmp_path) as service:
        assert [each["id"] for each in read_feed(service.http)[0]] == [5, 7, 8, 9, 11, 12]
    ohm("verify", "--data", service.data)


def test_the_feed_of_a_market_that_begins_with_a_state_begins_there(tmp_path):
    with in_process(tmp_path) as service:
        live(service.http, "m", 1, 2)
        cut(service.http, "m", 1)
        own, log = each_markets_own(service.http), ohm("export", "--data", service.data).stdout
    with in_process(tmp_path / "new") as service:
        post(service.http, "m", [*map(json.loads, log.splitlines())])
        assert by_market(read_feed(service.http)[0]) == own
    ohm("verify", "--data", service.data)


@pytest.mark.server
def test_a_stream_that_a_cut_overtakes_ends_and_is_then_refused(tmp_path):
    # A stream that lags reads large pages. Two of those and the sockets could hold the whole flood.
    with Web(tmp_path, constants={"ohm_stream.web.notice_feed.reader._PAGE_CHARS": 1}) as service:
        live(service.http, "m", 1)
        with streaming(service.http) as stream:
            got = [next(events := stream_events(stream))]
            flood(service.http, "m", 129)
            cut(service.http, "m", 128)
            got += events
        assert [notice["id"] % IDS_A_DAY for _, notice in got] == ([1, 3, 0] * 128)[: len(got)]
        with streaming(service.http, **{"Last-Event-ID": got[-1][0]}) as stream:
            onward = json.loads(stream.read())["after"]
        with streaming(service.http, onward) as stream:
            assert next(stream_events(stream))[1]["id"] == 128 * IDS_A_DAY + 1


@pytest.mark.server
async def test_a_client_is_told_of_its_own_markets_cuts_and_can_go_on(web):
    async with Client(web.url) as client:
        cursor = (await client.watch()).cursor
        for market in ("other", "m"):
            live(web.http, market, 1, 2)
        cut(web.http, "m", 1)
        with pytest.raises(CursorCut, match=r"in market 'm'.* give after=") as caught:
            await client.watch_notices(after=cursor)
        kept = read_feed(web.http)[0]
        for market, after in [(None, caught.value.after), (None, "start"), ("other", cursor)]:
            expected = [each for each in keys(kept) if market in (None, each[0])]
            got = await take(await client.watch_notices(market, after=after), len(expected))
            assert [(each.market, each.id) for each in got] == expected


@pytest.mark.server
def test_watch_says_how_to_go_on_after_a_cut(web, tmp_path):
    def watch(*arguments, code=0):
        return ohm("watch", "--http", web.url, "--notices", "--count", 1, *arguments, code=code)

    live(web.http, "m", 1, 2)
    place = tmp_path / "place"
    watch("--after", "start", "--cursor-file", place)
    cut(web.http, "m", 1)
    cure = watch(f"--after={place.read_text().strip()}", code=2).stderr.split()[-1]
    assert json.loads(watch(cure).stdout)["id"] == IDS_A_DAY + 1
    told = watch("--cursor-file", place, code=2).stderr
    assert str(place) in told
    place.write_text(told.split()[-1])
    assert json.loads(watch("--cursor-file", place).stdout)["id"] == IDS_A_DAY + 1


def pages_of_feed(server):
    """The markets of each one's rows."""
    blobs = (data for subject, data in server.messages("OHM_ohm_CLOSED") if ".page." in subject)
    pages = (json.loads(zlib.decompress(data)) for data in blobs)
    return [[row[1] for row in page] for page in pages if isinstance(page[0][0], int)]


@pytest.mark.server
def test_a_clusters_readers_are_told_of_cuts_across_shards_and_a_failover(tmp_path):
    readers, days, rng = [Reader("")], {}, random.Random(0)
    with LoneNats(tmp_path) as server:
        a, b = (server.worker(tmp_path, "--shards", 2, constants=EAGER) for _ in "ab")
        with a, b:
            until(lambda: are_settled([a, b], 2))
            wander(http(a), readers, days, rng, 50)
            a.kill()
            until(lambda: are_settled([b], 2))
            wander(client := http(b), readers, days, rng, 30)
            while readers[0].read(client, 3):
                pass
            own = each_markets_own(client)
            assert by_market(read_feed(client, limit=1)[0]) == own
            with streaming(client) as stream:
                streamed = islice(stream_events(stream), sum(map(len, own.values())))
                assert by_market(notice for _, notice in streamed) == own


@pytest.mark.server
def test_a_market_that_is_never_cut_holds_no_pages_but_for_its_own_rows(tmp_path):
    def after_more_commits():
        post(client, "never", {"type": "tick", "at": next(ticks)})
        return pages_of_feed(server)

    constants = EAGER | {"ohm_stream.journal.jetstream.feed_pages._PAGES_SWEPT_AT_ONCE": 2}
    with LoneNats(tmp_path) as server:
        worker = server.worker(tmp_path, "--shards", 1, constants=constants)
        with worker:
            client, ticks = http(worker.online()), iter(range(10**7, 10**8))
            for number in range(1, 7):
                for market in ("never", "a", "b"):
                    live(client, market, number)
            until(lambda: len(after_more_commits()) == 5)
            for market in "ab":
                cut(client, market, 6)

            def is_shrunk(pages):
                return len(pages) <= 2 and {name for page in pages for name in page} == {"never"}

            until(lambda: is_shrunk(after_more_commits()), why=lambda: pages_of_feed(server))
            assert by_market(read_feed(client, limit=2)[0]) == each_markets_own(client)


@pytest.mark.server
def test_a_lost_page_keeps_no_market_from_being_erased(tmp_path):
    async def lose(subject):
        async with await nats.connect(server.url) as connection:
            await connection.jetstream().purge_stream("OHM_ohm_CLOSED", subject=subject)

    def is_stored():
        post(client, "m", {"type": "tick", "at": next(ticks)})
        return any(secrets_in(data) for _, data in server.messages())

    with (
        LoneNats(tmp_path) as server,
        server.worker(tmp_path, "--shards", 1, constants=EAGER) as worker,
    ):
        client, ticks = http(worker.online()), iter(range(10**7, 10**8))
        live(client, "m", *range(1, 10), meta=secret("m"))
        until(lambda: is_stored() and pages_of_feed(server))
        asyncio.run(lose(server.messages("OHM_ohm_CLOSED")[0][0]))
        cut(client, "m", 9)
        until(lambda: not is_stored())
