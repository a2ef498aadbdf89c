"""`prune --before`, with a service and without, on one machine and in a cluster."""

import asyncio
import json
import random
import threading
import time
from contextlib import ExitStack
from itertools import count

import pytest

from ohm_stream import Service, replay
from ohm_stream.engine.admin import cutting
from ohm_stream.market.times import SECOND_US, format_time
from tests.support.board_markets import random_board_log
from tests.support.brokers import Stock
from tests.support.cluster import LoneNats
from tests.support.damage import sql
from tests.support.history import CLOSE, http, post, secret, secrets_in_files, statuses, visits
from tests.support.hosting import EVERYTHING, bearer, token_entry, webhook_entry, write_access
from tests.support.markets import arrival
from tests.support.probes import metric
from tests.support.processes import Mosquitto, Serve, free_port, ohm, until
from tests.support.receiver import Receiver
from tests.support.released import lay_out
from tests.support.swap_markets import opening

DAY = 86_400
WALL, EVENT = opening(clock="wall"), opening(clock="event")
IMPATIENT = {"ohm_stream.engine.admin.operations._GRACE_S": 0.5}


def at(seconds, events):
    return [event | {"at": seconds} for event in events]


def ago(days, events):
    return at(int(time.time() - days * DAY), events)


def prune(place, before, *more, market="m", code=0):
    place = place if type(place) is list else ["--data", place]
    return ohm("prune", *place, "--market", market, "--before", before, *more, code=code)


def exported(place, market="m"):
    place = place if type(place) is list else ["--data", place]
    return [json.loads(x) for x in ohm("export", *place, "--market", market).stdout.splitlines()]


def forgets(place):
    return [event for event in exported(place) if event["type"] == "forget"]


def made_by(log, **how):
    return [each.to_json() for each in replay(log, **how)]


def made_by_all(archive, **how):
    return [text for path in sorted(archive.iterdir()) for text in made_by(path, **how)]


def ready(service):
    service.wait_for("recovered")
    with http(service) as client:
        until(lambda: client.get("/readyz").is_success)
    return http(service)


async def fill(data, events, market="m"):
    async with Service(data) as service:
        await service.submit(market, events)


@pytest.mark.server
@pytest.mark.parametrize("is_served", [True, False])
@pytest.mark.parametrize("is_cluster", [False, True])
def test_the_old_part_is_archived_and_erased_and_the_market_goes_on(
    is_cluster, is_served, tmp_path
):
    archive, place = tmp_path / "archive", tmp_path / "data"
    with ExitStack() as stack:
        if is_cluster:
            nats = stack.enter_context(LoneNats(tmp_path))
            service, place = nats.worker(tmp_path, "--shards", 2), ["--cluster", nats.url]
        else:
            service = Serve(place, "--mqtt-port", free_port(), http="127.0.0.1:0")
        with http(stack.enter_context(service).online()) as client:
            for market in "mn":
                post(client, market, [WALL, *ago(100, visits("old")), *ago(10, visits("new"))])
        until(lambda: metric(service, "ohm_unsent_decisions") == 0)
        made = made_by(exported(place))
        if not is_served:
            service.stop()
        done = prune(place, "90d", "--market", "n", "--archive", archive)
        assert (sorted(done.stdout.split()), "cut: 2\n" in done.stderr) == (["m", "n"], True)
        assert secret("old") not in json.dumps(exported(place))
        assert is_cluster or secrets_in_files(place) == {"new"}
        assert (made_by(min(archive.iterdir())), made_by(exported(place))) == (made[:2], made[2:])
        (forget,) = forgets(place)
        assert forget["at"] == exported(place)[-2]["at"]
        if is_served:
            assert metric(service, "ohm_cuts_total") == 2
        else:
            service.start()
        with http(service.online()) as client:
            assert {d["seq"] for d in post(client, "m", visits("next"))["decisions"]} == {5, 6}
    assert {path.stat().st_mode & 0o77 for path in (archive, *archive.iterdir())} == {0}


