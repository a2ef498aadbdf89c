"""Rounds in the live service: receipts, the solver's process, and what faults do to them."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ohm_stream import Client, Receipt, Service, Unavailable, replay
from ohm_stream.engine.loop import live_market, shard
from ohm_stream.engine.slow import solvers
from ohm_stream.market import limits
from ohm_stream.market.decision import read_receipt
from ohm_stream.market.rounds.problem import Reached
from tests.support.brokers import KINDS, Deployment
from tests.support.damage import sql
from tests.support.history import http, post, statuses
from tests.support.markets import arrival, departure
from tests.support.probes import metric
from tests.support.processes import binding, ohm, until
from tests.support.solving import (
    TroubledSolver,
    a_round,
    has_ended,
    long_named_pairs,
    ring,
    without_scipy,
)
from tests.support.swap_markets import opening
from tests.web.conftest import Web

HTTP = {"http": "127.0.0.1:0"}
QUICK_STOP = {"ohm_stream.engine.loop.shard._LAST_ROUNDS_S": 0}


@pytest.fixture
def solver(tmp_path, monkeypatch):
    troubled = TroubledSolver(tmp_path)
    monkeypatch.setattr(solvers, "_PROGRAM", troubled.program)
    return troubled


def submitting(service, market, events):
    return asyncio.create_task(service.submit(market, events))


def test_a_receipt_with_aims_is_still_a_tuple_of_five():
    text = (
        '{"status":"accepted","id":"r","aims":{"trades":{"value":196,"proved":true},"people":'
        '{"value":77,"proved":false,"bound":78},"ranks":{"value":0,"proved":false}},"waiting":2}'
    )
    receipt = read_receipt(json.loads(text))
    assert receipt.to_json() == text
    assert receipt == ("accepted", "r", None, None, None)
    assert (receipt.aims["people"], receipt.waiting) == (Reached(77, 78), 2)
    assert (Receipt("accepted").aims, Receipt("accepted").waiting) == (None, 0)


async def test_every_way_in_gives_the_aims(tmp_path, starts_a_server):
    events = [opening(at=0), *ring("a", "b", departs_at=5), *ring("c", "d", "e")]
    events.append(a_round(aims=["trades"], until=5))
    text = '{"status":"accepted","id":"r","aims":{"trades":{"value":5,"proved":true}},"waiting":3}'
    log = "\n".join(map(json.dumps, events))
    with Deployment("mosquitto", tmp_path, **HTTP) as live, http(live.service) as web:
        async with Client(live.url) as client:
            assert (await client.send(events, market="client"))[-1].to_json() == text
        until(lambda: text in live.tap.heard("/receipts"))
        assert text in web.post("/markets/web/events", json=events).text
        for way, url in ("broker", live.url), ("http", live.service.url):
            said = ohm("send", "-", f"--{way}", url, "--market", way, stdin=log).stderr
            assert "line 7: trades: 5 (proved best), takes that wait: 3\n" in said
        assert post(web, "web", events[-1])["receipts"] == [{"status": "duplicate", "id": "r"}]
        assert metric(live.service, 'ohm_rounds_total{proved="true"}') == 4


def test_a_host_program_needs_no_guard_and_never_imports_scipy(tmp_path):
    (tmp_path / "host.py").write_text(f"""
import asyncio, sys, ohm_stream
async def main():
    async with ohm_stream.Service("data") as service:
        answer = await service.submit("m", {[opening(), *ring("a", "b"), a_round()]})
        print(answer.receipts[-1].aims["trades"].value, {{"scipy", "numpy"}} & set(sys.modules))
