"""Workers on one real NATS server."""

import asyncio
import json
import os
import random
import time
from contextlib import suppress

import pytest

from ohm_stream import Service, replay
from ohm_stream.broker.nats_client import connect_to_nats
from ohm_stream.cluster.store import connected_store
from ohm_stream.engine.loop import batch
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.sqlite.journal import SqliteJournal
from ohm_stream.market import limits
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.tasks import first_of
from tests.support.brokers import Stock
from tests.support.cluster import LoneNats, are_settled
from tests.support.history import http
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import binding, free_port, ohm, until
from tests.support.released import FORMAT_2_MARKETS, lay_out
from tests.support.swap_markets import SETTINGS, random_swap_log

MARKETS = [f"m{n}" for n in range(12)]


def test_workers_share_the_shards_and_any_one_answers(server, tmp_path):
    first, second = (server.worker(tmp_path, "--shards", 4) for _ in range(2))
    with first, second:
        until(lambda: are_settled([first, second], 4), why=lambda: first.log + second.log)
        with Stock(server.mqtt_port, "ohm/+/decisions") as tap, http(first) as one:
            # Each market's events come both ways, so the server's sharding and ours must agree.
            for market in MARKETS:
                tap.publish([SWAP[0], SWAP[1] | {"id": 1}], f"ohm/{market}/events")
                until(lambda m=market: one.get(f"/markets/{m}").json().get("present") == 2)
                answer = one.post(f"/markets/{market}/events", json=SWAP[2]).json()
                assert answer["decisions"][0]["item"] == "room-7"
            assert len(tap.decisions(12)) == 12
            assert [m["market"] for m in one.get("/markets").json()["markets"]] == sorted(MARKETS)
            large = [arrival(n, meta=os.urandom(4000).hex()) for n in range(100)]
            for market in MARKETS[:4]:
                posted = one.post(f"/markets/{market}/events", json=[*large, {"type": "close"}])
                assert len(posted.json()["decisions"]) == 101
            assert second.stop() == 0
            until(lambda: are_settled([first], 4))
            assert one.get("/markets/m7/agents/ana").json()["decision"]["item"] == "room-7"
            exported = ohm("export", "--cluster", server.url).stdout
            replayed = binding(ohm("replay", "-", stdin=exported).stdout)
            assert sorted(replayed) == sorted(tap.decisions(len(replayed)))
            tap.client.subscribe("ohm/status")
            until(lambda: tap.heard("/status")[-1:] == ["online"])
    assert not (tmp_path / "unused").exists()


