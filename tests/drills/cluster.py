"""`make cluster-drill`: three NATS nodes and three workers, under load, through every fault.

Producers send plain events at QoS 1, and send again only what the broker did not acknowledge.
"""

import argparse
import json
import random
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import count, cycle, islice
from pathlib import Path

from ohm_stream import replay
from ohm_stream.analysis.simulate import Model, simulate
from ohm_stream.cluster.store import LEASE_S, shard_of
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.decoding.from_python import event_json
from tests.support.brokers import Stock
from tests.support.cluster import Cluster, login
from tests.support.history import CLOSE, http
from tests.support.markets import SWAP
from tests.support.processes import until
from tests.support.ward import endless_ward


class Producer:
    """When a node does not acknowledge, it tries the next. It keeps off one that is `shunned`."""

    def __init__(self, ports):
        self._ports, self._stock, self.shunned = cycle(ports), None, None

    def publish(self, payload, topic):
        for _ in range(200):
            if self._stock is None:
                self._port = next(port for port in self._ports if port != self.shunned)
                self._stock = Stock(self._port, login=login("producer")).start()
            if self._port != self.shunned and self._stock.try_to_publish(payload, topic, 2):
                return
            self.close()
        raise AssertionError("no node acknowledges")

    def close(self):
        if stock := self._stock:
            self._stock = None
            stock.client.disconnect()  # which ends its thread


class Drill:
    def __init__(self, cluster, taps, producer):
        self.cluster, self.taps, self.producer = cluster, taps, producer
        self.markets = [
            next(name for n in count() if shard_of(name := f"m{n}", cluster.shards) == shard)
            for shard in range(cluster.shards)
        ]
        self.enough = threading.Event()

    def produce(self):
        models = [Model(10**7, 1, 20, 4, seed=n, market=m) for n, m in enumerate(self.markets)]
        streams, sent = [map(encode, simulate(model)) for model in models], []
        streams.append(map(event_json, endless_ward("ward", 0)))
        while not self.enough.wait(0.05):
            for market, stream in zip([*self.markets, "ward"], streams, strict=True):
                sent += (part := list(islice(stream, 6)))
                self.producer.publish(b"[" + b",".join(part) + b"]", f"ohm/{market}/events")
            # One more opens and closes, so that every fault also meets the shelf.
            market = f"brief-{len(sent)}"
            brief = [event | {"market": market, "at": 1} for event in (*SWAP, CLOSE)]
            self.producer.publish(json.dumps(brief).encode(), f"ohm/{market}/events")
            sent += map(json.dumps, brief)
        return sent

    def heard(self):
        return {text for tap in self.taps for text in tap.decisions()}

    def seconds_until_all_decide(self):
        """Until each market has published something that was not decided before the fault."""
        began = time.monotonic()
        time.sleep(0.5)  # what was on its way
        old = self.heard()

        def all_decide():
            return {json.loads(text)["market"] for text in self.heard() - old} >= set(self.markets)

        until(all_decide, 120, lambda: "\n".join(w.log[-2500:] for w in self.cluster.workers))
        return time.monotonic() - began

    def kill_a_worker(self, rng):
        (worker := rng.choice(self.cluster.workers)).kill()
        took = self.seconds_until_all_decide()
        worker.start()
        return took

    def kill_the_leader(self, rng, stream="OHM_ohm_JOURNAL"):
        (node := self.cluster.nodes[self.cluster.leader(stream)]).kill()
        took = self.seconds_until_all_decide()
        node.start()
        return took

    def kill_the_input_leader(self, rng):
        return self.kill_the_leader(rng, rng.choice(["OHM_ohm_INPUT", "$MQTT_msgs"]))

    def isolate(self, name, *, from_workers):
        self.producer.shunned = self.cluster.mqtt_ports[list(self.cluster.nodes).index(name)]
        with self.cluster.cut_off(name, from_workers=from_workers):
            took = self.seconds_until_all_decide()
            time.sleep(3)  # and it is no last gasp
            self.seconds_until_all_decide()
        self.producer.shunned = None
        return took

    def isolate_the_input_leader(self, rng):
        stream = rng.choice(["OHM_ohm_INPUT", "$MQTT_msgs"])
        return self.isolate(self.cluster.leader(stream), from_workers=rng.random() < 0.5)

    def isolate_the_journal_leader(self, rng):
        return self.isolate(self.cluster.leader("OHM_ohm_JOURNAL"), from_workers=rng.random() < 0.5)

    def isolate_a_node_with_its_workers(self, rng):
        return self.isolate(rng.choice(list(self.cluster.nodes)), from_workers=False)

    def pause_a_worker(self, rng):
        (worker := rng.choice(self.cluster.workers)).popen.send_signal(signal.SIGSTOP)
        took = self.seconds_until_all_decide()
        time.sleep(max(0, LEASE_S + 1 - took))
        worker.popen.send_signal(signal.SIGCONT)
        return took

    def restart_everything(self, rng):
        processes = [*self.cluster.nodes.values(), *self.cluster.workers]
        for process in processes:
            process.popen.kill()
        for process in processes:
            process.wait()
            process.start()
        return self.seconds_until_all_decide()


