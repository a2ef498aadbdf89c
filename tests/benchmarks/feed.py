"""The feed's next page, with 10,000 markets against 100."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from tests.benchmarks.measure import best_of, report
from tests.support.feed import read_feed
from tests.support.history import post
from tests.support.hosting import bearer, token_entry, write_access
from tests.support.markets import arrival, departure
from tests.web.conftest import Web

SIZES = FEW, MANY = 100, 10_000
NEW = 100
READERS = {"every market": "all", "a tenant's markets": "acme"}


def visit(client, name, market):
    post(client, market, [arrival(name), departure(name)])


def prepared(client, size):
    """For each kind of page, what reads it. The tenant has a tenth of the markets."""
    client.headers.update(bearer("all"))
    markets = [f"{'acme' if n < size // 10 else 'other'}-{n}" for n in range(size)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(partial(visit, client, "first"), markets))
    ends = {who: read_feed(client, headers=bearer(who))[1] for who in READERS.values()}
    for n in range(NEW):
        visit(client, n, markets[n * size // NEW])

    def page(who, after, expected):
        answer = client.get("/notices", params={"after": after}, headers=bearer(who))
        assert len(answer.json()["notices"]) == expected

    pages = {}
    for whose, who in READERS.items():
        notices, last = read_feed(client, ends[who], headers=bearer(who))
        pages[f"{len(notices)} notices of {whose}"] = partial(page, who, ends[who], len(notices))
        pages[f"nothing new in {whose}"] = partial(page, who, last, 0)
    return pages


def feed(folder):
    access = write_access(folder, token_entry("all", ["*"]), token_entry("acme"))
    with ExitStack() as stack:
        pages = {}
        for size in SIZES:
            service = Web(folder / str(size), "--access", access, "--no-require-open")
            pages[size] = prepared(stack.enter_context(service).http, size)
        for kind in pages[FEW]:
            times = best_of(200, {size: pages[size][kind] for size in SIZES})
            detail = f"{times[MANY] * 1000:.2f} and {times[FEW] * 1000:.2f} ms"
            report(
                f"{kind}, {MANY:,} / {FEW}", times[MANY] / times[FEW], at_most=1.2, detail=detail
            )


BENCHMARKS = [feed]
