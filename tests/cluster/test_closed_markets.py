"""What users see of a cluster that shelves, prunes and backs up its closed markets."""

import asyncio
import json
import time

import pytest

from ohm_stream import Service, replay
from ohm_stream.engine.loop import batch
from ohm_stream.journal.jetstream import journal as jetstream
from ohm_stream.service import runner_of
from tests.support.brokers import Stock
from tests.support.cluster import LoneNats, are_settled
from tests.support.history import (
    CLOSE,
    all_that_is_read,
    http,
    post,
    secrets_in,
    secrets_in_files,
    statuses,
    visits,
)
from tests.support.markets import SWAP, arrival, departure
from tests.support.probes import metric
from tests.support.processes import binding, ohm, until
from tests.support.released import lay_out_cluster
from tests.support.swap_markets import opening, withdraw
from tests.web.conftest import Web

CLOSED, OPEN = [f"c{n}" for n in range(6)], ["o0", "o1"]


def fill(client):
    post(client, "c0", [opening("together"), arrival("shy"), withdraw("shy")])
    for market in CLOSED + OPEN:
        post(client, market, [*visits(market), arrival("last")])
    for market in CLOSED:
        post(client, market, CLOSE)


def wait_until_shelved(server, count):
    until(
        lambda: len({s for s, _ in server.messages("OHM_ohm_CLOSED") if ".market." in s}) >= count
    )


def secrets_in_streams(server):
    return secrets_in(b"".join(data for _, data in server.messages()))


def lines_of(*where):
    return sorted(ohm("export", *where).stdout.splitlines())


def test_shelved_markets_answer_reads_and_repeats_as_before(server, tmp_path):
    with server.worker(tmp_path, "--shards", 2) as worker:
        with http(worker.online()) as client:
            fill(client)
            before, log = all_that_is_read(client), lines_of("--cluster", server.url)
            wait_until_shelved(server, len(CLOSED))
            assert all_that_is_read(client) == before
        worker.stop()
        with http(worker.start().online()) as client, Stock(server.mqtt_port, "ohm/c1/+") as tap:
            again = post(
                client, "c1", [*visits("c1"), CLOSE, arrival("new"), arrival("last", ["x"])]
            )
            assert statuses(again) == ["duplicate"] * 5 + ["market_closed", "conflicting_arrival"]
            assert again["decisions"] == before["c1"][1][:2] == [*map(json.loads, tap.decisions(2))]
            assert post(client, "c0", withdraw("shy"))["decisions"][0]["withdrawn"]
            others = [
                {"type": "open"},
                {"type": "tick"},
                {"type": "vacancy", "item": "spare", "id": "v"},
                {"type": "withdraw", "item": "spare", "id": "w"},
                {"type": "rerank", "agent": "last", "ranking": []},
                withdraw("last"),
            ]
            for market in CLOSED[:2]:
                assert "accepted" not in statuses(post(client, market, others))
            assert all_that_is_read(client) == before
            page = client.get("/markets", params={"after": "c3", "limit": 3}).json()["markets"]
            assert [each["market"] for each in page] == ["c4", "c5", "o0"]
            shown = client.get("/page/markets/c2").json()["decisions"]["rows"]
            assert [d["item"] for d in shown] == [d["item"] for d in before["c2"][1]]
    assert lines_of("--cluster", server.url) == log
    assert "verified 8 markets" in ohm("verify", "--cluster", server.url).stderr


async def test_a_worker_drops_them_and_a_packed_repeat_is_still_published(server, monkeypatch):
    monkeypatch.setattr(batch, "PACKED_ABOVE_CHARS", -1)
    async with Service(cluster=server.url, broker=server.broker, shards=1) as service:
        made = (await service.submit("m", [*visits("m"), CLOSE])).decisions
        (shard,) = runner_of(service).shards()
        await asyncio.to_thread(until, lambda: not shard.journal.tables.holds("m"))
        await asyncio.to_thread(until, lambda: not secrets_in(shard.journal.tables.image()))
        with Stock(server.mqtt_port, "ohm/m/decisions") as tap:
            assert (await service.submit("m", departure(made[0].agent))).decisions == made[:1]
            assert await asyncio.to_thread(tap.decisions, 1) == [made[0].to_json()]


@pytest.mark.parametrize("is_served", [True, False])
def test_pruned_markets_leave_every_stream(is_served, server, tmp_path):
    where, archive = ["--cluster", server.url], tmp_path / "archive"
    with server.worker(tmp_path, "--shards", 2) as worker:
        with http(worker.online()) as client:
            fill(client)
            wait_until_shelved(server, len(CLOSED))
            post(client, "fresh", [*visits("fresh"), CLOSE])
            before = all_that_is_read(client)
        until(lambda: metric(worker, "ohm_unsent_decisions") == 0)
        if not is_served:
            worker.stop()
        done = ohm("prune", *where, "--market", "c0", "--market", "fresh", "--archive", archive)
        assert sorted(done.stdout.split()) == ["c0", "fresh"]
        assert secrets_in_streams(server) == {*CLOSED[1:], *OPEN}
        assert ohm("prune", *where, "--closed-before", "1h").stdout == ""
        assert sorted(ohm("prune", *where, "--closed-before", "0.1").stdout.split()) == CLOSED[1:]
        assert secrets_in_streams(server) == set(OPEN)
        assert secrets_in_files(tmp_path / "nats/jetstream/$G/streams/OHM_ohm_CLOSED") == set()
        worker.stop()
        with http(worker.start().online()) as client:
            assert all_that_is_read(client) == {market: before[market] for market in OPEN}
            assert statuses(post(client, "c3", visits("c3")[:1])) == ["market_closed"]
            assert client.get("/markets/fresh/decisions").status_code == 410
    for market in ("c0", "fresh"):
        made = replay((archive / f"{market}.jsonl").read_text().splitlines())
        assert [json.loads(d.to_json()) for d in made] == before[market][1]


