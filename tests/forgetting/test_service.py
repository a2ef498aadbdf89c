"""Cuts in a running service, and the commands that work from them."""

import asyncio
import json
import random
import time
from itertools import islice

import pytest

from ohm_stream import CursorCut, Service, replay
from ohm_stream.engine.admin import cutting, new_beginning
from ohm_stream.engine.loop import awaited_cuts
from ohm_stream.market import cutting as core
from ohm_stream.service import runner_of
from tests.forgetting.test_rules import BOARD, cut_board, spoilt_states
from tests.support.cluster import LoneNats, are_settled
from tests.support.cuts import forget
from tests.support.damage import sql
from tests.support.history import CLOSE, http, post, secrets_in_files, statuses, visits
from tests.support.markets import arrival, departure
from tests.support.processes import Serve, ohm, until
from tests.support.released import FORMAT_2_MARKETS, lay_out
from tests.support.seeds import share
from tests.support.swap_markets import opening
from tests.support.ward import endless_ward, replayed_notices


def exported(*where):
    return [json.loads(line) for line in ohm("export", *where).stdout.splitlines()]


def cut_of(service, market="m"):
    (shard,) = runner_of(service).shards()
    return shard.journal.tables.market(market).cut


async def results(service, market, events):
    return [r.code or r.status for r in (await service.submit(market, events)).receipts]


def never_cut(monkeypatch):
    monkeypatch.setattr(cutting.Cutter, "run", lambda _: asyncio.Event().wait())
    monkeypatch.setattr(awaited_cuts, "PATIENCE_S", 0)


async def test_an_export_of_a_cut_market_goes_back_in_or_begins_a_new_one(tmp_path):
    ward = [*islice(endless_ward("m", 1), 400)]
    async with Service(tmp_path / "a") as service:
        await service.submit("m", [*ward[:300], forget(200)])
        await asyncio.to_thread(until, lambda: cut_of(service).departures)
        log = await asyncio.to_thread(exported, "--data", tmp_path / "a")
        assert [event["type"] for event in log[:2]] == ["open", "state"]
        assert set(await results(service, "m", log)) == {"duplicate"}
        later = (await service.submit("m", ward[300:])).notices
    async with Service(tmp_path / "b") as service:
        assert set(await results(service, "m", log)) == {"accepted"}
    async with Service(tmp_path / "b") as service:
        assert (await service.submit("m", ward[300:])).notices == later != []
    ohm("backup", "--data", tmp_path / "b", tmp_path / "c")
    for folder in "abc":
        assert "verified 1 market" in ohm("verify", "--data", tmp_path / folder).stderr


