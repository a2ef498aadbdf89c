"""The wall clock jumps, by Debian's libfaketime, and the monotonic one does not."""

import json
import os
import signal
import time
from datetime import datetime
from pathlib import Path

import httpx
import pytest

from ohm_stream import Service
from ohm_stream.engine.clock import Clock
from tests.support.brokers import KINDS, Deployment, Stock
from tests.support.cluster import LoneNats
from tests.support.markets import SWAP, arrival
from tests.support.probes import get, metric
from tests.support.processes import Serve, needed, until

YEAR_S = 365 * 86_400
HTTP = "127.0.0.1:0"


class FakeTime:
    def __init__(self, folder):
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
        self._file = folder / "faketime"
        self.env = os.environ | {
            "LD_PRELOAD": str(needed(library, "libfaketime")),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",  # or every source file looks changed, and is compiled again
        }
        self.set(0)

    def set(self, offset_s):
        (draft := self._file.with_suffix(".new")).write_text(f"{offset_s:+d}")
        draft.replace(self._file)


@pytest.fixture
def fake(tmp_path):
    return FakeTime(tmp_path)


def summary(service):
    return json.loads(get(service, "/markets/m")[1])


def error_s(service):
    return abs(datetime.fromisoformat(summary(service)["time"]).timestamp() - time.time())


def await_jump(service, offset_s):
    until(lambda: metric(service, "ohm_clock_jump_seconds") == pytest.approx(offset_s, abs=5))


@pytest.mark.server
@pytest.mark.parametrize(
    ("kind", "offset_s"), [*zip(KINDS, (YEAR_S, 3600), strict=True), ("embedded", -YEAR_S)]
)
def test_a_jump_that_returns_changes_nothing(kind, offset_s, fake, tmp_path):
    with Deployment(kind, tmp_path, http=HTTP, env=fake.env, fresh=True) as live:
        service, tap = live.service, live.tap
        tap.publish([SWAP[0] | {"departs_at": time.time() + 1800, "id": 1}])
        tap.receipts(1)
        fake.set(offset_s)
        await_jump(service, offset_s)
        soon = time.time() + 1
        tap.publish([SWAP[1] | {"id": 2}, arrival("cy", at=time.time(), departs_at=soon, id=3)])
        assert {each["status"] for each in tap.receipts(3)} == {"accepted"}
        time.sleep(2)
        assert (summary(service)["present"], get(service, "/readyz")[0]) == (3, 200)
        assert "has jumped" in service.log
        fake.set(0)
        assert json.loads(tap.decisions(1)[0])["agent"] == "cy"
        assert (summary(service)["present"], metric(service, "ohm_clock_jump_seconds")) == (2, 0)
        assert error_s(service) < 100


@pytest.mark.server
@pytest.mark.parametrize("way", ["route", "signal"])
def test_only_the_operator_confirms_a_jump(way, fake, tmp_path):
    def post(path, **options):
        return httpx.post(service.url + path, trust_env=False, **options)

    def restart():
        service.stop()
        service.start().wait_for("recovered")

    with Serve(
        tmp_path / "data", "--broker", "off", http=HTTP, env=fake.env, fresh=True
    ) as service:
        service.wait_for("recovered")
        post("/markets/m/events", json=SWAP[0] | {"departs_at": time.time() + 1800})
        fake.set(YEAR_S)
        restart()
        await_jump(service, YEAR_S)
        assert not post("/markets/m/events", json=SWAP[1]).json()["decisions"]
        assert error_s(service) < 100
        assert post("/clock/confirm", headers={"Origin": "http://evil.test"}).status_code == 403
        if way == "route":
            post("/clock/confirm").raise_for_status()
        else:
            service.popen.send_signal(signal.SIGUSR1)
        until(lambda: summary(service)["departures"] == 1)
        restart()
        assert metric(service, "ohm_clock_jump_seconds") == 0


@pytest.mark.server
def test_a_worker_that_starts_ahead_of_its_cluster_fires_nothing(fake, tmp_path):
    fake.set(YEAR_S)
    with (
        LoneNats(tmp_path) as server,
        server.worker(tmp_path, "--shards", 1, env=fake.env, fresh=True) as worker,
    ):
        await_jump(worker.online(), YEAR_S)
        with Stock(server.mqtt_port, "ohm/+/receipts") as tap:
            tap.publish([SWAP[0] | {"departs_at": time.time() + 1800}, SWAP[1] | {"id": 1}])
            tap.receipts(1)
        time.sleep(1)
        assert summary(worker)["present"] == 2


def test_a_small_step_is_followed():
    times = {"wall": 10**15, "steady": 0}
    clock = Clock(lambda: times["wall"], lambda: times["steady"])
    for step_s in (29, 29, -29):
        times["wall"] += step_s * 10**6
        assert (clock.now_us(), clock.jump_us()) == (times["wall"], 0)
    times["wall"] += 31 * 10**6
    assert clock.jump_us() == 31 * 10**6


async def test_the_default_max_jump_is_for_new_event_markets_and_is_kept(tmp_path):
    late = {"type": "tick", "at": 10**6}
    async with Service(tmp_path, max_jump="1d") as service:
        await service.submit("e", {"type": "open", "clock": "event", "at": 1})
        await service.submit("w", {"type": "tick", "at": 1})
    async with Service(tmp_path) as service:
        assert (await service.submit("e", late)).receipts[0].code == "future_time"
        assert (await service.submit("w", late)).receipts[0].status == "accepted"
