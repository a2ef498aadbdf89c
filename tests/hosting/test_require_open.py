"""With `--require-open`, only an `open` starts a market."""

import os
import sqlite3
from contextlib import closing

import pytest

from ohm_stream import Service
from tests.support.brokers import KINDS, Deployment
from tests.support.cluster import LoneNats, are_settled
from tests.support.history import http
from tests.support.hosting import token_entry, write_access
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import Serve, ohm, until

OPEN = {"type": "open"}


async def outcomes(service, events, market="m"):
    return [r.code or r.status for r in (await service.submit(market, events)).receipts]


async def test_no_other_event_starts_a_market_or_leaves_a_trace(tmp_path):
    events = [arrival("ana", id="first"), departure("ana"), {"type": "tick"}, {"type": "close"}]
    async with Service(tmp_path, require_open=True) as service:
        await service.submit("rooms-a", OPEN)
        receipts = (await service.submit("rooms-b", events)).receipts
        assert [receipt.code for receipt in receipts] == ["unknown_market"] * 4
        assert '{"type":"open"}' in receipts[0].message
        assert "rooms-a" not in receipts[0].message
        assert await outcomes(service, [], "rooms-b") == []
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal:
        stored = "".join(journal.iterdump())
    assert ("rooms-a" in stored, "rooms-b" in stored) == (True, False)
    async with Service(tmp_path, require_open=True) as service:
        assert await outcomes(service, [OPEN, *events], "rooms-b") == ["accepted"] * 5
        assert await outcomes(service, arrival("ben"), "rooms-b") == ["market_closed"]


async def test_an_open_that_is_rejected_opens_nothing(tmp_path):
    events = [OPEN | {"mechanism": "none"}, arrival("ana"), OPEN, arrival("ana")]
    async with Service(tmp_path, require_open=True) as service:
        expected = ["invalid_mechanism", "unknown_market", "accepted", "accepted"]
        assert await outcomes(service, events) == expected


async def test_it_is_the_services_setting_and_no_markets(tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("earlier", SWAP[:2])
    async with Service(tmp_path, require_open=True) as service:
        assert len((await service.submit("earlier", SWAP[2:])).decisions) == 2
        await service.submit("later", [OPEN, *SWAP])
    earlier, later = (
        ohm("export", "--data", tmp_path, "--market", name).stdout.replace(name, "").splitlines()[0]
        for name in ("earlier", "later")
    )
    assert earlier == later


@pytest.mark.parametrize(("given", "outcome"), [(None, "unknown_market"), (False, "accepted")])
async def test_it_is_the_default_with_an_access_file(given, outcome, tmp_path):
    access = write_access(tmp_path, token_entry("acme"))
    async with Service(tmp_path / "data", access=access, require_open=given) as service:
        assert await outcomes(service, arrival("ana")) == [outcome]


@pytest.mark.server
@pytest.mark.parametrize(("flags", "status"), [([], 404), (["--no-require-open"], 200)])
def test_over_http_with_the_variable_and_the_flag_that_beats_it(flags, status, tmp_path):
    options = {"http": "127.0.0.1:0", "env": os.environ | {"OHM_REQUIRE_OPEN": "1"}}
    with Serve(tmp_path, "--broker", "off", *flags, **options) as service, http(service) as client:
        until(lambda: client.get("/readyz").is_success)
        answer = client.post("/markets/m/events", json=arrival("ana"))
        assert answer.status_code == status
        assert answer.json()["receipts"][0].get("code") == {404: "unknown_market"}.get(status)
        assert len(client.get("/markets").json()["markets"]) == (status == 200)


@pytest.mark.server
@pytest.mark.parametrize("kind", KINDS)
def test_over_mqtt_even_when_retained(kind, tmp_path):
    with Deployment(kind, tmp_path, "--require-open") as live:
        live.tap.publish([arrival("early")], retain=True)
        live.tap.publish([[OPEN, *SWAP]])
        assert len(live.tap.decisions(2)) == 2
        assert [(r["agent"], r["code"]) for r in live.tap.receipts(1)] == [
            ("early", "unknown_market")
        ]


@pytest.mark.server
def test_on_a_cluster_whichever_worker_has_the_market(tmp_path):
    with LoneNats(tmp_path) as nats:
        first, second = (nats.worker(tmp_path, "--shards", 2, "--require-open") for _ in range(2))
        with first, second, http(first) as client:
            until(lambda: are_settled([first, second], 2), why=lambda: first.log + second.log)
            for path in (f"/markets/m{n}/events" for n in range(6)):
                assert client.post(path, json=SWAP[0]).json()["code"] == "unknown_market"
                assert len(client.post(path, json=[OPEN, *SWAP]).json()["decisions"]) == 2
