"""`make soak`: boards never close, and forget their past. Memory and disk must stay level.

The events come over MQTT. What is kept between checkpoints follows their rate, so that is steady,
unless the service falls behind.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import mean

from tests.support.brokers import Stock
from tests.support.cluster import Cluster, login
from tests.support.probes import files_in, get, memory_mb, metrics, unnamed_files_mb
from tests.support.processes import Serve, free_port, until
from tests.support.rota import EVENTS_A_PROPOSAL, EVENTS_A_WATCH, WATCH_S, opening, watch

BOARDS = [f"ward-{n:02}" for n in range(50)]
MOST_AHEAD = 5000
# The last quarter's mean may be so much above the second's.
LEVEL = 1.03
MUST_HAPPEN = {
    "decided": "ohm_decisions_total",
    "confirmed": "ohm_swaps_total",
    "declined": 'ohm_proposals_fallen_total{cause="declined"}',
    "lapsed": 'ohm_proposals_fallen_total{cause="lapsed"}',
    "cut": "ohm_cuts_total",
}


def disk_mb(folder):
    total = 0
    for path in files_in(folder):
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total / 2**20


class Soak(ExitStack):
    def __init__(self, folder, *, is_cluster):
        super().__init__()
        self.folder, self.is_cluster = folder, is_cluster
        # For each measure, the samples of each quarter.
        self.samples = defaultdict(lambda: [[], [], [], []])

    def start(self):
        if self.is_cluster:
            cluster = self.enter_context(Cluster(self.folder, workers=2))
            self.services, port = cluster.workers, cluster.mqtt_ports[0]
            self.brokers = [node.popen.pid for node in cluster.nodes.values()]
        else:
            options = ["--mqtt-port", port := free_port()]
            service = self.enter_context(Serve(self.folder, *options, http="127.0.0.1:0"))
            self.services = [service.online()]
            self.brokers = [int((self.folder / "broker/pid").read_text())]
        self.producer = self.enter_context(Stock(port, login=login("producer")))

    def totals(self):
        found = defaultdict(float)
        for line in "".join(map(metrics, self.services)).splitlines():
            if line.startswith("ohm_"):
                name, _, value = line.rpartition(" ")
                for each in {name, name.partition("{")[0]}:
                    found[each] += float(value)
        assert not found['ohm_events_total{result="rejected"}'], self.log()
        return found

    def taken(self):
        """Counted by their proposals, since the service adds events of its own."""
        found = self.totals()
        return found["ohm_proposals_total"] * EVENTS_A_PROPOSAL - found["ohm_unsent_decisions"]

    def log(self):
        return "\n".join(service.log[-3000:] for service in self.services)

    def sample(self, quarter):
        pids = [service.popen.pid for service in self.services]
        for name, value in {
            "the service's memory": sum(map(memory_mb, pids)),
            "NATS's memory": sum(map(memory_mb, self.brokers)),
            "disk": disk_mb(self.folder) + sum(map(unnamed_files_mb, pids)),
        }.items():
            self.samples[name][quarter].append(value)

    def send(self, watches, keep, rate):
        for board in BOARDS:
            self.producer.publish([opening(keep)], f"ohm/{board}/events")
        due = sample_at = time.monotonic()
        sent = known_taken = 0
        for number in range(watches):
            for place, board in enumerate(BOARDS):
                due = max(due, time.monotonic() - 1) + EVENTS_A_WATCH / rate
                time.sleep(max(0, due - time.monotonic()))
                # Each board's day begins at another time, so that they are not all cut at once.
                payload = watch(number, place * 4 * WATCH_S // len(BOARDS))
                self.producer.client.publish(f"ohm/{board}/events", payload, 1)
                sent += EVENTS_A_WATCH
                if sent > known_taken + MOST_AHEAD:
                    known_taken = self.wait_for(sent - MOST_AHEAD // 2)
                if time.monotonic() > sample_at:
                    self.sample(4 * number // watches)
                    sample_at = time.monotonic() + 0.5
        self.wait_for(sent)

    def wait_for(self, events):
        return until(lambda: (taken := self.taken()) >= events and taken, 120, self.log)

    def uncut(self):
        boards = [json.loads(get(self.services[0], f"/markets/{name}")[1]) for name in BOARDS]
        return [x["market"] for x in boards if 2 * x.get("first_seq", 0) <= x["departures"]]

    def faults(self):
        totals = self.totals()
        print("  " + ", ".join(f"{totals[x]:,.0f} {what}" for what, x in MUST_HAPPEN.items()))
        yield from (f"nothing was {what}" for what, x in MUST_HAPPEN.items() if not totals[x])
        with suppress(AssertionError):
            until(lambda: not self.uncut())
        yield from (f"most of {board} was not cut" for board in self.uncut())
        for service in self.services:
            # In a cluster, an election excuses an error at the start.
            lines = service.errors_once_online() if self.is_cluster else service.lines
            yield from (line.strip() for line in lines if '"level": "error"' in line)
        for name, quarters in self.samples.items():
            means = [*map(mean, quarters)]
            shown, rise = ", ".join(f"{each:.1f}" for each in means), means[3] / means[1]
            peak = max(map(max, quarters))
            print(f"  {name}, mean MB by quarter: {shown} ({rise - 1:+.1%}); peak {peak:.0f}")
            if rise > LEVEL:
                yield f"{name} is not level"


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--events", type=int, default=5_000_000)
    parser.add_argument("--rate", type=int, default=2500, help="the most events a second")
    parser.add_argument("--keep", default="10d", help="a board has 400 events a day")
    parser.add_argument("--only", choices=["single", "cluster"])
    options, faults = parser.parse_args(), []
    watches = -(-options.events // (len(BOARDS) * EVENTS_A_WATCH))
    events = watches * len(BOARDS) * EVENTS_A_WATCH
    for where in [options.only] if options.only else ["single", "cluster"]:
        with (
            tempfile.TemporaryDirectory() as folder,
            Soak(Path(folder), is_cluster=where == "cluster") as soak,
        ):
            soak.start()
            began = time.monotonic()
            soak.send(watches, options.keep, options.rate)
            seconds = time.monotonic() - began
            print(
                f"{where}: {events:,} events in {seconds:.0f} s, {events / seconds:,.0f} a second"
            )
            faults += [f"{where}: {fault}" for fault in soak.faults()]
            sys.stdout.flush()
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