@pytest.mark.parametrize("seed", range(6))
async def test_successive_archives_hold_each_decision_and_notice_once(seed, tmp_path):
    data, archive = tmp_path / "data", tmp_path / "archive"
    log = random_board_log(random.Random(seed), 30)
    first, *others = [each for each in log if each["type"] != "close"]
    await fill(data, [first | {"clock": "event"}, *others])
    log = exported(data)
    times = sorted({event["at"] for event in log[1:] if "at" in event})
    for before in [times[len(times) * n // 4] for n in (1, 2, 2, 3)]:
        prune(data, before, "--archive", archive)
    await fill(data, CLOSE)
    ohm("prune", "--data", data, "--market", "m", "--archive", archive)
    assert len([*archive.iterdir()]) == 4
    for notices in (False, True):
        assert made_by_all(archive, notices=notices) == made_by(
            [*log, CLOSE | {"market": "m"}], notices=notices
        )


async def test_an_archive_has_a_deadline_that_only_a_kept_event_passed(tmp_path):
    data, archive = tmp_path / "data", tmp_path / "archive"
    stays = [arrival(name, departs_at=end) for name, end in (("early", 19), ("late", 20))]
    await fill(data, [EVENT, *at(10, stays), {"type": "tick", "at": 30}])
    assert "is cut before 1970-01-01T00:00:20Z" in prune(data, "10s", "--archive", archive).stderr
    assert [path.name for path in archive.iterdir()] == ["m.before-19700101T000020.000000Z.jsonl"]
    assert [json.loads(text)["agent"] for text in made_by_all(archive)] == ["early"]
    assert [decision.agent for decision in replay(exported(data))] == ["late"]


async def test_nothing_is_forgotten_without_its_archive(tmp_path):
    data, archive = tmp_path / "data", tmp_path / "archive"
    await fill(data, [EVENT, *at(10, visits("old")), *at(30, visits("new"))])
    archive.mkdir()
    (other := archive / "m.before-19700101T000020.000000Z.jsonl").write_text("another's")
    assert "holds something else" in prune(data, "10s", "--archive", archive, code=2).stderr
    sql(data, "DELETE FROM decisions WHERE seq = 1")
    assert "is not cut" in prune(data, "15s", "--archive", archive, code=1).stderr
    assert ([*archive.iterdir()], other.read_text(), forgets(data)) == ([other], "another's", [])


@pytest.mark.server
def test_an_event_that_comes_meanwhile_is_archived_or_kept(tmp_path):
    """Each is given an old time, so it would fall before the cut if the clock let it."""
    data, archive, accepted = tmp_path / "data", tmp_path / "archive", []
    with Serve(data, "--broker", "off", http="127.0.0.1:0") as service:
        with ready(service) as client:
            post(client, "m", [WALL, *ago(100, visits("first"))])

            def produce():
                for n in count():
                    (status,) = statuses(post(client, "m", ago(100, [arrival(f"a{n}")])))
                    if status != "accepted":
                        return
                    accepted.append(f"a{n}")

            (producer := threading.Thread(target=produce, daemon=True)).start()
            prune(data, "90d", "--archive", archive)
            producer.join()
        (path,) = archive.iterdir()
        events = [*map(json.loads, path.read_text().splitlines()), *exported(data)]
    assert [each["agent"] for each in events if each["type"] == "arrival"][2:] == accepted


async def test_a_quiet_markets_clock_moves_only_up_to_the_time_or_its_deadline(tmp_path):
    async with Service(tmp_path, hold_deadlines=True) as service:
        end = int(time.time() - 50 * DAY)
        await service.submit("m", [WALL, *ago(100, [*visits("old"), arrival("x", departs_at=end)])])
    assert "deadlines are held" in prune(tmp_path, "90d", code=1).stderr
    assert secrets_in_files(tmp_path) == {"old"}
    ohm("resume", "--deadlines", "--data", tmp_path)
    prune(tmp_path, "90d")
    assert forgets(tmp_path)[-1]["at"] == forgets(tmp_path)[-1]["before"]
    assert secrets_in_files(tmp_path) == set()
    assert "is cut only before" in prune(tmp_path, "0s", code=1).stderr
    assert forgets(tmp_path)[-1]["at"] == format_time(end * SECOND_US)
    assert made_by(exported(tmp_path)) == []
    assert "verified 1 market" in ohm("verify", "--data", tmp_path).stderr


@pytest.mark.server
def test_what_came_over_mqtt_goes_by_itself_after_a_producers_forget(tmp_path):
    port, soon = free_port(), {"ohm_stream.engine.admin.operations._SOURCE_PAUSE_S": 0.1}
    with Serve(tmp_path, "--mqtt-port", port, constants=soon) as service:
        service.online()
        with Stock(port, "news"):
            pass
        with Stock(port, "ohm/m/decisions") as producer:
            producer.publish([b"for one who is absent"], "news")
            producer.publish([EVENT])
            producer.publish([at(10, visits("old"))], retain=True)
            producer.decisions(2)
            producer.publish([at(30, [*visits("new"), {"type": "forget", "before": 20}])])
            until(lambda: secrets_in_files(tmp_path) == {"new"})


@pytest.mark.server
def test_a_cut_waits_for_the_broker_and_the_service_then_makes_it(tmp_path):
    broker, data = Mosquitto(tmp_path, port=free_port()), tmp_path / "data"
    with Serve(data, "--broker", broker.url, http="127.0.0.1:0", constants=IMPATIENT) as service:
        service.wait_for("recovered")
        with http(service) as client:
            events = [WALL, *visits("old")]
            until(lambda: client.post("/markets/m/events", json=events).is_success)
        assert "the broker is owed" in prune(data, "0s", code=1).stderr
        assert metric(service, "ohm_cuts_waiting") == 1
        service.stop()
        assert "the broker is owed" in prune(data, "0s", code=1).stderr
        with broker:
            service.start().online()
            until(lambda: secrets_in_files(data) == set())
            assert [metric(service, f"ohm_cuts_{x}") for x in ("total", "waiting")] == [1, 0]


@pytest.mark.server
def test_the_webhook_that_a_cut_waits_for_is_named(tmp_path):
    with Receiver(lambda notice: 500) as slow, Receiver() as quick:
        hooks = webhook_entry("slow", slow.url, ["*"]), webhook_entry("quick", quick.url, ["*"])
        access = write_access(tmp_path, token_entry("all", ["*"], EVERYTHING), *hooks)
        options = "--broker", "off", "--access", access
        with Serve(tmp_path / "data", *options, http="127.0.0.1:0", constants=IMPATIENT) as service:
            with ready(service) as client:
                client.headers.update(bearer("all"))
                post(client, "m", [WALL, *visits("old")])
            until(quick.taken)
            assert "the webhook 'slow' is owed" in prune(service.data, "0s", code=1).stderr


@pytest.mark.parametrize("again", [["--market", "m", "--before", "10s"], ["--closed-before", "1d"]])
async def test_any_offline_prune_finishes_a_cut_that_a_kill_left(again, tmp_path, monkeypatch):
    monkeypatch.setattr(cutting.Cutter, "run", lambda _: asyncio.Event().wait())
    await fill(
        tmp_path, [EVENT, *at(10, visits("old")), {"type": "forget", "before": 20, "at": 30}]
    )
    assert secrets_in_files(tmp_path) == {"old"}
    ohm("prune", "--data", tmp_path, *again)
    assert (secrets_in_files(tmp_path), len(forgets(tmp_path))) == (set(), 1)


@pytest.mark.server
async def test_retain_archives_a_market_that_was_cut_beside_an_earlier_try(tmp_path):
    data, archive = tmp_path / "data", tmp_path / "archive"
    await fill(data, [EVENT, *at(10, visits("old")), *at(30, visits("new"))])
    prune(data, "10s")
    await fill(data, CLOSE)
    log = exported(data)
    archive.mkdir()
    (archive / "m.jsonl").write_text("from before the cut")
    with Serve(data, "--broker", "off", "--retain", "1s", "--archive", archive) as service:
        service.wait_for("pruned closed markets")
    assert (archive / "m.jsonl").read_text() == "from before the cut"
    assert [json.loads(x) for x in max(archive.iterdir()).read_text().splitlines()] == log


@pytest.mark.parametrize("market", ["together", "at-once", "most"])
def test_a_market_of_an_earlier_release_is_cut(market, tmp_path):
    lay_out("format-2", data := tmp_path / "data")
    made = made_by(exported(data, market))
    prune(data, "10s", "--archive", archive := tmp_path / "archive", market=market)
    gone, kept = made_by_all(archive), made_by(exported(data, market))
    assert (bool(gone), bool(kept), gone + kept) == (True, True, made)
    ohm("verify", "--data", data)


@pytest.mark.parametrize(
    ("market", "before", "complaint"),
    [
        ("typo", "1d", "check the spelling"),
        ("over", "1d", "without --before"),
        ("alone", "1d", "settles alone"),
        ("m", "1970-01-02T00:00:00Z", "its time is only 1970-01-01T00:00:10Z"),
        ("wall", "9000-01-01T00:00:00Z", "give an earlier one"),
        ("m", "2027", "with its unit"),
        ("m", "2027-13-01", "cannot read"),
        ("m", "-1d", "cannot read"),
    ],
)
async def test_a_wrong_call_forgets_nothing(market, before, complaint, tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("m", [EVENT, *at(10, visits("m"))])
        await service.submit("wall", [WALL, *visits("wall")])
        await service.submit("over", [EVENT, CLOSE])
        await service.submit("alone", visits("alone"))
    log = ohm("export", "--data", tmp_path).stdout
    assert complaint in prune(tmp_path, before, market=market, code=2).stderr
    assert "nothing that old" in prune(tmp_path, "1d").stderr
    assert "give --market" in ohm("prune", "--data", tmp_path, "--before", "1d", code=2).stderr
    assert ohm("export", "--data", tmp_path).stdout == log
