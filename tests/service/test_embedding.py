"""`Service` and `Client` in someone's own event loop, with their own mechanisms."""

import asyncio
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest

from ohm_stream import Client, Service, Unavailable, Unusable
from ohm_stream.market import limits
from ohm_stream.mechanisms import catalog
from ohm_stream.mqtt import connection
from ohm_stream.runtime.tasks import running
from ohm_stream.service import runner_of
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import Mosquitto

PLUG_IN = """
class Fussy:
    is_mended, wait = False, None

    def arrive(self, agent): ...
    def rerank(self, agent): ...
    def depart(self, agent, now_us):
        if self.wait:
            self.wait()
        if agent.name == "ben" and not self.is_mended:
            raise KeyError(agent.ranking)
        return agent
"""


@pytest.fixture
def fussy(tmp_path, monkeypatch):
    """An installed package with an entry point."""
    (info := tmp_path / "fussy-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: fussy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ohm_stream.mechanisms]\nfussy = fussy:Fussy\n")
    (tmp_path / "fussy.py").write_text(PLUG_IN)
    monkeypatch.syspath_prepend(tmp_path)
    catalog.installed.cache_clear()
    yield __import__("fussy").Fussy
    del sys.modules["fussy"]
    catalog.installed.cache_clear()


def test_importing_configures_no_logging_and_no_signals():
    check = """
import logging, signal, sys, structlog
before = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
from ohm_stream import Market, replay
assert not {"fastapi", "aiomqtt", "scipy", "networkx", "nats"} & set(sys.modules)
from ohm_stream import *
assert not logging.getLogger().handlers and not logging.getLogger("ohm_stream").handlers
assert not structlog.is_configured()
assert before == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
"""
    subprocess.run([sys.executable, "-c", check], check=True)


async def test_a_fault_stops_only_its_market_until_it_is_mended(fussy, tmp_path, caplog):
    async with Service(tmp_path / "data") as service:
        answer = await service.submit("m", [{"type": "open", "mechanism": "fussy"}, *SWAP, SWAP[0]])
        assert [r.code for r in answer.receipts] == [None] * 4 + ["market_stopped"] * 2
        assert len((await service.submit("other", SWAP)).decisions) == 2
    assert "a fault stopped a market" in caplog.text
    assert "room-12" not in str([vars(record) for record in caplog.records])
    fussy.is_mended = True
    async with Service(tmp_path / "data") as service:
        assert (await service.submit("m", departure("ben"))).decisions[0].seq == 2


@pytest.mark.server
async def test_a_slow_decision_does_not_starve_keep_alives(fussy, tmp_path, monkeypatch, caplog):
    def spin(self):
        end = time.monotonic() + 6
        while time.monotonic() < end:
            pass
        spun.set()

    fussy.wait, spun = spin, threading.Event()
    monkeypatch.setattr(connection, "KEEPALIVE_S", 2)
    with Mosquitto(tmp_path) as broker:
        service = Service(tmp_path / "data", broker=broker.url, mechanisms=["fussy"])
        async with service, Client(broker.url) as client:
            await client.send(SWAP[:3])
    assert spun.is_set()
    assert "lost the connection" not in caplog.text


@pytest.mark.server
async def test_what_is_submitted_goes_out_on_mqtt_too(tmp_path):
    service = Service(tmp_path, broker="embedded", mqtt_port=0, prefix="site/a")
    async with service, Client(service.broker_url, prefix="site/a") as client:
        watched = await client.watch("m")
        assert {r.status for r in await client.send(SWAP[:2], market="m")} == {"accepted"}
        assert (await service.submit("m", SWAP[2])).decisions == [await anext(watched)]


async def test_the_service_fires_a_wall_markets_deadline_itself(tmp_path):
    async with Service(tmp_path) as service:
        due = time.time() + 3
        await service.submit("m", [SWAP[0] | {"departs_at": due}])
        await service.submit("e", [{"type": "open", "clock": "event"}, arrival("x", departs_at=5)])
        while not (decided := await service.decisions("m")):
            await asyncio.sleep(0.02)
        assert decided[0].at.timestamp() == pytest.approx(due, abs=1e-3)
        assert not await service.decisions("e")
        answer = await service.submit("m", arrival("z", at=time.time() + 3600))
        assert answer.receipts[0].code == "future_time"


async def test_a_closed_market_takes_no_memory_and_still_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "OPEN_MARKETS", 1)
    async with Service(tmp_path) as service:
        first = (await service.submit("m", SWAP[:3])).decisions
        assert (await service.submit("n", SWAP[0])).receipts[0].code == "limit_exceeded"
        await service.submit("m", {"type": "close"})
        answer = await service.submit("m", [SWAP[2], arrival("new")])
        assert (answer.decisions, answer.receipts[1].code) == (first, "market_closed")
        assert not runner_of(service).shards()[0].open_markets.running
        assert (await service.submit("n", SWAP[0])).receipts[0].status == "accepted"


async def test_a_job_that_loses_a_cancellation_still_ends():
    async def deaf_once():
        with suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    async with asyncio.timeout(30), running(deaf_once()):
        await asyncio.sleep(0)
    assert len(asyncio.all_tasks()) == 1


async def test_a_name_that_no_market_can_have_is_only_rejected(tmp_path):
    async with Service(tmp_path) as service:
        for name in ("\ud800", "a\x00", "", "a/b"):
            assert (await service.submit(name, SWAP[0])).receipts[0].code == "invalid_event"


async def test_misuse_is_named(tmp_path):
    with pytest.raises(Unavailable, match="starting"):
        await Service(tmp_path).submit("m", SWAP)
    wrong = {"clock": "sun", "prefix": "a/#", "broker": "ftp://x", "shards": 4}
    for settings in (wrong | {"max_jump": "soon", "mqtt_version": "4"}).items():
        with pytest.raises(Unusable):
            Service(tmp_path, **dict([settings]))