SHORT = [Drill.kill_a_worker, Drill.kill_the_leader, Drill.pause_a_worker, Drill.restart_everything]
PARTITIONS = [
    Drill.isolate_the_input_leader,
    Drill.isolate_the_journal_leader,
    Drill.isolate_a_node_with_its_workers,
]
PARTITION_TARGET_S = 20
# A leader that was cut off may have to wait for a snapshot: see tests/drills/replica.py.
CATCH_UP_S = 300


def stored_notices(worker):
    found = []
    with http(worker) as client:
        while True:
            after = found[-1]["id"] if found else 0
            if not (
                page := client.get(f"/markets/ward/notices?after={after}").json().get("notices")
            ):
                return found
            found += page


def drill(folder, faults, seed=0):
    """Returns the counts of events, decisions and notices, and each fault's outages in seconds."""
    rng, outages = random.Random(seed), {}
    proxied = any(fault in PARTITIONS for fault in faults)
    with Cluster(folder, proxied=proxied) as cluster, ExitStack() as stack:
        ports = cluster.mqtt_ports
        topics = "ohm/+/decisions", "ohm/+/notices"
        taps = [Stock(port, *topics, login=login("reader"), qos=0) for port in ports[:2]]
        producer = stack.enter_context(closing(Producer(ports)))
        run = Drill(cluster, [stack.enter_context(tap) for tap in taps], producer)
        producing = stack.enter_context(ThreadPoolExecutor()).submit(run.produce)
        try:
            for fault in faults:
                run.seconds_until_all_decide()
                time.sleep(rng.random())
                outages.setdefault(fault.__name__, []).append(fault(run, rng))
                cluster.settle()
                until(cluster.is_replicated, CATCH_UP_S, cluster.replicas_behind)
        finally:
            run.enough.set()
        sent = producing.result()
        expected = sorted(decision.to_json() for decision in replay(sent))
        until(lambda: len(cluster.replayed()) >= len(expected), why=lambda: "events were lost")
        assert sorted(cluster.replayed()) == expected, "the export differs"
        assert run.heard() <= set(expected), "a departure has two decisions"
        notices = [each for each in replay(sent, notices=True) if each.market == "ward"]
        wanted = [each.to_dict() for each in notices]
        until(lambda: stored_notices(cluster.workers[0]) == wanted, why=lambda: "notices differ")
        heard = {text for tap in taps for text in tap.heard("/notices")}
        assert heard, "no notice was published"
        assert heard <= {each.to_json() for each in notices}, "a notice was changed"
    return len(sent), len(expected), len(notices), outages


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="a part of the faults' names")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        faults = [*SHORT, Drill.kill_the_input_leader, *PARTITIONS]
        faults = [f for f in faults if options.only in f.__name__] * options.rounds
        events, decisions, notices, outages = drill(Path(folder), faults, options.seed)
    print(f"{events:,} events, {decisions:,} decisions, {notices:,} notices: none lost or changed")
    for fault, times in outages.items():
        print(f"{fault}: all markets decided again after {min(times):.1f} to {max(times):.1f} s")
    slowest = max([0, *(t for fault in PARTITIONS for t in outages.get(fault.__name__, ()))])
    if slowest > PARTITION_TARGET_S:
        sys.exit(f"a partition stopped deciding for {slowest:.1f} s: over {PARTITION_TARGET_S} s")
