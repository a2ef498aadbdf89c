"""`make drill`: kill -9 the service at random moments, under load, on both kinds of broker.

The producer trusts the broker's acknowledgement and never reads a receipt, so nothing hides a loss.
"""

import argparse
import asyncio
import random
import sqlite3
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count, islice
from pathlib import Path

from ohm_stream import Decision, Market, Rejected, Service, replay
from ohm_stream.analysis.simulate import Model, simulate
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.decoding.from_python import event_json
from ohm_stream.market.notice import id_of
from tests.support.brokers import KINDS, Deployment, Stock
from tests.support.processes import until
from tests.support.solving import with_rounds
from tests.support.swap_markets import opening, random_swap_log
from tests.support.ward import endless_ward

TIMES = ("at", "departs_at", "expires_at")
# Enough to last past the kill. Without a bound, a slow start would make the next one slower.
ROUNDS_A_KILL = 35


def swap_events(market, seed):
    """One small market after another under the same name, each with agents and ids of its own."""
    rng = random.Random(seed)
    setting = {"together": ("together", "max-trades"), "at-once": ("at-once", "sd-safe:longest=3")}
    yield opening(*setting[market], copies=True, market=market)
    check = Market(setting[market][1], settle=market, copies=True, name=market)
    for number in count():
        events = with_rounds(random_swap_log(rng, 30, market=market), rng)[1:-1]
        for place, event in enumerate(events):
            event["market"] = market
            if event["type"] == "rerank":  # the producer may resend when the embedded broker dies
                event["id"] = place
            event |= {key: f"{event[key]}.{number}" for key in ("agent", "id") if key in event}
            event |= {key: event[key] + 200 * number for key in TIMES if key in event}
            event |= {"person": f"{event['person']}.{number // 3}"} if "person" in event else {}
            if event["type"] in ("arrival", "vacancy"):
                event.setdefault("expires_at", 200 * number + 500)
            with suppress(Rejected):  # so that any rejection by the service is a fault
                if held := check.apply(event).round:  # no solver starts between kills so close
                    event["takes"] = held.takes
                yield event


def produce(producer, seed, enough, rounds):
    """Returns all that was sent and acknowledged, by market."""
    model = Model(agents=10**7, every_s=1, stay_s=100, seed=seed, market="m")
    sources = {"m": map(encode, simulate(model))}
    sources |= {m: map(event_json, swap_events(m, seed)) for m in ("together", "at-once")}
    sources["ward"] = map(event_json, endless_ward("ward", seed))
    sent = {market: [] for market in sources}
    while not enough.wait(0.02):
        if not rounds.acquire(blocking=False):
            continue
        for market, events in sources.items():
            sent[market] += (part := list(islice(events, 8)))
            producer.publish(part, f"ohm/{market}/events")
    for market, events in sent.items():
        events.append(event_json({"type": "close", "market": market}))
        producer.publish(events[-1:], f"ohm/{market}/events")
    return sent


def assert_swaps_are_whole(data):
    """As the kill has left them."""
    with closing(sqlite3.connect(f"file:{data / 'journal.sqlite'}?mode=ro", uri=True)) as journal:
        for market in "together", "at-once", "ward":
            sql = "SELECT json FROM decisions WHERE market = ? ORDER BY seq DESC LIMIT 1"
            for (text,) in journal.execute(sql, [market]):
                d = Decision.from_json(text)
                assert not d.swap or d.seq == d.swap + d.swap_size - 1, "half a swap is stored"


async def stored_notices(data):
    async with Service(data) as service:
        return [each.to_json() for each in await service.notices("ward", limit=10**9)]


def drill(kind, folder, kills, seed=0):
    rng, enough = random.Random(seed), threading.Event()
    rounds = threading.Semaphore(ROUNDS_A_KILL)
    with Deployment(kind, folder) as d, Stock(d.port) as producer, ThreadPoolExecutor() as pool:
        producing = pool.submit(produce, producer, seed, enough, rounds)
        try:
            for _ in range(kills):
                if rng.random() < 0.8:  # the rest fall while it starts or recovers
                    d.service.online()
                rounds.release(ROUNDS_A_KILL)
                time.sleep(rng.uniform(0, 0.6))
                if "a last try" in "".join(d.service.lines[-5:]):  # it waits such kills out
                    time.sleep(4)
                d.service.kill()
                assert_swaps_are_whole(d.service.data)
                d.service.start()
        finally:
            enough.set()
        sent = [event for events in producing.result().values() for event in events]
        expected = [decision.to_json() for decision in replay(sent)]
        heard = d.tap.decisions(len(expected), timeout_s=120)
        assert sorted(heard) == sorted(expected), "a decision was lost or changed"
        assert sorted(d.service.replayed()) == sorted(expected), "the journal differs"
        notices = [each.to_json() for each in replay(sent, notices=True) if each.market == "ward"]
        until(lambda: len(set(d.tap.heard("/notices"))) >= len(notices), why=lambda: "one is lost")
        told = list(dict.fromkeys(d.tap.heard("/notices")))
        # The embedded broker dies too, and may then give a subscriber what it had kept last.
        assert (told if d.outside else sorted(told, key=id_of)) == notices, "the notices differ"
        rejected = [text for text in d.tap.heard("/receipts") if '"rejected"' in text]
        assert not rejected, f"an event was rejected: {rejected[:3]}"
        repeats = len(d.tap.heard("/decisions")) - len(heard)
    assert asyncio.run(stored_notices(d.service.data)) == notices, "the stored notices differ"
    assert any('"fell"' in text for text in notices), "no proposal fell"
    swaps = len({(d.market, d.swap) for d in map(Decision.from_json, heard) if d.swap})
    assert swaps, "no swap was made"
    return (
        f"{kills} kills, {len(sent):,} events, {len(heard):,} decisions, {swaps:,} swaps, "
        f"{len(notices):,} notices, {repeats:,} sent again"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            figures = drill(kind, Path(folder), options.kills // len(KINDS), options.seed)
        print(f"{kind}: {figures}, none lost or changed", flush=True)
