"""One event cannot use up the memory, and one that kills the process anyway is set aside."""

import json
import resource
import signal
import sys
import time

import httpx
import pytest

from ohm_stream.engine.recovery.poison_messages import DEATHS_ALLOWED
from tests.support.brokers import KINDS, Deployment, Stock
from tests.support.cluster import LoneNats
from tests.support.markets import SWAP, arrival, departure
from tests.support.plug_ins import OPEN, install_trouble, mend_trouble
from tests.support.probes import metric, peak_mb
from tests.support.processes import Mosquitto, Process, Serve, ohm, until
from tests.support.timers import PROMPT_LAST_TRY

pytestmark = pytest.mark.server

SHADOWS = ["sd-departure", "sd-arrival", "sd-dynamic", "sd-safe-arrival", "ttc-excluded"]
SHADOWS += ["ttc-scheduled:every=1h", "ttc-threshold:after=0", "max-trades"]
FATAL = [arrival("fatal", id="in"), departure("fatal", id="out")]


def supervise(service, is_done):
    """Starts it again whenever it dies. Returns how often that was."""
    deaths = []

    def look():
        if service.popen.poll() is not None:
            deaths.append(service.wait())
            assert len(deaths) <= 5, service.log
            service.start()
        return is_done()

    until(look, 120, lambda: service.log)
    return len(deaths)


def troubled(folder):
    return {"env": install_trouble(folder), "constants": PROMPT_LAST_TRY}


def refused(tap):
    return {each["id"] for each in tap.receipts(0) if each.get("code") == "set_aside"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_message_that_keeps_killing_is_set_aside(kind, tmp_path):
    with Deployment(kind, tmp_path, **troubled(tmp_path)) as live:
        service, tap = live.service, live.tap
        tap.publish([OPEN | {"id": "open"}], "ohm/bad/events")
        tap.receipts(1)
        service.popen.send_signal(signal.SIGSTOP)  # so that they share a batch
        tap.publish(SWAP[:2])
        tap.publish([FATAL, FATAL], "ohm/bad/events")
        tap.publish(SWAP[2:])
        service.popen.send_signal(signal.SIGCONT)
        assert supervise(service, lambda: len(tap.decisions()) == 2) >= 3
        assert refused(tap) == {"in", "out"}
        assert "set a message aside" in service.log
        kept = json.loads(ohm("export", "--data", service.data, "--set-aside").stdout)
        assert (kept["market"], json.loads(kept["message"])) == ("bad", FATAL)
        mend_trouble(tmp_path)
        service.stop()
        service.start().online()
        tap.publish([FATAL], "ohm/bad/events")
        assert json.loads(tap.decisions(3)[2])["agent"] == "fatal"


@pytest.mark.long
def test_a_cluster_sets_it_aside_too(tmp_path):
    with LoneNats(tmp_path) as server, Stock(server.mqtt_port, "ohm/+/+", qos=0) as tap:
        with server.worker(tmp_path, "--shards", 2, **troubled(tmp_path)) as worker:
            worker.online()
            tap.publish([[OPEN, *FATAL], *SWAP])
            supervise(worker, lambda: len(tap.decisions()) == 2)
        assert "fatal" in ohm("export", "--cluster", server.url, "--set-aside").stdout


def test_a_deadline_that_keeps_killing_stops_its_market(tmp_path):
    with Deployment("mosquitto", tmp_path, **troubled(tmp_path)) as live:
        times = {"departs_at": time.time() + 2}
        live.tap.publish([[OPEN, arrival("fatal", **times)]], "ohm/bad/events")
        live.tap.publish([SWAP[0] | times])
        supervise(live.service, live.tap.decisions)
        assert '"market": "bad"' in live.service.wait_for("died each time")


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_restarts_on_a_full_disk_blame_no_message(on_mosquitto):
    service, tap = on_mosquitto.service, on_mosquitto.tap
    service.stop()
    tap.publish([[*(arrival(k, meta="x" * 15_000) for k in range(60)), departure(0)]])
    limited = ["prlimit", "--fsize=500000", *service.command]  # room for a mark, not for these
    for _ in range(DEATHS_ALLOWED + 1):
        with Process(*limited) as short_of_space:
            short_of_space.wait_for("if the disk is full")
            time.sleep(0.3)
    service.start()
    until(lambda: tap.decisions() or tap.receipts(0))
    assert not tap.receipts(0)


def close_a_crowd(service, agents):
    """Each with 16 kB of `meta`, under nine mechanisms. Returns the memory that it took."""
    with httpx.Client(base_url=f"{service.url}/markets/m", trust_env=False, timeout=240) as http:
        http.post("/events", json={"type": "open", "shadows": SHADOWS})
        for start in range(0, agents, 60):
            crowd = [arrival(k, meta=f"{k:x>16000}") for k in range(start, start + 60)]
            http.post("/events", json=crowd).raise_for_status()
        before_mb = peak_mb(service)
        made = http.post("/events", json={"type": "close"}).json()["decisions"]
        assert [d["meta"] for d in made] == [f"{k:x>16000}" for k in range(agents)]
        again = http.post("/events", json=[departure(0), departure(agents - 1)] * 1000).json()
        assert again["decisions"] == [made[0], made[-1]] * 1000
        last = http.get("/decisions", params={"after": agents - 2, "shadows": True}).json()
        assert [d["meta"] for d in last["decisions"]] == [
            d["meta"] for d in made[-2:] for _ in range(9)
        ]
        return peak_mb(service) - before_mb


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_close_takes_no_memory_for_each_copy_of_meta(tmp_path):
    with Serve(tmp_path, "--broker", "off", http="127.0.0.1:0") as service:
        service.wait_for("recovered")
        assert close_a_crowd(service, 900) < 90  # its decisions are 130 MB
        assert len(service.replayed()) == 900


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.parametrize("kind", ["mosquitto", "cluster"])
def test_a_close_of_12_000_under_a_cap_of_2_gb(kind, tmp_path):
    broker = LoneNats(tmp_path) if kind == "cluster" else Mosquitto(tmp_path)
    service = Serve(tmp_path / "data", "--broker", broker.url, http="127.0.0.1:0", fresh=True)
    with broker, broker.worker(tmp_path, fresh=True) if kind == "cluster" else service as service:
        resource.prlimit(service.online().popen.pid, resource.RLIMIT_AS, (2 * 10**9,) * 2)
        close_a_crowd(service, 12_000)
        print(f"its memory peaked at {peak_mb(service):.0f} MB")
        unsent = metric(service, "ohm_unsent_decisions")
        until(lambda: 0 <= metric(service, "ohm_unsent_decisions") < max(1, unsent - 5000), 200)