def test_workers_retain_for_as_long_as_they_are_told(server, tmp_path):
    options = ["--shards", 2, "--retain", "2s", "--archive", archive := tmp_path / "archive"]
    with server.worker(tmp_path, *options) as worker, http(worker.online()) as client:
        fill(client)
        until(lambda: secrets_in_streams(server) == set(OPEN))
        assert metric(worker, "ohm_markets_pruned_total") == len(CLOSED)
    assert sorted(path.stem for path in archive.iterdir()) == CLOSED


def test_a_backup_can_be_served_and_restores_a_cluster_with_its_deadlines_held(server, tmp_path):
    where, copy = ["--cluster", server.url], tmp_path / "copy/data"
    with (
        server.worker(tmp_path, "--shards", 2, "--hold-deadlines") as worker,
        http(worker.online()) as client,
    ):
        fill(client)
        post(client, "due", SWAP[0] | {"departs_at": time.time() + 0.5})
        wait_until_shelved(server, len(CLOSED))
        ohm("prune", *where, "--market", "c5")
        ohm("backup", *where, copy)
        before, log = all_that_is_read(client), lines_of(*where)
    assert (copy / "journal.sqlite").stat().st_mode & 0o77 == 0
    assert lines_of("--data", copy) == log
    assert "verified 8 markets" in ohm("verify", "--data", copy).stderr
    with Web(copy.parent) as single:
        assert all_that_is_read(single.http) == before
    for _ in range(2):
        ohm("migrate", "--data", copy, *where, "--prefix", "new", "--shards", 3)
    first, second = (server.worker(tmp_path, "--prefix", "new", "--hold-deadlines") for _ in "ab")
    with first, second, http(second) as client:
        until(lambda: are_settled([first, second], 3))
        assert all_that_is_read(client) == before
        assert statuses(post(client, "c5", SWAP[:1])) == ["market_closed"]
        post(client, "due", SWAP[1])
        assert "are released" in ohm("resume", "--deadlines", *where, "--prefix", "new").stderr
        until(lambda: client.get("/markets/due/agents/ana").json()["decision"])
        first.stop()
        until(lambda: are_settled([second], 3))
        assert metric(second, "ohm_deadlines_held") == 0
        pruned = ohm("prune", *where, "--prefix", "new", "--closed-before", "1s").stdout
        assert sorted(pruned.split()) == CLOSED[:5]


@pytest.fixture
def released(tmp_path, starts_a_server):
    """Release 0.1.0 wrote its three shards, with a snapshot and a commit in the object store."""
    expected = lay_out_cluster("format-1-cluster", tmp_path)
    with LoneNats(tmp_path) as server:
        yield server, expected


def test_the_streams_of_the_release_carry_on(released, tmp_path):
    server, expected = released
    where = ["--cluster", server.url]
    log = ohm("export", *where).stdout
    assert sorted(binding(ohm("replay", "-", stdin=log).stdout)) == expected
    ohm("verify", *where)
    ohm("backup", *where, tmp_path / "copy")
    assert lines_of("--data", tmp_path / "copy") == sorted(log.splitlines())
    with Stock(server.mqtt_port, "ohm/+/decisions") as tap:
        tap.publish([SWAP[2]], "ohm/long/events")
        with server.worker(tmp_path) as worker, http(worker) as client:
            worker.wait_for("every shard has moved")
            assert json.loads(tap.decisions(1)[0])["item"] == "room-7"
            read = all_that_is_read(client)
            stored = [d for name in read if name != "long" for d in read[name][1] if d["binding"]]
            assert sorted(json.dumps(d, separators=(",", ":")) for d in stored) == expected
            assert statuses(post(client, "m0", [{"type": "tick", "id": "e1"}])) == ["duplicate"]
            assert len(post(client, "large", CLOSE)["decisions"]) == 5
            assert server.messages("OHM_ohm_JOURNAL") == []
            worker.stop()
            assert metric(worker.start().online(), "ohm_markets_stopped") == 0
            assert len(ohm("prune", *where, "--closed-before", "0.001").stdout.split()) == 7
    assert "verified 3 markets" in ohm("verify", *where).stderr


async def test_a_long_history_moves_a_part_at_a_time(released, monkeypatch):
    server, _ = released
    log = lines_of("--cluster", server.url)
    monkeypatch.setattr(jetstream, "_MOVED_AT_ONCE_BYTES", 0)
    async with Service(cluster=server.url, broker=server.broker) as service:
        assert await service.stopped() == {}
    assert lines_of("--cluster", server.url) == log
    assert "verified 10 markets" in ohm("verify", "--cluster", server.url).stderr


def test_pruning_moves_the_streams_of_the_release_by_itself(released):
    server, _ = released
    assert ohm("prune", "--cluster", server.url, "--market", "m0").stdout == "m0\n"
    assert server.messages("OHM_ohm_JOURNAL") + server.messages("OBJ_OHM_ohm_OBJECTS") == []
    assert "verified 9 markets" in ohm("verify", "--cluster", server.url).stderr
