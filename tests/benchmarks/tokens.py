"""What an access file of many tokens costs a post, against the one write token."""

import asyncio
import statistics

from tests.benchmarks import loads
from tests.benchmarks.live import arrays, posting_rate
from tests.benchmarks.measure import ENVIRONMENT, report
from tests.support.hosting import text_of, token_entry, write_access
from tests.support.probes import get
from tests.support.processes import Serve, free_port, until

TOKENS, CONNECTIONS = 1000, 32
# The machine's speed wanders within seconds, so the turns are short and many.
TURNS, POSTS_A_TURN = 200, 32


def tokens(folder):
    """Every token posts, and has limits that it never reaches. The services take turns."""
    names = [[f"t{n}" for n in range(k, TOKENS, CONNECTIONS)] for k in range(CONNECTIONS)]
    entries = [
        token_entry(name, [f"c{k}-*"], rate=1e6, max_markets=10)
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
        logs = {f"c{k}-ward": _bodies(f"c{k}-ward") for k in range(CONNECTIONS)}
        for turn in range(TURNS):
            markets = {x: log[turn * POSTS_A_TURN :][:POSTS_A_TURN] for x, log in logs.items()}
            for service in (many, one) if turn % 2 else (one, many):
                rates[service].append(_rate(service, holders[service], markets))
    low, ratio, high = statistics.quantiles(a / b for a, b in zip(*rates.values(), strict=True))
    detail = "{:,.0f} and {:,.0f} requests/s; ".format(*map(statistics.median, rates.values()))
    detail += f"half the pairs from {low:.2f} to {high:.2f}"
    report(f"posts with {TOKENS:,} tokens / the write token", ratio, at_least=0.95, detail=detail)


def _bodies(market):
    events = loads.market(TURNS * POSTS_A_TURN, 100, name=market, seed=market)
    return arrays([{"type": "open", "at": loads.stamp(0)}, *events], 1)


def _rate(service, holders, markets):
    texts = {market: [*map(text_of, own)] for market, own in zip(markets, holders, strict=True)}
    return asyncio.run(posting_rate(int(service.url.rpartition(":")[2]), markets, texts))


BENCHMARKS = [tokens]
