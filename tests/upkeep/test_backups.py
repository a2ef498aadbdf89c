"""`backup`, and a restore with the deadlines held."""

import json
import os
import threading
import time
from itertools import count

import pytest

from ohm_stream import Service
from tests.support.history import CLOSE, all_that_is_read, post, statuses, visits
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.probes import metric
from tests.support.processes import Serve, free_port, ohm, until
from tests.support.released import lay_out
from tests.web.conftest import Web


@pytest.mark.server
def test_a_backup_under_load_is_whole_private_and_can_be_served(tmp_path):
    enough, copy = threading.Event(), tmp_path / "copy" / "data"

    def keep_posting():
        for round_ in count():
            post(web.http, "busy", visits("busy", round_))
            if enough.is_set():
                return

    with Web(tmp_path) as web:
        post(web.http, "over", [*SWAP, CLOSE])
        post(web.http, "open", SWAP[:3])
        before = all_that_is_read(web.http)
        (poster := threading.Thread(target=keep_posting)).start()
        try:
            ohm("backup", "--data", web.data, copy, umask=0)
        finally:
            enough.set()
            poster.join()
        whole = ohm("export", "--data", web.data).stdout
    assert [(p.name, p.stat().st_mode & 0o777) for p in (copy, *copy.iterdir())] == [
        ("data", 0o700),
        ("journal.sqlite", 0o600),
    ]
    assert "verified 3 markets" in ohm("verify", "--data", copy).stderr
    assert whole.startswith(ohm("export", "--data", copy).stdout)
    with Web(copy.parent) as restored:
        assert before.items() <= all_that_is_read(restored.http).items()
        assert post(restored.http, "open", SWAP[3])["decisions"][0]["item"] == "room-12"


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_released_journal_is_backed_up_as_it_is(name, tmp_path):
    lay_out(name, data := tmp_path / "data ?#%")
    bytes_before = (data / "journal.sqlite").read_bytes()
    (copy := tmp_path / "it's 100% ?").mkdir(0o755)
    ohm("backup", "--data", data, copy)
    assert ohm("export", "--data", copy).stdout == ohm("export", "--data", data).stdout
    assert (data / "journal.sqlite").read_bytes() == bytes_before
    assert copy.stat().st_mode & 0o777 == 0o700


@pytest.mark.server
def test_a_backup_replaces_nothing_and_half_of_one_is_not_served(tmp_path):
    lay_out("format-1", data := tmp_path / "data")
    assert "is not empty" in ohm("backup", "--data", data, data, code=2).stderr
    assert "cannot write" in ohm("backup", "--data", data, data / "journal.sqlite", code=2).stderr
    assert "holds no journal" in ohm("backup", "--data", tmp_path, tmp_path / "x", code=2).stderr
    assert not (tmp_path / "x").exists()
    (half := tmp_path / "half").mkdir()
    (half / "journal.sqlite.part").write_bytes(os.urandom(100))
    with Serve(half, "--broker", "off") as service:
        assert service.wait() == 2
    assert "was not finished" in service.log
    ohm("backup", "--data", data, half)
    ohm("verify", "--data", half)


@pytest.mark.server
def test_a_wall_market_is_restored_on_the_embedded_broker_to_the_same_decisions(tmp_path):
    with Web(tmp_path) as web:
        post(web.http, "m", SWAP[0] | {"departs_at": time.time() + 8})
        ohm("backup", "--data", web.data, copy := tmp_path / "copy")
        missing = [SWAP[1] | {"at": time.time(), "departs_at": time.time() + 1.5}]
        post(web.http, "m", missing)
        until(lambda: len(web.http.get("/markets/m/decisions").json()["decisions"]) == 2)
        original = all_that_is_read(web.http)["m"][1]
    assert [decision["item"] for decision in sorted(original, key=lambda d: d["agent"])] == [
        "room-7",
        "room-12",
    ]
    options = ["--mqtt-port", port := free_port()]
    with Serve(copy, *options, "--hold-deadlines") as first:
        first.online().wait_for("deadlines are held")
    with Serve(copy, *options, http="127.0.0.1:0") as service:  # a restart is no release
        service.online()
        time.sleep(0.5)
        assert (metric(service, "ohm_deadlines_held"), service.replayed()) == (1, [])
        send = ["send", "-", "--market", "m", "--broker", f"mqtt://127.0.0.1:{port}"]
        ohm(*send, stdin=jsonl(missing))
        assert "are released" in ohm("resume", "--deadlines", "--data", copy).stderr
        until(lambda: len(service.replayed()) == 2)
        assert [*map(json.loads, service.replayed())] == original
        assert "were not held" in ohm("resume", "--deadlines", "--data", copy).stderr
        service.stop()
        assert metric(service.start().online(), "ohm_deadlines_held") == 0


async def test_during_a_hold_an_event_without_a_time_moves_none(tmp_path):
    past = time.time() - 100
    async with Service(tmp_path, hold_deadlines=True) as service:
        await service.submit("m", arrival("first", at=past))
        undated = [arrival("ana", ["ben"], departs_at=past + 20), departure("first")]
        await service.submit(
            "m", [*undated, arrival("ben", ["ana"], at=past + 5, departs_at=past + 9)]
        )
        assert len(await service.decisions("m")) == 1
        await service.resume_deadlines()
        await service.submit("m", {"type": "tick"})
        assert [d.item for d in await service.decisions("m")] == ["first", "ana", "ben"]


@pytest.mark.server
def test_only_the_write_token_resumes(tmp_path):
    tokens = ["--read-token", "r", "--write-token", "w"]
    with Web(tmp_path, "--hold-deadlines", *tokens) as web:
        as_ = {who: {"headers": {"Authorization": f"Bearer {who}"}} for who in "rw"}
        late = arrival("ana", at=time.time() - 9, departs_at=time.time() - 5)
        assert statuses(web.post(late, **as_["w"]).json()) == ["accepted"]
        assert web.http.get("/stopped").status_code == 401
        for path in ("/deadlines/resume", "/markets/m/resume"):
            assert web.http.post(path, **as_["r"]).status_code == 403
        assert web.http.get("/markets/m", **as_["r"]).json()["present"] == 1
        assert web.http.post("/deadlines/resume", **as_["w"]).status_code == 200
        until(lambda: web.http.get("/markets/m", **as_["r"]).json()["present"] == 0)