async def test_a_program_reads_what_is_kept_and_is_told_if_its_cursor_is_cut(tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("m", BOARD)
        await asyncio.to_thread(until, lambda: cut_of(service).departures)
        for read, gone in ((service.decisions, 2), (service.notices, 4)):
            assert await read("m") == await read("m", after=gone) != []
            with pytest.raises(CursorCut, match=f"go on from after={gone}") as refusal:
                await read("m", after=gone - 1)
            assert (refusal.value.after, await read("m", after=99)) == (gone, [])


async def test_no_state_that_is_accepted_can_harm_the_journal(tmp_path):
    accepted = 0
    async with Service(tmp_path) as service:
        for n, events in enumerate(islice(spoilt_states(random.Random(1)), share(300))):
            log = [event | {"market": f"m{n}"} for event in (*events, *cut_board()[2:], CLOSE)]
            accepted += (await results(service, f"m{n}", log))[1] == "accepted"
    assert accepted > share(15)
    ohm("verify", "--data", tmp_path)


@pytest.mark.parametrize("clock", ["wall", "event"])
async def test_keep_makes_the_service_forget_by_itself(clock, tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("m", [opening(keep="1s", clock=clock), *visits("old"), arrival("new")])
        assert secrets_in_files(tmp_path) == {"old"}
        if clock == "event":
            await service.submit("m", {"type": "tick", "at": 5})
        await asyncio.to_thread(until, lambda: not secrets_in_files(tmp_path))
        assert (await service.submit("m", departure("new"))).decisions[0].seq == 3
    log = exported("--data", tmp_path)
    assert "forget" in {event["type"] for event in log}
    assert [decision.seq for decision in replay(log)] == [3]


@pytest.mark.parametrize("is_cut", [False, True])
async def test_a_released_journal_forgets_ids_that_it_stored_without_a_time(
    is_cut, tmp_path, monkeypatch
):
    expected = [json.loads(text) for text in lay_out("format-2", tmp_path)]
    if not is_cut:
        never_cut(monkeypatch)
    for market in FORMAT_2_MARKETS[1:]:
        log = exported("--data", tmp_path, "--market", market)
        before = max(event["at"] for event in log[: len(log) // 2] if "at" in event)
        named = [event for event in log if not event.get("id", "event-").startswith("event-")]
        old, kept = ({"type": "tick", "id": event["id"]} for event in (named[0], named[-1]))
        async with Service(tmp_path) as service:
            await service.submit(market, forget(before))
            if is_cut:
                await asyncio.to_thread(until, lambda m=market: cut_of(service, m).departures)
            assert await results(service, market, [old, kept]) == ["accepted", "duplicate"]
            await service.submit(market, CLOSE)
        made = [d.to_dict() for d in replay(exported("--data", tmp_path, "--market", market))]
        assert made == [
            d for d in expected if d["market"] == market and (d["at"] >= before or not is_cut)
        ]
    assert "verified 4 markets" in ohm("verify", "--data", tmp_path).stderr


async def test_a_state_that_would_not_give_the_later_decisions_erases_nothing(
    tmp_path, monkeypatch, caplog
):
    def forgetful_of_proposals(*arguments):
        found = cut(*arguments)
        found.events[-1]["holds"]["proposals"][0]["takes"][0]["rank"] = 7
        return found

    cut = core.cut
    monkeypatch.setattr(new_beginning.cutting, "cut", forgetful_of_proposals)
    async with Service(tmp_path) as service:
        await service.submit("m", BOARD)
        await asyncio.to_thread(until, lambda: "cannot erase" in caplog.text)
    assert len(exported("--data", tmp_path)) == len(BOARD)
    monkeypatch.undo()
    async with Service(tmp_path) as service:
        await asyncio.to_thread(until, lambda: cut_of(service).departures)
    assert "GONE" not in ohm("export", "--data", tmp_path).stdout


async def test_a_cut_market_is_rebuilt_from_its_state(tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("m", BOARD)
        await asyncio.to_thread(until, lambda: cut_of(service).departures)
    for table in ("agents", "decisions", "endings", "snapshots"):
        sql(tmp_path, f"DELETE FROM {table}")
    ohm("verify", "--data", tmp_path, code=1)
    assert "2 decisions: no difference" in ohm("verify", "--data", tmp_path, "--repair").stderr


@pytest.mark.server
def test_a_kill_at_any_moment_leaves_a_market_cut_or_not_cut(tmp_path):
    rng, ward = random.Random(0), [*islice(endless_ward("m", 2), 2400)]
    sent, service = [], Serve(tmp_path, "--broker", "off", http="127.0.0.1:0")
    for done in range(300, len(ward), 300):
        sent += (events := [*ward[done - 300 : done], forget(ward[done - 100]["at"])])
        with service, http(service) as client:
            until(lambda: client.get("/readyz").is_success)
            post(client, "m", events)
            time.sleep(rng.uniform(0, 0.1))
            service.kill()
        ohm("verify", "--data", tmp_path)
        again = [each.to_json() for each in replay(exported("--data", tmp_path), notices=True)]
        notices = replayed_notices(sent)
        assert again == notices[-len(again) :]
    assert len(again) < len(notices)


@pytest.mark.server
async def test_a_cut_market_moves_into_a_cluster_and_back(tmp_path, monkeypatch):
    """The second has forgotten more than it has cut, and a worker does the rest."""
    wards = {market: [*islice(endless_ward(market, 3), 400)] for market in ("m", "n")}
    async with Service(tmp_path / "a") as service:
        for market, ward in wards.items():
            await service.submit(market, [*ward[:300], forget(100)])
            await asyncio.to_thread(until, lambda m=market: cut_of(service, m).departures)
    never_cut(monkeypatch)
    async with Service(tmp_path / "a") as service:
        await service.submit("n", forget(250))

    def move():
        with LoneNats(tmp_path) as server:
            for copied in ("copied", "copied 0 events"):
                move = "migrate", "--data", tmp_path / "a", "--cluster", server.url, "--shards", 1
                assert copied in ohm(*move).stderr
            there = exported("--cluster", server.url, "--market", "m")
            assert there == exported("--data", tmp_path / "a", "--market", "m")
            with server.worker(tmp_path) as worker, http(worker) as client:
                until(lambda: are_settled([worker], 1))
                for market, ward in wards.items():
                    answer = post(client, market, ward[299:])
                    assert statuses(answer) == ["duplicate", *["accepted"] * 100]
                    sent = [*ward[:300], forget(250 if market == "n" else 100), *ward[300:]]
                    assert answer["notices"][-1] == json.loads(replayed_notices(sent, market)[-1])
                cut = "--cluster", server.url, "--market", "n"
                until(lambda: exported(*cut)[1]["before"] == "1970-01-01T00:04:10Z")
            ohm("verify", "--cluster", server.url)
            ohm("backup", "--cluster", server.url, tmp_path / "b")
        assert "verified 2 markets" in ohm("verify", "--data", tmp_path / "b").stderr

    await asyncio.to_thread(move)
