"""What an access file of many tokens costs a post, against the one write token."""

import asyncio
import statistics

from tests.benchmarks import loads
from tests.benchmarks.live import arrays, posting_rate
from tests.benchmarks.measure import ENVIRONMENT, report
from tests.support.hosting import text_of, token_entry, write_access
from tests.support.probes import get
from tests.support.processes import Serve, free_port, until

TOKENS, CONNECTIONS, ROUNDS = 1000, 32, 31


def tokens(folder):
    """Every token posts, and has limits that it never reaches. The services take turns."""
    names = [[f"t{n}" for n in range(k, TOKENS, CONNECTIONS)] for k in range(CONNECTIONS)]
    entries = [
        token_entry(name, [f"c{k}-*"], rate=1e6, max_markets=ROUNDS)
        for k, own in enumerate(names)
        for name in own
    ]

    def serve(name, *flags):
        options = ["--broker", "off", "--clock", "event", *flags]
        return Serve(folder / name, *options, http=free_port(), env=ENVIRONMENT)

    with (
        serve("many", "--access", write_access(folder, *entries)) as many,
        serve("one", "--write-token", text_of("one")) as one,
    ):
        until(lambda: get(many, "/readyz")[0] == get(one, "/readyz")[0] == 200)
        rates, holders = {many: [], one: []}, {many: names, one: [["one"]] * CONNECTIONS}
        for number in range(ROUNDS):
            for service in (many, one) if number % 2 else (one, many):
                rates[service].append(_rate(service, holders[service], number))
    low, ratio, high = statistics.quantiles(a / b for a, b in zip(*rates.values(), strict=True))
    detail = "{:,.0f} and {:,.0f} requests/s; ".format(*map(statistics.median, rates.values()))
    detail += f"half the pairs from {low:.2f} to {high:.2f}"
    report(f"posts with {TOKENS:,} tokens / the write token", ratio, at_least=0.95, detail=detail)


def _rate(service, holders, number):
    texts = {f"c{k}-{number}": [*map(text_of, own)] for k, own in enumerate(holders)}
    opening = {"type": "open", "at": loads.stamp(0)}
    markets = {x: arrays([opening, *loads.market(300, 100, name=x, seed=x)], 1) for x in texts}
    return asyncio.run(posting_rate(int(service.url.rpartition(":")[2]), markets, texts))


BENCHMARKS = [tokens]
