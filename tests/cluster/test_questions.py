"""Any worker answers questions, wherever the market is."""

from tests.support.cluster import are_settled
from tests.support.history import http
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import until

MARKETS = [f"m{n}" for n in range(6)]


def test_across_workers_and_past_a_snapshot(server, tmp_path):
    first, second = (server.worker(tmp_path, "--shards", 2) for _ in range(2))
    with first, second, http(first) as one:
        until(lambda: are_settled([first, second], 2), why=lambda: first.log + second.log)
        for market in MARKETS:
            path = f"/markets/{market}"
            one.post(f"{path}/events", json=SWAP[:2])
            assert one.get(f"{path}/agents/ana/preview").json()["item"] == "room-7"
            # So many make a snapshot, and the worker compresses the events before it.
            passing = [event for n in range(1100) for event in (arrival(n), departure(n))]
            one.post(f"{path}/events", json=[SWAP[2], *passing])
            assert [x["item"] for x in one.get(f"{path}/items").json()["items"]] == ["room-12"]
            assert not one.get(f"{path}/agents/ben/preview").json()["can_withdraw"]
            one.post(f"{path}/events", json={"type": "close"})
            assert one.get(f"{path}/agents/ben/explanation").json()["item"] == "room-12"
            assert one.get(f"{path}/agents/ana").json()["taken_by"] == "ben"
            assert "1,102 arrivals and 2 trades" in one.get(f"/page{path}/chart").json()["chart"]
            hits = one.get("/page/search", params={"text": "M-7", "market": market}).json()["hits"]
            assert {"kind": "item", "name": "room-7", "market": market, "agent": "ben"} in hits
        hits = one.get("/page/search", params={"text": "m"}).json()["hits"]
        assert [hit["name"] for hit in hits if hit["kind"] == "market"] == MARKETS
