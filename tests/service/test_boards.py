"""Proposals and notices in the live service: on a real journal file, and on real brokers."""

import asyncio
import json
import random
import signal

import pytest

from ohm_stream import Client, Service, replay
from ohm_stream.engine.loop import batch, live_market
from ohm_stream.journal import notices, table_reads
from ohm_stream.service import runner_of
from tests.service.test_broker_limits import post, prompt, with_rules
from tests.support.board_markets import KINDS, random_board_log
from tests.support.brokers import Stock
from tests.support.history import CLOSE
from tests.support.markets import arrival, departure, jsonl, random_log
from tests.support.probes import metric
from tests.support.processes import OHM, Mosquitto, Process, ohm, until
from tests.support.released import lay_out
from tests.support.swap_markets import opening
from tests.support.ward import OPEN_WARD, WARD, confirm, decline, pair, replayed_notices


def texts(found):
    return [each.to_json() for each in found]


@pytest.mark.parametrize(("snapshot_events", "packed_above"), [(1, 10**6), (1000, -1)])
async def test_restarts_change_no_receipt_and_no_notice(
    tmp_path, monkeypatch, snapshot_events, packed_above
):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", snapshot_events)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    monkeypatch.setattr(batch, "PACKED_ABOVE_CHARS", packed_above)
    kinds = [*KINDS, "proposals", "both", "both"]
    logs = {f"m{n}": random_board_log(random.Random(n), 16, kind) for n, kind in enumerate(kinds)}
    codes, answered = ({market: [] for market in logs} for _ in range(2))
    for start in range(0, max(map(len, logs.values())), 8):
        async with Service(tmp_path) as service:
            for market, events in logs.items():
                answer = await service.submit(market, events[start : start + 8])
                codes[market] += [receipt.code for receipt in answer.receipts if receipt.code]
                answered[market] += texts(answer.notices)
            stored = {market: texts(await service.notices(market)) for market in logs}
    for market, events in logs.items():
        refused = []
        list(replay(events, on_rejected=refused.append))
        assert codes[market] == [rejection.code for rejection in refused]
        assert stored[market] == replayed_notices(events, market)
        assert answered[market] == stored[market] * ("confirm_within" in events[0])
    assert sum('"fell"' in text for each in stored.values() for text in each) > 5
    assert f"verified {len(logs)} markets" in ohm("verify", "--data", tmp_path).stderr


async def test_a_page_begins_after_any_number_and_splits_no_swap(tmp_path, monkeypatch):
    for module in (notices, table_reads):
        monkeypatch.setattr(module, "PAGE_OF_DECISIONS_CHARS", 300)
    ring = [arrival(n, [(n + 1) % 70]) for n in range(70)]
    logs = {
        "ward": [*WARD, confirm(3), CLOSE],
        "ring": [opening(), *ring, arrival("odd"), CLOSE],
        "alone": [{"type": "open", "clock": "event", "shadows": ["ttc-chain"]}],
    }
    logs["alone"] += random_log(random.Random(1), 6)
    async with Service(tmp_path) as service:
        for market, events in logs.items():
            await service.submit(market, events)
            every = replayed_notices(events, market)
            for after in [*range(-1, 14), 69, 70, 71]:
                later = [text for text in every if json.loads(text)["id"] > after]
                for limit in 1, 3, 1000:
                    page = await service.notices(market, after=after, limit=limit)
                    assert texts(page) == later[:limit]


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
async def test_markets_of_earlier_releases_have_notices(name, tmp_path):
    lay_out(name, tmp_path)
    log = ohm("export", "--data", tmp_path).stdout.splitlines()
    expected = sorted(replay(log, notices=True), key=lambda each: each.market)
    async with Service(tmp_path) as service:
        markets = sorted({each.market for each in expected})
        assert [each for m in markets for each in await service.notices(m)] == expected != []


