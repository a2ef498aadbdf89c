"""Benchmarks of webhooks: a real service, and a receiver in a process of its own."""

import asyncio
import json
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import aiohttp

from tests.benchmarks.measure import ENVIRONMENT, report, seconds
from tests.support.hosting import bearer, token_entry, webhook_entry, write_access
from tests.support.markets import arrival, departure
from tests.support.probes import get
from tests.support.processes import Process, Serve, free_port, is_listening, until

MARKETS, RATE, SECONDS = 100, 1000, 20


@contextmanager
def receiving(port):
    """Gives a function that counts the notices which have come in order."""
    with Process(sys.executable, Path(__file__).with_name("receiver.py"), port):
        until(lambda: is_listening(port))
        yield lambda: int(get(SimpleNamespace(url=f"127.0.0.1:{port}"), "/")[1])


def hosting(parent, port, *more):
    folder = Path(tempfile.mkdtemp(dir=parent))
    hook = webhook_entry("acme", f"http://127.0.0.1:{port}/")
    options = "--broker", "off", "--access", write_access(folder, token_entry("acme"), hook, *more)
    return Serve(folder / "data", *options, http="127.0.0.1:0", env=ENVIRONMENT)


async def post_notices(service, a_post, period_s):
    """Each market gets a post every `period_s`, which makes `a_post` notices. Gives their rate."""

    async def post_all(number):
        url = f"{service.url}/markets/acme-{number}/events"
        for turn, first in enumerate(range(0, RATE * SECONDS // MARKETS, a_post)):
            await asyncio.sleep(start + (turn + number / MARKETS) * period_s - time.perf_counter())
            stays = [make(n) for n in range(first, first + a_post) for make in (arrival, departure)]
            body = json.dumps([{"type": "open"}] * (not first) + stays)
            async with http.post(url, data=body) as answer:
                await answer.read()

    headers = bearer("acme") | {"Content-Type": "application/json"}
    async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as http:
        start = time.perf_counter()
        await asyncio.gather(*map(post_all, range(MARKETS)))
        return RATE * SECONDS / (time.perf_counter() - start)


def wait_for_all(count):
    until(lambda: count() == RATE * SECONDS, 120)


def webhook_keeps_up(folder):
    """Each notice has a post of its own, which is the most work that it can take."""
    nobody = f"http://127.0.0.1:{free_port()}/"
    neighbours = {
        "alone": [],
        "beside a dead and 1,000 idle": [
            webhook_entry("dead", nobody, ["*"]),
            *(webhook_entry(f"idle{n}", nobody) for n in range(1000)),
        ],
    }
    for shape, others in neighbours.items():
        with receiving(port := free_port()) as count, hosting(folder, port, *others) as service:
            until(lambda service=service: get(service, "/readyz")[0] == 200)
            rate = asyncio.run(post_notices(service, 1, MARKETS / RATE))
            behind = RATE * SECONDS - count()
            late_s = seconds(lambda count=count: wait_for_all(count))
        share = SECONDS / (RATE * SECONDS / rate + late_s)
        detail = f"{rate:,.0f} made a second; {behind:,} were yet to come at the last"
        report(f"webhook / {RATE:,} notices a second, {shape}", share, at_least=0.98, detail=detail)


def webhook_backlog(folder):
    """The receiver is down while they are made, and a restart cuts the waits short."""
    with hosting(folder, port := free_port()) as service:
        until(lambda: get(service, "/readyz")[0] == 200)
        asyncio.run(post_notices(service, 50, 0))
        service.stop()
        with receiving(port) as count:
            service.start()
            first = until(count)
            rate = (RATE * SECONDS - first) / seconds(lambda: wait_for_all(count))
    detail = f"{rate:,.0f} a second over {MARKETS} markets"
    report(f"a webhook's backlog / {RATE:,} a second", rate / RATE, at_least=1, detail=detail)


BENCHMARKS = [webhook_keeps_up, webhook_backlog]
