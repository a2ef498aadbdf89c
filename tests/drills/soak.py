"""`make soak`: markets open, close and are pruned without end. Memory and disk must level off.

The events come over MQTT, and one persistent subscriber to all decisions has left for good.
What is kept follows the rate, so the load keeps a steady one.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from statistics import mean

from tests.benchmarks import loads
from tests.support.brokers import Stock
from tests.support.cluster import Cluster, login
from tests.support.probes import files_in, memory_mb, metric
from tests.support.processes import Serve, free_port, until

OPEN_AT_ONCE, EVENTS_A_MARKET, EVENTS_A_MESSAGE = 50, 1000, 100
EVENTS_A_SECOND, MOST_AHEAD = 4000, 10_000
# The last quarter's mean may be so much above the second's.
LEVEL = 1.2


def messages_of_a_market(seed):
    events = loads.market(EVENTS_A_MARKET // 2 - 1, 20, loads.nearby(8), seed=seed)
    events = [{key: event[key] for key in event if key != "market"} for event in events]
    events = [{"type": "open", "clock": "event"}, *events, {"type": "close"}]
    starts = range(0, len(events), EVENTS_A_MESSAGE)
    return [json.dumps(events[n : n + EVENTS_A_MESSAGE]).encode() for n in starts]


def load(markets):
    """Each topic and payload. Every round opens some markets, and closes as many."""
    kinds = [messages_of_a_market(seed) for seed in range(20)]
    rounds = len(kinds[0])
    for first in range(0, markets + OPEN_AT_ONCE, OPEN_AT_ONCE // rounds):
        for n in range(max(0, first - OPEN_AT_ONCE), min(first, markets)):
            step = (first - 1 - n) // (OPEN_AT_ONCE // rounds)
            yield f"ohm/m{n}/events", kinds[n % len(kinds)][step]


def disk_mb(folder):
    total = 0
    for path in files_in(folder):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total / 2**20


def soak(folder, events, kept_s, *, is_cluster):
    """Returns each measure's samples, at even steps of the load."""
    options = ["--retain", kept_s, "--subscriber-backlog", kept_s]
    with ExitStack() as stack:
        if is_cluster:
            cluster = stack.enter_context(Cluster(folder, workers=2, arguments=options))
            services, port = cluster.workers, cluster.mqtt_ports[0]
            brokers = [node.popen.pid for node in cluster.nodes.values()]
        else:
            options += ["--mqtt-port", port := free_port()]
            services = [stack.enter_context(Serve(folder, *options, http="127.0.0.1:0")).online()]
            brokers = [int((folder / "broker/pid").read_text())]
        with Stock(port, "ohm/+/decisions", login=login("reader")):
            pass
        producer = stack.enter_context(Stock(port, login=login("producer")))

        def total(name):
            return sum(metric(service, name) for service in services)

        def decided():
            done = total('ohm_events_total{result="accepted"}')
            done += total('ohm_events_total{result="duplicate"}')
            return done - 2 * total("ohm_unsent_decisions")

        measures = {
            "the service's memory": lambda: sum(memory_mb(s.popen.pid) for s in services),
            "NATS's memory": lambda: sum(map(memory_mb, brokers)),
            "disk": lambda: disk_mb(folder),
        }
        samples, markets = {name: [] for name in measures}, events // EVENTS_A_MARKET
        due = time.monotonic()
        for sent, (topic, payload) in zip(count(0, EVENTS_A_MESSAGE), load(markets)):
            due = max(due, time.monotonic() - 5) + EVENTS_A_MESSAGE / EVENTS_A_SECOND
            time.sleep(max(0, due - time.monotonic()))
            producer.publish([payload], topic)
            if sent % (MOST_AHEAD // 2) == 0:
                until(
                    lambda n=sent: decided() > n - MOST_AHEAD, 120, lambda: services[0].log[-3000:]
                )
                for name, measure in measures.items():
                    samples[name].append(measure())
        until(lambda: decided() == events, 120, lambda: f"{decided()} of {events} were decided")
        until(lambda: total("ohm_markets_pruned_total") == markets, 120 + 2 * kept_s)
        assert total('ohm_events_total{result="rejected"}') == 0
        for service in services:
            if is_cluster:
                assert not service.errors_once_online(), service.log[-3000:]
            else:  # no election excuses an error at the start
                assert '"level": "error"' not in service.log, service.log[-3000:]
    return samples


def quarters(samples):
    size = len(samples) // 4
    return [samples[n * size : (n + 1) * size] for n in range(4)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--events", type=int, default=5_000_000)
    parser.add_argument("--kept", type=int, default=20, help="seconds")
    parser.add_argument("--only", choices=["single", "cluster"])
    options, growing = parser.parse_args(), []
    for where in [options.only] if options.only else ["single", "cluster"]:
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            found = soak(Path(folder), options.events, options.kept, is_cluster=where == "cluster")
        print(f"{where}: {options.events:,} events in {time.monotonic() - began:.0f} s", flush=True)
        for name, samples in found.items():
            means = [mean(part) for part in quarters(samples)]
            shown = ", ".join(f"{each:.0f}" for each in means)
            print(f"  {name}, mean MB by quarter: {shown}; peak {max(samples):.0f}", flush=True)
            growing += [f"{where}: {name}"] * (means[3] > LEVEL * means[1])
    if growing:
        sys.exit(f"not level: {'; '.join(growing)}")
