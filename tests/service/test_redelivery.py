"""What comes twice is decided once, and what is sent twice on purpose is decided twice."""

import json
import time
from dataclasses import replace

import pytest

from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.inbox import Delivery
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.sqlite.journal import SqliteJournal
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mqtt.packets import Message
from ohm_stream.mqtt.redelivery import Redeliveries, key_of
from ohm_stream.mqtt.run_shard import running_shard
from tests.support.brokers import OTHER_KINDS, OUTSIDE, Stock
from tests.support.markets import SWAP, arrival, departure
from tests.support.probes import metric
from tests.support.processes import Serve, until
from tests.support.proxy import Proxy

on_outside_brokers = pytest.mark.parametrize("kind", ["mosquitto", *OTHER_KINDS])


@pytest.fixture
def proxied(kind, tmp_path, starts_a_server):
    with (
        OUTSIDE[kind](tmp_path) as broker,
        Proxy(broker.port) as proxy,
        Serve(tmp_path / "data", "--broker", proxy.url, http="127.0.0.1:0") as service,
        Stock(broker.port, "ohm/+/decisions", "ohm/+/receipts") as tap,
    ):
        yield proxy, service.online(), tap


@on_outside_brokers
def test_a_rejected_event_stays_rejected_until_it_is_sent_again(proxied):
    proxy, service, tap = proxied
    for number, restarts in enumerate((True, False)):
        accepted = metric(service, 'ohm_events_total{result="accepted"}')
        proxy.silence("up")  # so that no acknowledgement gets through
        tap.publish([departure(number), arrival(number)])
        until(lambda n=accepted: metric(service, 'ohm_events_total{result="accepted"}') > n)
        if restarts:
            service.kill()
        proxy.hang_up()
        proxy.heal()
        if restarts:
            service.start().online()
        until(lambda n=number: len(tap.receipts(0)) > 2 * n)
        time.sleep(0.5)  # on aedes, a live event could overtake what comes again
        tap.publish([{"type": "tick", "id": number}])
        until(lambda n=number: {"status": "accepted", "id": str(n)} in tap.receipts(0))
        assert not service.replayed()
    service.kill()
    tap.publish([departure(1), departure(0)])
    service.start()
    assert [json.loads(text)["agent"] for text in tap.decisions(2)] == ["1", "0"]


@on_outside_brokers
def test_a_deadline_waits_for_the_whole_backlog(proxied):
    _, service, tap = proxied
    due = time.time() + 4
    tap.publish([SWAP[0] | {"departs_at": due, "id": "first"}])
    tap.receipts(1)
    service.kill()
    tap.publish([*(arrival(k, at=due - 1) for k in range(3000)), SWAP[1] | {"at": due - 1}])
    time.sleep(max(0, due - time.time()))
    service.start()
    assert json.loads(tap.decisions(1)[0])["item"] == "room-7"


def repeats(earlier, coming):
    """Each message is its content and its packet id, with a `!` for DUP."""

    def message(word):
        packet_id = int(word[1:].removesuffix("!"))
        return Message("t", word[0].encode(), packet_id, word.endswith("!"), False)

    redeliveries = Redeliveries(key_of(message(word), "m") for word in earlier.split())
    redeliveries.begin(session_present=True)
    judged = []
    for each in map(message, coming.split()):
        judged += redeliveries.sort(each, key_of(each, "m"), in_backlog=True)
    judged += redeliveries.release()
    assert [each[0] for each in judged] == [*map(message, coming.split())]
    return "".join("r" if is_repeat else "-" for _, _, is_repeat in judged)


@pytest.mark.parametrize(
    ("earlier", "coming", "expected"),
    [
        ("d5 a6", "d5! a6! d7!", "rr-"),
        ("d5 a6", "d7!", "-"),
        ("d5 a6", "x900 d5 a6 d901", "-rr-"),  # aedes
        ("x4 d5 a6", "d1! a2! d3! x4", "rr--"),  # RabbitMQ, from here on
        ("d1 a2", "d1!", "-"),
        ("d1", "d1", "-"),
        ("t4 d5 a6 t7", "t1! d2! a3! t4! t5!", "rrrr-"),
        ("t4 d5 a6 t7", "t1! d2!", "r-"),
    ],
)
def test_which_are_repeats(earlier, coming, expected):
    assert repeats(earlier, coming) == expected


async def test_a_retained_event_is_ignored_when_its_market_starts_in_the_same_batch(tmp_path):
    journal = SqliteJournal(tmp_path)
    shard = await Shard.recover(journal, Context(MarketSettings(), has_broker=True))
    live, retained = (json.dumps(event).encode() for event in (arrival("a"), departure("a")))
    entries = [Delivery("m", live, 0), Delivery("m", retained, 0, retained=True)]
    entries += [Delivery("new", live, 0, retained=True)] * 2
    replies = []
    async with running_shard(shard):
        for entry in entries:
            shard.inbox.put(replace(entry, answer=replies.append))
    assert [len(reply.receipts) for reply in replies] == [1, 0, 1, 0]
    await journal.close()
