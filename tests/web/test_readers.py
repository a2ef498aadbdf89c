"""Many readers, and slow ones, cost the service little."""

import json
import re
import subprocess
import sys

import pytest

from ohm_stream.web.streams.open_streams import MOST_STREAMS
from tests.support.markets import SWAP, arrival, departure
from tests.support.probes import metric, peak_mb
from tests.support.processes import OHM, until
from tests.support.readers import read_until, readers

STREAM = "/markets/m/decisions"


def come_and_go(web, names, meta_bytes=15_000):
    for start in range(0, len(names), 50):
        part = names[start : start + 50]
        events = [*(arrival(n, meta="x" * meta_bytes) for n in part), *map(departure, part)]
        assert len(web.post(events).json()["decisions"]) == len(part)


def test_streams_have_a_cap_of_their_own(web):
    with readers(web, [STREAM] * MOST_STREAMS) as sockets:
        refused = web.http.get(STREAM, headers={"Accept": "text/event-stream"})
        assert (refused.status_code, refused.json()["code"]) == (503, "unavailable")
        assert web.http.get("/healthz").is_success
        assert len(web.post(SWAP).json()["decisions"]) == 2
        for sock in sockets:
            assert re.findall(rb"id: (\d+)", read_until(sock, b"id: 2\n")) == [b"1", b"2"]
    until(lambda: metric(web, "ohm_event_streams") == 0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_those_who_never_read_take_little_memory_and_miss_nothing(web):
    come_and_go(web, range(300))
    before_mb = peak_mb(web)
    paths = [f"{STREAM}?shadows=true&after={n}" for n in range(50)]
    with readers(web, paths) as sockets:
        come_and_go(web, range(300, 1000))  # each reader is now owed 30 MB
        assert peak_mb(web) - before_mb < 80
        heard, tail = [], b""
        while not heard or heard[-1] < 1000:
            *lines, tail = (tail + sockets[7].recv(1 << 20)).split(b"\n")
            heard += [int(line[4:]) for line in lines if line.startswith(b"id: ")]
        assert heard == list(range(8, 1001))
        assert web.stop() == 0


def test_readers_who_start_anywhere_get_all_that_follows(web):
    come_and_go(web, range(100), 2000)
    starts = [100, 0, 150, 99, 40]
    with readers(web, [f"{STREAM}?after={start}" for start in starts]) as sockets:
        come_and_go(web, range(100, 160), 2000)
        for start, sock in zip(starts, sockets, strict=True):
            ids = re.findall(rb"id: (\d+)", read_until(sock, b"id: 160\n"))
            assert [*map(int, ids)] == list(range(start + 1, 161))


def test_a_long_list_comes_whole(web):
    come_and_go(web, range(100))
    listed = web.http.get(STREAM, params={"after": 3, "limit": 90, "shadows": True}).json()
    assert [d["seq"] for d in listed["decisions"]] == sorted([*range(4, 94)] * 2)


def test_a_stalled_export_does_not_grow_the_log_of_the_journal(web):
    come_and_go(web, range(200))
    with subprocess.Popen([*OHM, "export", "--data", web.data], stdout=subprocess.PIPE) as export:
        first = export.stdout.readline()
        come_and_go(web, range(200, 1200))  # 45 MB
        assert (web.data / "journal.sqlite-wal").stat().st_size < 16e6
        lines = [first, *export.stdout]
    assert [json.loads(line)["type"] for line in lines].count("departure") == 200
