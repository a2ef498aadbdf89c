"""Timing and reporting. Figures are ratios of things measured in turn, in one run."""

import os
import subprocess
import sys
import time

OHM = [sys.executable, "-m", "ohm_stream"]
# Unbuffered output would slow the floor, and no bytecode would slow us: neither is usual.
_UNUSUAL = ("PYTHONUNBUFFERED", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {key: value for key, value in os.environ.items() if key not in _UNUSUAL}


def launch(command):
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=ENVIRONMENT
    )


def usage_of(process):
    """Waits for its end, which must be a success."""
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0, process.args
    return usage


def run(*command):
    """Runs it to its end, and gives the peak of its memory in bytes."""
    return usage_of(launch(command)).ru_maxrss * 1024


def on_one_core(commands):
    """Each command's CPU time. They run at once on one core, so its moods hit all alike."""
    core = {min(os.sched_getaffinity(0))}
    processes = {name: launch(command) for name, command in commands.items()}
    for process in processes.values():
        os.sched_setaffinity(process.pid, core)
    usages = {name: usage_of(process) for name, process in processes.items()}
    return {name: usage.ru_utime + usage.ru_stime for name, usage in usages.items()}


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def best_of(rounds, actions):
    """Each action's least time, with the actions taking turns so that noise hits all alike."""
    times = [{name: seconds(action) for name, action in actions.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in actions}


def report(measure, value, *, at_least=None, at_most=None, detail=""):
    verdict = ""
    if at_least is not None:
        verdict = f"{'ok' if value >= at_least else 'MISSED'} (at least {at_least})"
    if at_most is not None:
        verdict = f"{'ok' if value <= at_most else 'MISSED'} (at most {at_most})"
    print(f"{measure:<58} {value:>9.2f}  {verdict:<24} {detail}", flush=True)