asyncio.run(main())
""")
    done = subprocess.run([sys.executable, "host.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == ("2 set()\n", 0), done.stderr


async def test_a_child_is_used_again_and_is_replaced_once_it_has_gone(
    tmp_path, solver, monkeypatch
):
    async def child_of(market):
        answer = await service.submit(market, [opening(), *ring("a", "b"), a_round()])
        assert len(answer.decisions) == 2
        return solver.solves[-1]

    async with Service(tmp_path / "data") as service:
        first = await child_of("m1")
        assert await child_of("m2") == first
        os.kill(first, signal.SIGKILL)
        until(lambda: has_ended(first))
        second = await child_of("m3")
        monkeypatch.setattr(solvers, "_IDLE_S", 0)
        assert await child_of("m4") == second
        until(lambda: has_ended(second))
        monkeypatch.setattr(solvers, "_IDLE_S", 600)
        third = await child_of("m5")
    until(lambda: has_ended(third))


async def test_only_its_own_market_waits_for_a_round(tmp_path, solver, monkeypatch):
    """Its deadline falls due meanwhile, and another market's round waits for the only child."""
    monkeypatch.setattr(solvers, "MOST_AT_ONCE", 1)
    async with Service(tmp_path / "data", settle="together") as service, asyncio.timeout(60):
        soon = time.time() + 1
        due = [*ring("slow", "b", departs_at=soon), arrival("c", departs_at=soon)]
        held = submitting(service, "m", [*due, a_round()])
        await asyncio.to_thread(solver.wait_for, 1)
        later = submitting(service, "m", departure("slow"))
        queued = submitting(service, "queued", [*ring("a", "b"), a_round()])
        await service.submit("other", arrival("a", departs_at=max(soon, time.time() + 0.5)))
        while not await service.decisions("other"):
            await asyncio.sleep(0.02)
        assert not (held.done() or later.done() or queued.done() or await service.decisions("m"))
        solver.mend()
        assert [d.agent for d in (await held).decisions] == ["slow", "b"]
        assert (await later).receipts[0].status == "duplicate"
        assert len((await queued).decisions) == 2
        while not (last := await service.decisions("m", after=2)):
            await asyncio.sleep(0.02)
        assert last[0].at.timestamp() == pytest.approx(soon, abs=1e-5)
    assert len(set(solver.solves)) == 1


async def test_a_solver_that_fails_or_dies_costs_only_its_round(tmp_path, solver, caplog):
    async with Service(tmp_path / "data", settle="together") as service, asyncio.timeout(60):
        answer = await service.submit("m", [*ring("broken", "a"), a_round(), departure("a")])
        assert "the solver failed (MemoryError)" in answer.receipts[2].message
        assert len(answer.decisions) == 2
        await service.submit("m", ring("slow", "b"))
        sent = [submitting(service, "m", a_round())]
        child = await asyncio.to_thread(solver.wait_for, 2)
        sent.append(submitting(service, "m", a_round()))  # as an impatient sender does
        await service.submit("other", arrival("a"))
        os.kill(child, signal.SIGKILL)
        for each in sent:
            assert "(its process ended by signal 9)" in (await each).receipts[0].message
        solver.mend()
        assert len((await service.submit("m", a_round())).decisions) == 2
    first, second = (each.cause for each in caplog.records if each.levelname == "ERROR")
    assert first.startswith("MemoryError at ")
    assert ("secret" in first, second) == (False, "its process ended by signal 9")


