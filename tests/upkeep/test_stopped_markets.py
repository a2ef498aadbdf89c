"""Listing, exporting and resuming a stopped market, on one machine and in a cluster."""

import json
import sqlite3
import time
from contextlib import ExitStack, closing

import pytest

from ohm_stream import Service, Unusable
from tests.support.cluster import LoneNats, are_settled
from tests.support.damage import as_before_checksums
from tests.support.history import http, post, statuses
from tests.support.markets import SWAP, arrival, departure
from tests.support.plug_ins import OPEN, install_trouble
from tests.support.processes import ohm, until
from tests.web.conftest import Web


@pytest.fixture(params=["single", "cluster"])
def running(request, tmp_path, starts_a_server):
    """A client, and the options that name the journal."""
    env = install_trouble(tmp_path)
    with ExitStack() as stack:
        if request.param == "single":
            web = stack.enter_context(Web(tmp_path, env=env))
            yield web.http, ["--data", web.data]
            return
        server = stack.enter_context(LoneNats(tmp_path))
        workers = [
            stack.enter_context(server.worker(tmp_path, "--shards", 4, env=env)) for _ in "ab"
        ]
        until(lambda: are_settled(workers, 4))
        yield stack.enter_context(http(workers[0])), ["--cluster", server.url]


def test_mended_code_is_picked_up_and_the_other_markets_never_stop(running, tmp_path):
    client, where = running
    markets = [f"m{n}" for n in range(4)]
    post(client, "bystander", [OPEN, SWAP[0]])
    for market in markets:
        events = [OPEN, arrival("ana", departs_at=time.time() + 2), arrival("broken")]
        assert statuses(post(client, market, [*events, departure("broken")]))[3] == "market_stopped"
    listed = json.loads(ohm("stopped", *where, "--json").stdout)
    assert listed == client.get("/stopped").json()
    assert [each["market"] for each in listed["markets"]] == markets
    assert "m0: ZeroDivisionError at" in ohm("stopped", *where).stdout
    assert "trouble.py" in client.get("/markets/m0").json()["cause"]
    assert len(ohm("export", *where, "--market", "m0").stdout.splitlines()) == 3

    source = (plug_in := tmp_path / "trouble.py").read_text()
    plug_in.write_text(source + "def (")
    assert "still stopped: SyntaxError" in ohm("resume", *where, "--market", "m0", code=1).stderr
    assert client.post("/markets/m1/resume").status_code == 409
    plug_in.write_text(source.replace("1 / 0", "pass"))
    assert "is resumed" in ohm("resume", *where, "--market", "m0").stderr
    for market in markets:
        assert client.post(f"/markets/{market}/resume").status_code == 200
        until(lambda m=market: client.get(f"/markets/{m}").json()["departures"] == 1)
        assert post(client, market, departure("broken"))["decisions"][0]["seq"] == 2
    assert client.get("/stopped").json() == {"markets": []}
    assert len(post(client, "bystander", SWAP[2])["decisions"]) == 1
    assert "is not stopped" in ohm("resume", *where, "--market", "m0").stderr
    assert "no market 'typo'" in ohm("resume", *where, "--market", "typo", code=2).stderr
    assert client.post("/markets/typo/resume").status_code == 404


async def test_a_contradiction_stays_stopped_until_the_journal_is_mended(tmp_path):
    def replace(old, new):
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal, journal:
            journal.execute("UPDATE decisions SET json = replace(json, ?, ?)", (old, new))

    async with Service(tmp_path) as service:
        await service.submit("m", SWAP[:3])
    as_before_checksums(tmp_path)
    replace("room-7", "room-8")
    assert "m: market 'm' contradicts the journal" in ohm("stopped", "--data", tmp_path).stdout
    assert "still stopped" in ohm("resume", "--data", tmp_path, "--market", "m", code=1).stderr
    async with Service(tmp_path) as service:
        assert list(await service.stopped()) == ["m"]
        with pytest.raises(Unusable, match=r"still stopped.*room-8"):
            await service.resume("m")
        replace("room-8", "room-7")
        await service.resume("m")
        assert (await service.submit("m", SWAP[3])).decisions[0].item == "room-12"
        assert await service.stopped() == {}