@pytest.mark.long
def test_swaps_survive_a_move_into_the_cluster_and_a_change_of_worker(server, tmp_path):
    expected = lay_out("format-2", tmp_path / "old")
    ohm("migrate", "--data", tmp_path / "old", "--cluster", server.url, "--shards", 2)
    logs = {f"s{n}": random_swap_log(random.Random(n), 25, s) for n, s in enumerate(SETTINGS)}
    logs |= {market: [{"type": "close"}] for market in FORMAT_2_MARKETS}
    for half in 0, 1:
        with server.worker(tmp_path) as worker, http(worker) as one:
            until(lambda w=worker: are_settled([w], 2))
            for market, events in logs.items():
                part = events[len(events) // 2 :] if half else events[: len(events) // 2]
                assert one.post(f"/markets/{market}/events", json=part).is_success
            stored = [
                d for m in logs for d in one.get(f"/markets/{m}/decisions").json()["decisions"]
            ]
    fresh = [e | {"market": m} for m in logs if m not in FORMAT_2_MARKETS for e in logs[m]]
    made = [d.to_json() for d in replay(fresh, on_rejected=lambda _: None)]
    assert stored == [json.loads(text) for text in made + expected]
    exported = ohm("export", "--cluster", server.url).stdout
    assert sorted(binding(ohm("replay", "-", stdin=exported).stdout)) == sorted(made + expected)


def test_a_worker_that_disagrees_on_the_shards_is_refused(server, tmp_path):
    with server.worker(tmp_path, "--shards", 3) as first:
        first.online()
        with server.worker(tmp_path, "--shards", 5) as second:
            assert second.wait() == 2
    assert "made with 3 shards" in second.log


def test_events_and_deadlines_wait_while_no_worker_runs(server, tmp_path):
    with server.worker(tmp_path) as worker, Stock(server.mqtt_port, "ohm/+/decisions") as tap:
        worker.online().stop()
        tap.publish([SWAP[0] | {"departs_at": time.time() + 3}, SWAP[1]])
        time.sleep(3)
        worker.start()
        assert json.loads(tap.decisions(1)[0])["item"] == "room-7"


async def test_a_data_folder_moves_into_a_cluster(server, tmp_path):
    data = tmp_path / "data"
    async with Service(data, mechanisms=["sd-safe", "ttc-excluded"]) as service:
        for market in MARKETS:
            await service.submit(market, [SWAP[0] | {"id": "x"}, *SWAP[1:3]])
    move = ["migrate", "--data", data, "--cluster", server.url]
    assert "copied 48 events" in ohm(*move, "--shards", 3).stderr
    assert "copied 0 events" in ohm(*move).stderr
    exports = [ohm("export", *where).stdout for where in (move[1:3], move[3:])]
    assert set(replay(exports[0].splitlines())) == set(replay(exports[1].splitlines()))
    with server.worker(tmp_path) as worker:
        worker.online()
        rest = jsonl([{"type": "tick", "id": "x"}, SWAP[3]])
        sent = ohm("send", "-", "--market", "m5", "--broker", server.broker, stdin=rest)
        assert "accepted: 1, repeats: 1" in sent.stderr
        with http(worker) as client:
            assert client.get("/markets/m5/agents/ben").json()["decision"]["item"] == "room-12"
        assert "stop them" in ohm(*move, code=2).stderr


async def test_whatever_was_accepted_moves_in(server, tmp_path, monkeypatch):
    """Spaced tags, an event that grew past the limit when it was stamped, and a packed commit."""
    expected = lay_out("spaced-tags", data := tmp_path / "data")
    monkeypatch.setattr(batch, "PACKED_ABOVE_CHARS", -1)
    large = arrival("a", [f"{n:0>101}" for n in range(9_999)])
    large["meta"] = "x" * (limits.MESSAGE_BYTES - len(compact(large)) - len(',"meta":""'))
    async with Service(data) as service:
        assert (await service.submit("large", compact(large))).receipts[0].status == "accepted"
        expected += [(await service.submit("large", departure("a"))).decisions[0].to_json()]
    ohm("migrate", "--data", data, "--cluster", server.url, "--shards", 2)
    exported = ohm("export", "--cluster", server.url).stdout
    assert max(map(len, exported.splitlines())) > limits.MESSAGE_BYTES
    assert sorted(d.to_json() for d in replay(exported.encode().splitlines())) == sorted(expected)


async def test_spaced_tags_in_a_released_clusters_stream_keep_their_meaning(server, tmp_path):
    expected, source = lay_out("spaced-tags", tmp_path / "data"), SqliteJournal(tmp_path / "data")
    rows = source.tables.rows("SELECT * FROM decisions")
    commit = Commit(
        [*source.tables.runs_as_committed()], source.tables.open_markets(), decisions=rows
    )
    await source.close()
    async with connected_store(server.url, Topics()) as store:
        await store.prepare(1)
        await (await JetStreamJournal.take_over(store.place(0))).append(commit)
    exported = ohm("export", "--cluster", server.url).stdout
    assert sorted(d.to_json() for d in replay(exported.encode().splitlines())) == sorted(expected)
    with server.worker(tmp_path) as worker, http(worker.online()) as client:
        assert [m["status"] for m in client.get("/markets").json()["markets"]] == ["open"] * 3


def test_markets_with_long_settings_are_all_listed(server, tmp_path):
    windows = [[2 * n, 2 * n + 1] for n in range(3000)]
    opening = {"type": "open", "mechanism": {"name": "ttc-scheduled", "windows": windows}}
    with server.worker(tmp_path, "--shards", 2) as worker, http(worker.online()) as client:
        for number, market in enumerate(MARKETS):
            client.post(f"/markets/{market}/events", json=opening if number % 3 else SWAP)
        for limit in (1000, 7):
            listed = client.get("/markets", params={"limit": limit}).json()["markets"]
            assert [each["market"] for each in listed] == sorted(MARKETS)[:limit]


def compact(event):
    return json.dumps(event, separators=(",", ":"))


def test_a_stream_follows_a_market_on_another_worker(server, tmp_path):
    first, second = (server.worker(tmp_path, "--shards", 1) for _ in range(2))
    with first:
        first.online()
        with second, http(second.online()) as far:
            accept = {"Accept": "text/event-stream"}
            with far.stream("GET", "/markets/m/decisions", headers=accept) as stream:
                ids = (line for line in stream.iter_lines() if line.startswith("id:"))
                for number, events in enumerate((SWAP[:3], SWAP[3:]), 1):
                    far.post("/markets/m/events", json=events)
                    assert next(ids) == f"id: {number}"


@pytest.mark.server
@pytest.mark.parametrize(
    ("rule", "login"),
    [
        ({"user": "o@hm", "password": "p@ss:w/rd%,"}, "o%40hm:p%40ss%3Aw%2Frd%25%2C"),
        ({"token": "t@ken"}, "t%40ken"),
    ],
)
def test_a_login_in_the_url_is_percent_decoded(rule, login, tmp_path):
    with LoneNats(tmp_path, authorization=rule) as server:
        url = server.url.replace("//", f"//{login}@")
        assert "has no ohm-stream journal" in ohm("export", "--cluster", url, code=2).stderr


async def test_no_login_goes_to_a_server_that_offers_no_tls():
    heard, tries = [], asyncio.Semaphore(0)

    async def offer_none(reader, writer):
        writer.write(b'INFO {"auth_required":true,"max_payload":1000}\r\n')
        with suppress(OSError):
            heard.append(await reader.read(1000))
        writer.close()
        tries.release()

    async with await asyncio.start_server(offer_none, "127.0.0.1", port := free_port()):
        await first_of(connect_to_nats([f"tls://ohm:hunter2@127.0.0.1:{port}"]), tries.acquire())
    assert not any(b"hunter2" in each for each in heard)
