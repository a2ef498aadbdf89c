"""Replay and the live rate, against the last release. Both have their core compiled."""

import shutil
import subprocess
import sys
from statistics import median

from tests.benchmarks import loads
from tests.benchmarks.live import arrays, backlog_rate
from tests.benchmarks.measure import ENVIRONMENT, OHM, on_one_core, report
from tests.benchmarks.replays import check_out
from tests.support.swap_markets import opening

RELEASE = "461a8a1"
ROUNDS = 9


def built(folder):
    check_out(RELEASE, source := folder / "source")
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    shutil.unpack_archive(next(folder.glob("*.whl")), folder / "release", "zip")
    return folder / "release"


def report_pairs(measure, ratios, detail=""):
    spread = f"pairs from {min(ratios):.2f} to {max(ratios):.2f}"
    report(f"{measure} / last release", median(ratios), at_least=0.95, detail=detail + spread)


def replay_pairs(folder, release):
    events = loads.market()
    for settle, mechanism in (
        ("alone", "sd-departure"),
        ("alone", "sd-safe"),
        ("together", "sd-safe"),
    ):
        log = loads.write(folder / "log.jsonl", [opening(settle, market="bench"), *events])
        ours = [*OHM, "replay", log, "-m", mechanism]
        commands = {"ours": ["env", *ours], "theirs": ["env", f"PYTHONPATH={release}", *ours]}
        times = [on_one_core(commands) for _ in range(ROUNDS)]
        report_pairs(f"replay, {mechanism} {settle}", [t["theirs"] / t["ours"] for t in times])


def live_pairs(folder, release):
    events = loads.market(20_000)
    sides = {"ours": ENVIRONMENT, "theirs": ENVIRONMENT | {"PYTHONPATH": str(release)}}
    for size in (1, 100):
        payloads, rates = arrays(events, size), {name: [] for name in sides}
        for number in range(ROUNDS):
            for name in sorted(sides, reverse=number % 2):  # each goes first in turn
                rates[name] += [backlog_rate("service", folder, payloads, len(events), sides[name])]
        ratios = [ours / theirs for ours, theirs in zip(*rates.values(), strict=True)]
        detail = "{:,.0f} and {:,.0f} events/s; ".format(*map(median, rates.values()))
        report_pairs(f"live, {size} a message", ratios, detail)


def last_release(folder):
    release = built(folder)
    replay_pairs(folder, release)
    live_pairs(folder, release)


BENCHMARKS = [last_release]
