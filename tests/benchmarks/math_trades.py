"""`solve` on math trades, against FastTradeMaximizer and an independent solver."""

import shutil
import subprocess
import sys

from tests.benchmarks.measure import ENVIRONMENT, OHM, on_one_core, report
from tests.support.math_trades import MathTrade, realistic_trade, totals_of
from tests.support.processes import SHARED

PEER = SHARED / "peers" / "FastTradeMaximizer" / "main.cpp"
BRAZIL = SHARED / "data" / "wants-brazil.txt"
# A child's peak starts at its parent's size, so a small process launches it.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def solving(path):
    return [*OHM, "solve", path, "--format", "trade-loops"]


def solved(path):
    """The report's totals, and whether every aim is proved."""
    done = subprocess.run(
        solving(path), capture_output=True, text=True, check=True, env=ENVIRONMENT
    )
    aims = done.stderr.splitlines()[-1].split(", ")
    return totals_of(done.stdout), all(aim.endswith("(proved best)") for aim in aims)


def report_users(name, path, at_least):
    totals, is_proved = solved(path)
    detail = f"{totals['Num trades']:,} trades, {'proved' if is_proved else 'NOT PROVED'}"
    report(f"users trading, {name}", totals["Users trading"], at_least=at_least, detail=detail)
    return totals


def math_trade_race(folder):
    if not (PEER.exists() and shutil.which("g++")):
        return print(f"skipped: it needs g++ and {PEER}")
    peer, theirs = folder / "peer", folder / "theirs.txt"
    subprocess.run(["g++", "-O2", "-std=c++17", "-w", PEER, "-o", peer], check=True)
    for copies, share in ((1, 1), (2, 0.5), (4, 0.5)):
        (path := folder / f"wants-{copies}.txt").write_text(realistic_trade(1, copies=copies))
        name = f"{3000 * copies:,} items"
        megabytes = (
            int(subprocess.check_output([sys.executable, "-c", PEAK, *solving(path)])) / 1024
        )
        report(f"memory in MB, {name}", megabytes, at_most=200 if copies == 1 else None)
        racing = ["sh", "-c", 'exec "$0" < "$1" > "$2"', peer, path, theirs]
        times = on_one_core({"ours": solving(path), "peer": racing})
        detail = f"{times['ours']:.2f} s against {times['peer']:.2f} s"
        ratio = times["ours"] / times["peer"]
        report(f"time / FastTradeMaximizer's, {name}", ratio, at_most=share, detail=detail)
        rival = totals_of(theirs.read_text())
        assert report_users(name, path, rival["Best metric"])["Num trades"] == rival["Num trades"]
    return None


def math_trade_aims(folder):
    texts = {"3,000 items": realistic_trade(1)}
    if BRAZIL.exists():
        assert report_users("Brazil", BRAZIL, 78)["Num trades"] == 196
        texts["Brazil"] = BRAZIL.read_text("utf-8")
    for name, text in texts.items():
        (path := folder / "linear.txt").write_text(f"#! LINEAR-PRIORITIES\n{text}", "utf-8")
        trade, cost = MathTrade(text), solved(path)[0]["Total cost"]
        least = trade.least_cost(trade.costs("LINEAR"))
        measure = f"total cost / the least, LINEAR-PRIORITIES, {name}"
        report(measure, cost / least, at_most=1, detail=f"{cost:,} against {least:,}")


BENCHMARKS = [math_trade_race, math_trade_aims]