async def test_a_child_that_cannot_start_rejects_the_round(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    async with Service(tmp_path, settle="together") as service:
        answer = await service.submit("m", [*ring("a", "b"), a_round()])
    assert "the solver failed (FileNotFoundError)" in answer.receipts[2].message


@pytest.mark.parametrize("has_a_lane", [True, False])
async def test_a_stop_leaves_a_post_to_its_sender(tmp_path, solver, monkeypatch, has_a_lane):
    monkeypatch.setattr(shard, "_LAST_ROUNDS_S", 0)
    monkeypatch.setattr("ohm_stream.mqtt.run_shard.DRAIN_S", 600)
    monkeypatch.setattr("ohm_stream.engine.slow.threads.MOST_LANES", int(has_a_lane))
    events = [opening(), *ring("slow", "b"), a_round()]
    async with asyncio.timeout(60), Service(tmp_path / "data") as service:
        held, other = submitting(service, "m", events), submitting(service, "other", arrival("a"))
        child = await asyncio.to_thread(solver.wait_for, 1)
        if has_a_lane:
            await other
    with pytest.raises(Unavailable):
        await held
    assert (await other).receipts[0].status == "accepted"
    until(lambda: has_ended(child))
    solver.mend()
    async with Service(tmp_path / "data") as service:
        assert {r.status for r in (await service.submit("m", events)).receipts} == {"accepted"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_round_outlasts_a_kill_and_stops_and_is_held_once(tmp_path, kind, starts_a_server):
    solver = TroubledSolver(tmp_path)
    events = [opening(at=0), *ring("locked", "b"), arrival("c"), a_round(), departure("c")]
    with Deployment(kind, tmp_path, constants=solver.constants | QUICK_STOP) as live:
        service = live.service
        live.tap.publish(events)
        child = solver.wait_for(1)
        held = {
            str(each.readlink()).partition(":")[0] for each in Path(f"/proc/{child}/fd").iterdir()
        }
        assert held == {"pipe", os.devnull}
        assert os.getsid(child) == child
        service.kill()
        # As many stops as would set a fatal message aside. Each signal goes to both processes.
        for solves, number in enumerate([signal.SIGINT, signal.SIGTERM] * 2, 2):
            until(lambda pid=child: has_ended(pid), timeout_s=30)
            service.start().online()
            os.kill(child := solver.wait_for(solves), number)
            assert service.end(number) == 0
        assert "stopping before all" not in service.log
        solver.mend()
        service.start().online()
        made = live.tap.decisions(3)
        service.kill()
        service.start().online()
        live.tap.publish([a_round()])
        until(lambda: '{"status":"duplicate","id":"r"}' in live.tap.heard("/receipts"))
        assert not [text for text in live.tap.heard("/receipts") if "rejected" in text]
        assert not service.errors_once_online()
    assert len(solver.solves) == 6
    assert made == [d.to_json() for d in replay([e | {"market": "m"} for e in events])]
    assert service.replayed() == made


def test_nothing_solves_a_stored_round_again(tmp_path, starts_a_server):
    pair = {"name": "pair", "size": 2}
    events = [opening(at=0), arrival("a", ["x"], bundle=pair), arrival("b", ["y"], bundle=pair)]
    events += [arrival("x", ["a"]), arrival("y", ["b"]), a_round(), *ring("c", "d")]
    with Web(tmp_path) as web:
        made = web.post(events).json()["decisions"]
    env = without_scipy(tmp_path)
    log = ohm("export", "--data", web.data, env=env).stdout
    assert len(json.loads(log.splitlines()[5])["takes"]) == 4
    assert [*map(json.loads, binding(ohm("replay", "-", stdin=log, env=env).stdout))][:4] == made
    assert "verified 1 market" in ohm("verify", "--data", web.data, env=env).stderr
    sql(web.data, "DELETE FROM decisions WHERE seq = 2")
    with Web(tmp_path, fresh=True, env=env) as web:
        assert web.http.get("/markets/m/decisions").json()["decisions"] == made
        assert web.http.get("/markets/m/agents/c/preview").json()["item"] == "d"
        assert web.http.get("/markets/m/agents/a/explanation").json()["item"] == "x"
        assert web.http.get("/markets/m/agents/b").json()["taken_by"] == "y"
        assert statuses(web.post([a_round(), a_round("new")]).json()) == [
            "duplicate",
            "solver_failed",
        ]


def test_a_round_of_many_messages_is_exported_and_sent_again(tmp_path, starts_a_server):
    def sent(lines, *way):
        return ohm("send", "-", *way, stdin="\n".join(lines)).stderr

    events = [event | {"market": "m"} for event in [*long_named_pairs(), a_round()]]
    with Web(tmp_path) as first:
        sent(map(json.dumps, events), "--http", first.url)
    log, made = ohm("export", "--data", first.data).stdout.splitlines(), first.replayed()
    parts = log[len(events) - 1 :]
    assert sum(map(len, parts)) > 1.4 * limits.MESSAGE_BYTES
    assert len(made) == 2000
    for name, snapshot_events in ("broker", 1), ("http", 10**6):
        (folder := tmp_path / name).mkdir()
        constants = {f"{live_market.__name__}.SNAPSHOT_EVENTS": snapshot_events}
        constants[f"{live_market.__name__}._SNAPSHOT_EVENTS_AN_AGENT"] = 0
        constants[f"{solvers.__name__}._PROGRAM"] = "raise SystemExit"
        with Deployment("mosquitto", folder, constants=constants, **HTTP) as live:
            service = live.service
            way = lambda: [f"--{name}", live.url if name == "broker" else service.url]  # noqa: B023, E731
            sent(log[:-3], *way())
            service.kill()
            service.start().online()
            said = sent(log, *way())
            assert "trades: 2,000, people: 2,000, ranks: 2,000\naccepted: 3," in said
            assert live.tap.decisions(2000) == made
            assert "accepted: 0," in sent(log, *way())
        assert "verified 1 market" in ohm("verify", "--data", service.data).stderr
