"""`make drill`: kill -9 the service at random moments, under load, on both kinds of broker.

The producer trusts the broker's acknowledgement and never reads a receipt, so nothing hides a loss.
"""

import argparse
import random
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

from ohm_stream import replay
from ohm_stream.analysis.simulate import Model, simulate
from ohm_stream.market.codec import encode
from tests.support.brokers import KINDS, Deployment, Stock


def produce(producer, market, seed, enough):
    """Returns all that was sent and acknowledged."""
    model = Model(agents=10**7, every_s=1, stay_s=100, seed=seed, market=market)
    events, sent = map(encode, simulate(model)), []
    while not enough.wait(0.02):
        sent += (part := list(islice(events, 20)))
        producer.publish(part, f"ohm/{market}/events")
    sent.append(f'{{"type":"close","market":"{market}"}}'.encode())
    producer.publish(sent[-1:], f"ohm/{market}/events")
    return sent


def drill(kind, folder, kills, seed=0):
    rng, enough = random.Random(seed), threading.Event()
    with Deployment(kind, folder) as d, Stock(d.port) as producer, ThreadPoolExecutor() as pool:
        producing = pool.submit(produce, producer, "m", seed, enough)
        try:
            for _ in range(kills):
                if rng.random() < 0.8:  # the rest fall while it starts or recovers
                    d.service.online()
                time.sleep(rng.uniform(0, 0.6))
                if "a last try" in "".join(d.service.lines[-5:]):  # it waits such kills out
                    time.sleep(4)
                d.service.kill()
                d.service.start()
        finally:
            enough.set()
        sent = producing.result()
        expected = [decision.to_json() for decision in replay(sent)]
        heard = d.tap.decisions(len(expected), timeout_s=120)
        assert sorted(heard) == sorted(expected), "a decision was lost or changed"
        assert d.service.replayed() == expected, "the journal differs"
        assert not d.tap.heard("/receipts"), "an event was rejected"
        repeats = len(d.tap.heard("/decisions")) - len(heard)
    return f"{kills} kills, {len(sent):,} events, {len(heard):,} decisions, {repeats:,} sent again"


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            figures = drill(kind, Path(folder), options.kills // len(KINDS), options.seed)
        print(f"{kind}: {figures}, none lost or changed", flush=True)
