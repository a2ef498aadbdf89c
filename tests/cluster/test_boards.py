"""Proposals and notices through forwarding, takeovers, the shelf, `migrate` and `backup`."""

import json

from tests.cluster.test_closed_markets import wait_until_shelved
from tests.support.brokers import Stock
from tests.support.cluster import are_settled
from tests.support.history import CLOSE, http, post, statuses
from tests.support.processes import ohm, until
from tests.support.readers import read_until, readers
from tests.support.ward import WARD, confirm, replayed_notices
from tests.web.conftest import in_process

MARKETS = [f"m{n}" for n in range(6)]


def notices_of(client, market):
    return client.get(f"/markets/{market}/notices").json()["notices"]


def expected(events, market):
    return [*map(json.loads, replayed_notices(events, market))]


def test_a_folder_moves_in_and_any_worker_serves_it_through_a_kill(server, tmp_path):
    with in_process(tmp_path) as routes:
        for market in MARKETS:
            routes.post(WARD[:-2], market)
    ohm("migrate", "--data", routes.data, "--cluster", server.url, "--shards", 2)
    first, second = (server.worker(tmp_path, "--shards", 2) for _ in range(2))
    whole = [*WARD, confirm(3), CLOSE]
    with first, second, http(first) as one, Stock(server.mqtt_port, "ohm/+/notices") as tap:
        until(lambda: are_settled([first, second], 2), why=lambda: first.log + second.log)
        with readers(first, [f"/markets/{market}/notices" for market in MARKETS]) as streams:
            for market, stream in zip(MARKETS, streams, strict=True):
                proposed = replayed_notices(WARD, market)[-1]
                assert post(one, market, WARD[-2:])["notices"] == [json.loads(proposed)]
                read_until(stream, proposed.encode())
                until(lambda text=proposed: text in tap.heard("/notices"))
        second.kill()
        until(lambda: are_settled([first], 2), why=lambda: first.log)
        for market in MARKETS:
            ana = one.get(f"/markets/{market}/persons/ana").json()
            assert (ana["proposals"], len(ana["decisions"])) == (expected(WARD, market)[-1:], 1)
            post(one, market, whole[-2:])
        wait_until_shelved(server, len(MARKETS))
        first.stop()
        with http(first.start().online()) as one:
            for market in MARKETS:
                assert notices_of(one, market) == expected(whole, market)
                late = post(one, market, [confirm(3), confirm(2)])
                assert statuses(late) == ["duplicate", "proposal_ended"]
    assert "verified 6 markets" in ohm("verify", "--cluster", server.url).stderr
    ohm("backup", "--cluster", server.url, tmp_path / "back" / "data")
    with in_process(tmp_path / "back") as routes:
        assert all(notices_of(routes.http, m) == expected(whole, m) for m in MARKETS)
