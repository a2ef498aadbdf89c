"""Whole runs of `replay`, against the floor, a peer and the first release."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from tests.benchmarks import loads
from tests.benchmarks.measure import OHM, best_of, on_one_core, report, run
from tests.support.processes import ROOT
from tests.support.swap_markets import opening

FLOOR = [sys.executable, Path(__file__).with_name("floor.py")]
BYTEWAX = [ROOT / ".venv/bytewax/bin/python", Path(__file__).with_name("bytewax_flow.py")]
RELEASE = "0bad5b3"
SHARES = {"sd-safe": 0.5, "sd-dynamic": 0.45}
ROUNDS = 12


def times_of(commands, rounds=ROUNDS):
    return best_of(rounds, {name: partial(run, *command) for name, command in commands.items()})


def replays(log, mechanisms, source=None):
    """`source` is a folder with the package in it, which then runs interpreted."""
    ohm = ["env", f"PYTHONPATH={source}", *OHM] if source else OHM
    return {name: [*ohm, "replay", log, "-m", spec] for name, spec in mechanisms.items()}


def peer(log):
    try:
        subprocess.run([BYTEWAX[0], "-c", "import bytewax"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        print("Bytewax did not install, so the floor alone is compared")
        return {}
    return {"Bytewax": [*BYTEWAX, log]}


def whole_replay(folder):
    events = loads.market()
    log = loads.write(folder / "usual.jsonl", events)
    commands = replays(log, loads.MECHANISMS)
    for settle in ("together", "at-once"):
        opened = loads.write(folder / settle, [opening(settle, market="bench"), *events])
        commands[f"sd-safe {settle}"] = [*OHM, "replay", opened]
    times = times_of({"floor": [*FLOOR, log], **peer(log), **commands})
    for name in commands:
        target = SHARES.get(name.split()[0], 0.9)
        detail = f"{len(events) / times[name]:,.0f} events/s; floor {times['floor']:.2f} s"
        report(
            f"replay / floor, {name}", times["floor"] / times[name], at_least=target, detail=detail
        )
    if theirs := times.get("Bytewax"):
        for name in ("sd-departure", "sd-safe"):
            detail = f"Bytewax {theirs:.2f} s"
            report(f"replay / Bytewax, {name}", theirs / times[name], at_least=1, detail=detail)


def check_out(commit, folder):
    archive = folder.with_suffix(".tar")
    subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder)


def interpreted(folder):
    log = loads.write(folder / "usual.jsonl", loads.market())
    check_out(RELEASE, folder / "release")
    old = {name: spec for name, spec in loads.MECHANISMS.items() if "chain" not in name}
    today, released = replays(log, old, ROOT), replays(log, old, folder / "release")
    times, compiled = times_of({"floor": [*FLOOR, log], **today}), replays(log, old)
    for name in old:
        target = 0.22 if name == "sd-safe" else None
        report(f"interpreted / floor, {name}", times["floor"] / times[name], at_least=target)
        cpu = on_one_core({"today": today[name], "then": released[name], "built": compiled[name]})
        report(f"interpreted / released, {name}", cpu["then"] / cpu["today"], at_least=1)
        report(f"compiled / interpreted, {name}", cpu["today"] / cpu["built"])


def chains(folder):
    """In the last shape, one walk meets 10,000 dead ends, and must not reread a list for each."""
    dead_ends = [{"type": "arrival", "agent": f"a{k}", "ranking": []} for k in range(10_000)]
    dead_ends[0]["ranking"] = [f"a{k}" for k in range(1, 10_000)]
    dead_ends[1]["ranking"] = dead_ends[0]["ranking"][1:]
    shapes = {
        "usual": loads.market(),
        "rankings of 1,000": loads.market(4000, choose=loads.nearby(1000)),
        "tags only": loads.market(30_000, 10_000, loads.tags_only),
        "dead ends": [*dead_ends, {"type": "close"}],
    }
    for shape, events in shapes.items():
        log = loads.write(folder / "chains.jsonl", events)
        names = ("ttc-excluded", "ttc-chain", "ttc-chain-excluded")
        times = on_one_core({name: [*OHM, "replay", log, "-m", name] for name in names})
        for name in names[1:]:
            report(f"{name} / ttc-excluded, speed, {shape}", times[names[0]] / times[name])


def start_up(folder):
    log = loads.write(folder / "three.jsonl", loads.market(3, 3))
    imports = partial(run, sys.executable, "-c", "import pydantic, structlog, typer")
    times = best_of(9, {"imports": imports, "replay": partial(run, *OHM, "replay", log)})
    report("three-agent replay / bare imports", times["replay"] / times["imports"], at_most=1.5)


def hard_shapes(folder):
    shapes = {
        "same few items": lambda: loads.market(20_000, choose=loads.same_few),
        "tags only, 10,000 present": lambda: loads.market(30_000, 10_000, loads.tags_only),
        "empty rankings": lambda: loads.market(20_000, choose=loads.empty),
        "rankings of 1,000": lambda: loads.market(4000, choose=loads.nearby(1000)),
        "10,000 small markets": loads.small_markets,
    }
    for shape, make in shapes.items():
        events = make()
        log = loads.write(folder / "shape.jsonl", events)
        commands = replays(log, loads.MECHANISMS | {"max-trades": "max-trades"})
        times = times_of({"floor": [*FLOOR, log], **commands}, 1)
        floor = times.pop("floor")
        for name, took in times.items():
            detail = f"{took / len(events) * 1e6:,.0f} µs an event"
            report(f"replay / floor, {shape}, {name}", floor / took, detail=detail)


BENCHMARKS = [whole_replay, interpreted, chains, start_up, hard_shapes]
