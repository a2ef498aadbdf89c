"""Benchmarks of the service: real processes, a real broker, and a journal that is synced."""

import asyncio
import gc
import json
import re
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path

import aiomqtt
import httpx

from ohm_stream import Service
from tests.benchmarks import loads
from tests.benchmarks.measure import ENVIRONMENT, best_of, report, seconds
from tests.support.brokers import Deployment, Stock
from tests.support.cluster import Cluster, login
from tests.support.hosting import text_of, token_entry, write_access
from tests.support.markets import arrival, departure
from tests.support.probes import metric, peak_mb
from tests.support.processes import Mosquitto, Process, Serve, free_port, is_listening, until
from tests.support.readers import readers
from tests.web.conftest import Web

BARE = [sys.executable, Path(__file__).with_name("bare.py")]
ROUNDS = 3


def arrays(events, size):
    parts = (events[n : n + size] for n in range(0, len(events), size))
    return [json.dumps(part if size > 1 else part[0]).encode() for part in parts]


@contextmanager
def answering(who, parent, env=ENVIRONMENT):
    """A new Mosquitto, with the service or the bare loop on it."""
    folder = Path(tempfile.mkdtemp(dir=parent))
    with Mosquitto(folder, "allow_anonymous true\nmax_inflight_messages 1000") as broker:
        options = ["--broker", broker.url, "--clock", "event"]
        process = Process(*BARE, "mqtt", broker.port, env=ENVIRONMENT)
        if who == "service":
            process = Serve(folder / "data", *options, env=env)
        with process:
            process.wait_for('"event": "online"')
            yield broker, process


