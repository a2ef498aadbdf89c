"""What closed markets cost a cluster's worker, and what upkeep costs a single machine."""

import asyncio
import os
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

import httpx

from ohm_stream.cluster.store import connected_store
from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mqtt.topics import Topics
from tests.benchmarks import loads
from tests.benchmarks.measure import OHM, launch, report, seconds
from tests.support.cluster import LoneNats
from tests.support.damage import sql
from tests.support.probes import memory_mb
from tests.web.conftest import Web

OPEN_MARKETS = 200


def fill(http, names, agents, *, closes):
    events = loads.market(agents, 20, loads.nearby(8))
    events = [{key: event[key] for key in event if key != "market"} for event in events]
    events = [*events, {"type": "close"}] if closes else events[: len(events) // 2]
    for name in names:
        answer = http.post(f"/markets/{name}/events", json=events)
        assert {each["status"] for each in answer.json()["receipts"]} <= {"accepted", "duplicate"}


async def takeover_s(server):
    async with connected_store(server.url, Topics()) as store:
        await store.open()
        began = time.perf_counter()
        journal = await JetStreamJournal.take_over(store.place(0))
        shard = await Shard.recover(journal, Context(MarketSettings(), has_broker=True))
        assert len(shard.open_markets.running) == OPEN_MARKETS
        return time.perf_counter() - began


def with_history(parent, markets, agents):
    """One worker with one shard lives through it all, and then others take the shard over."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    with LoneNats(folder) as server:
        with server.worker(folder, "--shards", 1, "--clock", "event") as worker:
            with httpx.Client(base_url=worker.online().url, trust_env=False, timeout=60) as http:
                fill(http, (f"open{n}" for n in range(OPEN_MARKETS)), 40, closes=False)
                fill(http, (f"closed{n}" for n in range(markets)), agents, closes=True)
            time.sleep(5)
            found = {"memory of the first worker, MB": memory_mb(worker.popen.pid)}
            worker.stop()
            worker.start().wait_for("took a shard")
            found["memory of the next, MB"] = memory_mb(worker.popen.pid)
            worker.stop()
        shelf_bytes = sum(len(data) for _, data in server.messages("OHM_ohm_CLOSED"))
        print(f"the shelf takes {shelf_bytes / markets / (2 * agents):.0f} bytes an event")
        # On shared cores, the same takeover can take twice as long from one try to the next.
        quickest_s = min(asyncio.run(takeover_s(server)) for _ in range(15))
    return found | {"takeover, ms": 1000 * quickest_s}


def closed_history(folder):
    for markets, agents in ((40, 500), (2000, 5)):
        few, many = (with_history(folder, times * markets, agents) for times in (1, 10))
        print(f"{markets:,} and {10 * markets:,} closed markets of {agents} agents")
        for name in few:
            detail = f"{few[name]:.0f} and {many[name]:.0f}"
            report(
                f"10 times the history: {name}", many[name] / few[name], at_most=1.5, detail=detail
            )


def large_checkpoint(folder):
    async def read_s(server, megabytes):
        async with connected_store(server.url, Topics()) as store:
            await store.prepare(1)
            blobs, data = store.place(0).recent, os.urandom(megabytes << 20)
            await blobs.put(f"of{megabytes}", data)
            began = time.perf_counter()
            assert await blobs.get(f"of{megabytes}") == data
            return time.perf_counter() - began

    with LoneNats(folder) as server:
        small, large = (asyncio.run(read_s(server, megabytes)) for megabytes in (32, 320))
    detail = f"{small:.1f} s and {large:.1f} s"
    report("reading 320 MB of checkpoint, against 32", large / small, at_most=15, detail=detail)


def upkeep(folder):
    def longest_post_s(*command):
        process, times = launch([*OHM, *command, "--data", web.data]), []
        while process.poll() is None:
            began = time.perf_counter()
            assert web.post({"type": "tick"}, "live").is_success
            times.append(time.perf_counter() - began)
        assert process.returncode == 0
        return max(times), sum(times)

    with Web(folder, "--clock", "event") as web:
        fill(web.http, (f"m{n}" for n in range(600)), 500, closes=True)
        with closing(sqlite3.connect(web.data / "journal.sqlite")) as journal:
            megabytes = journal.execute("PRAGMA page_count").fetchone()[0] * 4096 / 2**20
        for command in (["backup", folder / "copy"], ["verify"]):
            longest_s, total_s = longest_post_s(*command)
            detail = f"of {total_s:.1f} s in all, on {megabytes:.0f} MB and 600,000 events"
            report(f"the longest post during {command[0]}, s", longest_s, detail=detail)
        sql(web.data, "DELETE FROM decisions WHERE market = 'm1' AND seq = 1")
        took_s = seconds(lambda: web.http.get("/markets/m1/decisions", timeout=600).json())
        assert "repaired the journal" in web.log
        report("a read that has to wait for a repair, s", took_s)


BENCHMARKS = [closed_history, large_checkpoint, upkeep]
