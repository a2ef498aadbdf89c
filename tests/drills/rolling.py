"""Restarts a cluster's workers in turn, behind a balancer that follows /readyz, under load."""

import argparse
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import httpx

from tests.support.cluster import Cluster
from tests.support.history import CLOSE, statuses, visits
from tests.support.probes import get
from tests.support.processes import until

CLIENTS = 6
# As a real balancer does, it goes on sending to a worker for a moment after the signal.
BALANCER_LAG_S = 0.2


def roll(folder, rounds):
    """The number of requests, and the longest one's seconds. None may fail, and none is retried."""
    enough, durations = threading.Event(), []

    def client(number):
        with httpx.Client(trust_env=False, timeout=60, headers={"Connection": "close"}) as http:

            def call(method, path, **options):
                urls, began = in_rotation, time.monotonic()
                answer = http.request(method, urls[len(durations) % len(urls)] + path, **options)
                durations.append(time.monotonic() - began)
                assert answer.status_code == 200, answer.text
                return answer.json()

            for turn in count():
                path, events = f"/markets/m{number}-{turn}", [*visits("m"), CLOSE]
                answer = call("POST", f"{path}/events", json=events)
                assert statuses(answer) == ["accepted"] * len(events)
                assert call("GET", f"{path}/decisions")["decisions"] == answer["decisions"]
                assert call("GET", f"/markets/m{number}-{turn // 2}")["status"] == "closed"
                if enough.is_set():
                    break
        return turn + 1

    with Cluster(folder) as cluster, ThreadPoolExecutor(CLIENTS) as pool:
        everyone = in_rotation = [worker.url for worker in cluster.workers]
        clients = [pool.submit(client, number) for number in range(CLIENTS)]
        try:
            for worker in cluster.workers * rounds:
                url = worker.url
                worker.popen.send_signal(signal.SIGTERM)
                time.sleep(BALANCER_LAG_S)
                in_rotation = [each for each in everyone if each != url]
                assert worker.wait() == 0, worker.log[-3000:]
                worker.start()
                until(lambda w=worker: get(w, "/readyz")[0] == 200)
                in_rotation = everyone
            cluster.settle()
        finally:
            enough.set()
        markets = sum(each.result() for each in clients)
        assert len(cluster.replayed()) == 2 * markets
        for worker in cluster.workers:
            assert not worker.errors_once_online(), worker.log[-3000:]
    return len(durations), max(durations)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--rounds", type=int, default=10)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as folder:
        requests, longest_s = roll(Path(folder), rounds)
    print(
        f"{3 * rounds} restarts, {requests:,} requests: none refused, the longest {longest_s:.1f} s"
    )
