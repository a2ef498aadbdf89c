"""What a question costs in a crowded market, against reading one agent's record."""

import json
import statistics

from tests.benchmarks import loads
from tests.benchmarks.measure import ENVIRONMENT, report, seconds
from tests.support.probes import peak_mb
from tests.support.swap_markets import opening
from tests.web.conftest import Web

ARRIVALS, LATEST = 30_000, "agent-29999"
QUESTIONS = {
    "a preview": f"/markets/bench/agents/{LATEST}/preview",
    "1,000 items": "/markets/bench/items",
    "one agent's decisions": "/markets/bench/decisions?agent=agent-0",
    "the page's poll": "/page/state?market=bench",
    "the page's view": "/page/markets/bench",
    "the page's search": "/page/search?text=T-999",
    "the page's chart": "/page/markets/bench/chart",
    "the page's items and line": "/page/markets/bench/board",
    "an explanation": "/markets/bench/agents/agent-0/explanation",
}


def questions(folder):
    events = [e for e in loads.market(ARRIVALS, 11_000) if e["at"] < loads.stamp(ARRIVALS)]
    for settle in ("alone", "together"):
        with Web(folder / settle, env=ENVIRONMENT) as web:
            web.post(opening(settle), "bench")
            for start in range(0, len(events), 1000):
                web.post(events[start : start + 1000], "bench").raise_for_status()
            present = web.http.get("/markets/bench").json()["present"]
            size_mb = len(json.dumps(events, separators=(",", ":"))) / 2**20
            print(f"{settle}: {present:,} present, {len(events):,} events, {size_mb:.0f} MB")
            _ask_all(web)


def _ask_all(web):
    def times_ms(path, rounds):
        return [1e3 * seconds(lambda: web.http.get(path).raise_for_status()) for _ in range(rounds)]

    record = statistics.median(times_ms(f"/markets/bench/agents/{LATEST}", 50))
    for name, path in QUESTIONS.items():
        before_mb = peak_mb(web)
        first, *later = times_ms(path, 4)
        usual, more_mb = statistics.median(later), peak_mb(web) - before_mb
        detail = f"{usual:,.0f} and {record:.1f} ms; first {first:,.0f} ms; {more_mb:.0f} MB more"
        report(f"{name} / a record", usual / record, detail=detail)


BENCHMARKS = [questions]