async def test_an_answer_that_comes_again_or_late_is_known_for_ever(tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("m", WARD)
    again = [confirm(1), decline(2), decline(1), confirm(2), confirm(9), CLOSE, confirm(3)]
    for close in "accepted", "duplicate":
        async with Service(tmp_path) as service:
            receipts, decisions = await service.submit("m", again)
        assert [r.code or r.status for r in receipts] == [
            *["duplicate"] * 2,
            *["proposal_ended"] * 2,
            *["unknown_proposal", close, "proposal_ended"],
        ]
        assert ["confirmed" in receipts[2].message, "declined" in receipts[3].message] == [True] * 2
        assert "when the market closed" in receipts[6].message
        assert len(decisions) == 4 * (close == "accepted")


async def test_a_proposal_lapses_by_itself_even_after_a_restart(tmp_path):
    def value(name, **labels):
        return runner_of(service).context.metrics.registry.get_sample_value(name, labels)

    on_the_wall = OPEN_WARD | {"clock": "wall", "confirm_within": "0.4s"}
    async with Service(tmp_path) as service:
        (proposed,) = (await service.submit("m", [on_the_wall, *pair(1)])).notices
        assert value("ohm_proposals_total") == 1
        await service.submit("held", WARD)
        assert value("ohm_proposals_fallen_total", cause="declined") == 1
    async with Service(tmp_path) as service, asyncio.timeout(60):
        while not (fell := await service.notices("m", after=proposed.id)):
            await asyncio.sleep(0.02)
        assert [(each.cause, each.at) for each in fell] == [("lapsed", proposed.respond_by)]
        assert "lapsed" in (await service.submit("m", confirm(1))).receipts[0].message
        assert value("ohm_proposals_open") == 1


def heard(tap, count):
    until(lambda: len(set(tap.heard("/notices"))) >= count)
    return list(dict.fromkeys(tap.heard("/notices")))


async def test_a_client_sends_every_new_event_and_follows_the_notices(live):
    unbook = {"type": "unbook", "id": "off", "person": "ana", "item": "night"}
    events = [*WARD, unbook, departure("a3"), departure("a3"), confirm(3), CLOSE]
    expected = replayed_notices(events)
    async with Client(live.url) as client, asyncio.timeout(60):
        told, decided = await client.watch_notices(), await client.watch("m", shadows=True)
        await client.send([opening("at-once"), arrival(1, [2]), arrival(2, [1])], market="plain")
        receipts = await client.send(events, market="m")
        assert [r.status for r in receipts if r.status != "accepted"] == ["duplicate"]
        assert texts([await anext(told) for _ in expected]) == expected
        assert [(await anext(decided)).proposal for _ in range(5)] == [1, 1, 3, 3, None]


def test_watch_prints_notices(on_mosquitto):
    expected, at = replayed_notices(WARD), ["--broker", on_mosquitto.url]
    with Process(*OHM, "watch", "--notices", "--count", len(expected), *at) as watch:
        watch.wait_for("watching")
        ohm("send", "-", "--market", "m", *at, stdin=jsonl(WARD))
        assert watch.wait() == 0
    assert watch.log.splitlines()[1:] == expected
    assert "leave --shadows out" in ohm("watch", "--notices", "--shadows", *at, code=2).stderr


@pytest.mark.server
def test_denied_notices_wait_in_order_through_a_kill_and_hold_up_no_decision(tmp_path):
    rules = ["readwrite ohm/+/events", "write ohm/status", "read ohm/#", "write ohm/+/decisions"]
    data, expected = tmp_path / "d", replayed_notices([*WARD, CLOSE])
    with with_rules(tmp_path, *rules) as b, prompt(data, "--broker", b.url) as service:
        service.online()
        with Stock(b.port, "ohm/+/decisions", "ohm/+/notices") as tap:
            post(service, "m", WARD)
            assert "The notice is withheld" in service.wait_for("denied a publication")
            post(service, "m", CLOSE)
            tap.decisions(6)
            assert metric(service, "ohm_markets_withheld") == 1
            assert "unsent" in ohm("prune", "--data", data, "--market", "m", code=1).stderr
            service.kill()
            (tmp_path / "acl").write_text("topic readwrite ohm/#\n")
            b.popen.send_signal(signal.SIGHUP)
            service.start().online()
            assert heard(tap, len(expected)) == expected
            until(lambda: metric(service, "ohm_unsent_decisions") == 0)


@pytest.mark.server
def test_an_oversized_notice_waits_by_itself_for_a_higher_limit(tmp_path):
    events = [OPEN_WARD, *pair(1, meta="x" * 2500), *pair(2), confirm(2)]
    expected = replayed_notices(events)
    broker = Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 4096")
    with broker, prompt(tmp_path / "d", "--broker", broker.url) as service:
        service.online()
        with Stock(broker.port, "ohm/+/notices") as tap:
            post(service, "m", events)
            assert heard(tap, 2) == expected[1:]
            broker.stop()
            settings = tmp_path / "mosquitto.conf"
            settings.write_text(settings.read_text().replace("size 4096", "size 40960"))
            broker.start()
            assert heard(tap, 3)[2] == expected[0]