def backlog_rate(who, folder, payloads, events, env=ENVIRONMENT):
    """Events a second, from waking it up to a subscriber's last decision."""
    with answering(who, folder, env) as (broker, process), Stock(broker.port) as producer:
        call = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "ohm/+/decisions"]
        with subprocess.Popen([*call, "-C", str(events // 2)], stdout=subprocess.DEVNULL) as reader:
            process.popen.send_signal(signal.SIGSTOP)
            producer.publish(payloads, "ohm/bench/events")
            time.sleep(0.2)
            process.popen.send_signal(signal.SIGCONT)
            return events / seconds(lambda: reader.wait(300))


def live_rate(folder):
    events = loads.market(20_000)
    for size, target in ((1, 2), (100, 3.5)):
        payloads = arrays(events, size)
        rates = [
            [backlog_rate(who, folder, payloads, len(events)) for who in ("service", "bare")]
            for _ in range(ROUNDS)
        ]
        ours, bare = map(max, zip(*rates, strict=True))
        detail = f"{ours:,.0f} and {bare:,.0f} events/s"
        report(f"live / bare loop, {size} a message", ours / bare, at_least=target, detail=detail)


async def latencies_ms(port, events, **login):
    no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    sent, waits, payloads = {}, [], arrays(events, 1)

    async def listen():
        async for message in client.messages:
            waits.append(1e3 * (time.perf_counter() - sent[json.loads(message.payload)["agent"]]))
            if len(waits) == departures:
                return

    departures = sum(event["type"] == "departure" for event in events)
    async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay, **login) as client:
        await client.subscribe("ohm/+/decisions")
        listening, start = asyncio.create_task(listen()), time.perf_counter()
        for number, (event, payload) in enumerate(zip(events, payloads, strict=True)):
            await asyncio.sleep(start + number / 500 - time.perf_counter())
            sent[event["agent"]] = time.perf_counter()
            await client.publish("ohm/bench/events", payload, qos=1)
        await asyncio.wait_for(listening, 60)
    return sorted(waits)


def latency(folder):
    events, p99 = loads.market(6000)[:8000], {"service": [], "bare": []}
    gc.collect()
    gc.freeze()  # or this process's own pauses are measured
    for who in [*p99] * 5:
        with answering(who, folder) as (broker, _):
            waits = asyncio.run(latencies_ms(broker.port, events))
        p99[who].append(waits[len(waits) * 99 // 100])
    ours, bare = map(min, p99.values())
    detail = f"{ours:.1f} and {bare:.1f} ms"
    report("p99 at 500 events/s, ms over the bare loop's", ours - bare, at_most=3, detail=detail)


def gate_cost(folder):
    """The embedded broker with `--access` and without."""
    events, access = loads.market(2000), write_access(folder, token_entry("all", ["*"]))
    payloads, token = arrays([event | {"market": "rate"} for event in events], 1), text_of("all")

    def measure(*flags):
        data, port = Path(tempfile.mkdtemp(dir=folder)), free_port()
        with Serve(data, "--mqtt-port", port, "--clock", "event", *flags) as service:
            service.online()
            waits = asyncio.run(latencies_ms(port, events[:1000], username=token))
            with Stock(port, "ohm/+/decisions", login=[token], qos=0) as client:
                start = time.perf_counter()
                client.publish(payloads, "ohm/rate/events")
                client.decisions(len(events) // 2)
                return statistics.median(waits), len(events) / (time.perf_counter() - start)

    runs = [(measure("--access", access, "--no-require-open"), measure()) for _ in range(ROUNDS)]
    (gated_ms, gated), (open_ms, opened) = (
        (min(ms for ms, _ in each), max(rate for _, rate in each))
        for each in zip(*runs, strict=True)
    )
    detail = f"{gated:,.0f} and {opened:,.0f} events/s"
    report("embedded broker, with --access / without", gated / opened, detail=detail)
    detail = f"{gated_ms:.1f} and {open_ms:.1f} ms"
    report("median at 500 events/s, ms that --access adds", gated_ms - open_ms, detail=detail)


async def posting_rate(port, markets, tokens=None):
    """`tokens` gives, for a market, those that its posts take in turn."""

    async def post_all(market, bodies):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        head = f"POST /markets/{market}/events HTTP/1.1\r\nHost: localhost\r\n"
        head += "Content-Type: application/json\r\n"
        bearers = (
            [f"Authorization: Bearer {each}\r\n" for each in tokens[market]] if tokens else [""]
        )
        for body, bearer in zip(bodies, cycle(bearers)):
            writer.write(f"{head}{bearer}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            answer = await reader.readuntil(b"\r\n\r\n")
            assert answer.startswith(b"HTTP/1.1 200"), answer
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", answer)[1]))
        writer.close()

    start = time.perf_counter()
    await asyncio.gather(*(post_all(*pair) for pair in markets.items()))
    return sum(map(len, markets.values())) / (time.perf_counter() - start)


def http_rate(folder):
    markets = {f"m{n}": arrays(loads.market(300, 100, name=f"m{n}", seed=n), 1) for n in range(32)}
    rates = {"service": [], "bare": []}
    for number, who in enumerate([*rates] * ROUNDS):
        port, options = free_port(), ["--broker", "off", "--clock", "event"]
        process = Process(*BARE, "http", port, env=ENVIRONMENT)
        if who == "service":
            process = Serve(folder / str(number), *options, http=port, env=ENVIRONMENT)
        with process:
            process.wait_for("recovered" if who == "service" else "running on")
            until(lambda port=port: is_listening(port))
            rates[who].append(asyncio.run(posting_rate(port, markets)))
    ours, bare = map(max, rates.values())
    detail = f"{ours:,.0f} and {bare:,.0f} requests/s"
    report("HTTP / empty route, 32 connections", ours / bare, at_least=0.6, detail=detail)


def waits_beside(live, send, slow_markets, leavers):
    """A small market's waits for a decision, until the slow ones have published all of theirs."""
    waits = []
    with Stock(live.port, "ohm/small/decisions") as small:
        for market in slow_markets:
            send(market, {"type": "close"})
        while len(live.tap.heard("/max-trades")) < leavers:
            asked, name = time.perf_counter(), len(waits)
            send("small", [arrival(name), departure(name)])
            while len(small.messages) == len(waits):
                time.sleep(0.005)
            waits.append(time.perf_counter() - asked)
            time.sleep(0.05)
    return waits


def slow_neighbour(folder):
    """Crowded markets close under the shadow `max-trades`, which takes seconds."""

    def post(market, events):
        http.post(f"/markets/{market}/events", json=events).raise_for_status()

    def send(market, events):
        if way == "HTTP":
            posters.submit(post, market, events)
        else:
            live.tap.publish([events], f"ohm/{market}/events")

    ways = ("HTTP", 1, 6000), ("mosquitto", 1, 6000), ("embedded", 1, 6000), ("mosquitto", 4, 3000)
    for way, count, size in ways:
        kind, own = way.replace("HTTP", "mosquitto"), Path(tempfile.mkdtemp(dir=folder))
        slow_markets = [f"slow-{n}" for n in range(count)]
        with (
            Deployment(kind, own, http="127.0.0.1:0", env=ENVIRONMENT) as live,
            httpx.Client(base_url=live.service.url, trust_env=False, timeout=300) as http,
            ThreadPoolExecutor() as posters,
        ):
            for name in slow_markets:
                post(name, {"type": "open", "clock": "event", "shadows": ["max-trades"]})
                log = loads.market(size, 10**6, loads.nearby(200), name)
                for payload in arrays([event for event in log if "item" in event], 200):
                    post(name, json.loads(payload))
            start = time.perf_counter()
            longest_s = max(waits_beside(live, send, slow_markets, count * size))
            detail = f"the slow took {time.perf_counter() - start:.1f} s to decide and publish"
        report(f"longest wait beside {count} slow, {way}, s", longest_s, at_most=1, detail=detail)


def readers_cost(folder):
    """Each post makes a decision, which every reader of its market is owed."""

    def post_ms(http, names):
        def post(name):
            events = [arrival(name), departure(name)]
            return 1e3 * seconds(lambda: http.post("/markets/m/events", json=events).read())

        return statistics.mean(map(post, names))

    shapes = {
        "waiting on the market": lambda n: "/markets/m/decisions?after=400",
        "stalled on it": lambda n: f"/markets/m/decisions?after={n % 200}",
        "waiting on a market each": lambda n: f"/markets/m{n}/decisions",
    }
    for number, (shape, path) in enumerate(shapes.items()):
        with Web(folder / str(number), env=ENVIRONMENT) as web:
            for start in range(0, 400, 50):
                names = range(start, start + 50)
                web.post([*(arrival(n, meta="x" * 15_000) for n in names), *map(departure, names)])
            alone, before_mb = post_ms(web.http, range(1000, 1500)), peak_mb(web)
            with readers(web, [*map(path, range(1000))]):
                crowded = post_ms(web.http, range(2000, 3000))
                detail = f"{crowded:.1f} and {alone:.1f} ms; {peak_mb(web) - before_mb:.0f} MB more"
        report(
            f"a post, with 1,000 readers {shape} / none", crowded / alone, at_most=3, detail=detail
        )


def recovery(folder):
    async def fill(data, events):
        async with Service(data, clock="event") as service:
            for payload in arrays(events, 500):
                await service.submit("bench", payload)

    def restart(data):
        with Serve(data, "--broker", "off", env=ENVIRONMENT) as service:
            service.wait_for("recovered")

    events, sizes = loads.market(505_000), (100_000, 1_000_000)
    for size in sizes:
        asyncio.run(fill(folder / str(size), events[:size]))
    short, long = best_of(5, {n: lambda n=n: restart(folder / str(n)) for n in sizes}).values()
    disk = (folder / "1000000/journal.sqlite").stat().st_size / 1e6
    detail = f"{short:.2f} and {long:.2f} s; {disk:.0f} bytes of journal an event"
    report("restart after 1,000,000 / 100,000 events", long / short, at_most=2, detail=detail)


def serve_memory(folder):
    arrivals = [e for e in loads.market(20, 20, loads.nearby(8), "NAME") if "item" in e]

    async def held(last):
        marks, text = [], json.dumps([*arrivals, {"type": last}]).replace("item-", "NAME-")
        async with Service(folder / last, clock="event") as service:
            for numbers in (range(1000), range(1000, 3000)):
                for n in numbers:
                    await service.submit(f"m{n}", text.replace("NAME", f"m{n}"))
                gc.collect()
                marks.append(tracemalloc.get_traced_memory()[0])
        return (marks[1] - marks[0]) / 2000

    tracemalloc.start()
    report("bytes per closed market in serve", asyncio.run(held("close")))
    report("bytes per open market of 20 in serve", asyncio.run(held("tick")), at_most=18_000)
    tracemalloc.stop()


def cluster_rate(folder):
    def total(name):
        return sum(metric(worker, name) for worker in cluster.workers)

    for workers, count in ((1, 1), (1, 24), (2, 24)):
        markets = {f"m{n}": loads.market(12_000 // count, 100, name=f"m{n}") for n in range(count)}
        with (
            Cluster(Path(tempfile.mkdtemp(dir=folder)), workers) as cluster,
            Stock(cluster.mqtt_ports, login=login("producer")) as producer,
        ):
            payloads = {
                m: arrays([{"type": "open", "clock": "event"}, *e], 100) for m, e in markets.items()
            }
            start = time.perf_counter()
            for market, own in payloads.items():
                producer.publish(own, f"ohm/{market}/events")
            until(lambda n=count: total('ohm_events_total{result="accepted"}') == 24_000 + n, 300)
            stored = 24_000 / (time.perf_counter() - start)
            until(lambda: total("ohm_unsent_decisions") == 0, 300)
            published = 24_000 / (time.perf_counter() - start)
        detail = f"{published:,.0f} with every decision published"
        report(
            f"cluster, events/s stored, workers: {workers}, markets: {count}", stored, detail=detail
        )


BENCHMARKS = [
    live_rate,
    latency,
    gate_cost,
    http_rate,
    slow_neighbour,
    readers_cost,
    recovery,
    serve_memory,
    cluster_rate,
]
