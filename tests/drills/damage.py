"""`make damage-drill`: spoils a real journal file at random, and then uses it as people do.

Each run must end with the right answers, with stopped markets and the right answers of the rest,
or with a refusal. Half of the runs skip the check at the start, as a large journal does.
"""

import argparse
import asyncio
import io
import logging
import random
import shutil
import tempfile
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import typer

from ohm_stream import Service, Unusable
from ohm_stream.cli.commands.export import export_command
from ohm_stream.cli.commands.verify import verify_command
from ohm_stream.engine.loop import batch, live_market
from ohm_stream.engine.recovery import repair
from tests.support.answers import client_of
from tests.support.board_markets import random_board_log
from tests.support.damage import spoilt
from tests.support.history import CLOSE, visits
from tests.support.markets import random_log
from tests.support.processes import ohm
from tests.support.swap_markets import SETTINGS, random_swap_log


def _logs():
    rng = random.Random(25)
    logs = {f"swaps{n}": random_swap_log(rng, 40, each) for n, each in enumerate(SETTINGS[1:5])}
    opening = {"type": "open", "clock": "event", "shadows": ["sd-arrival"]}
    logs |= {name: [opening, *random_log(rng, 40)] for name in ("paper", "closed")}
    logs["board"] = random_board_log(rng, 30, "both")
    for events in logs.values():
        for number, event in enumerate(events):
            if rng.random() < 0.8:
                event.setdefault("id", f"event {number} of the log")
            if event["type"] == "arrival" and rng.random() < 0.2:
                event["meta"] = "m" * 400
    return logs


LOGS = _logs()
STORED = {name: len(log) if name == "closed" else len(log) * 2 // 3 for name, log in LOGS.items()}


async def _fill(folder):
    """The markets share pages, and have snapshots and packed commits. One more is pruned."""
    with patch.multiple(live_market, SNAPSHOT_EVENTS=30, _SNAPSHOT_EVENTS_AN_AGENT=0):
        async with Service(folder) as service:
            await service.submit("pruned", [*visits("pruned"), CLOSE])
            for start in range(0, max(STORED.values()), 8):
                with patch.object(batch, "PACKED_ABOVE_CHARS", -1 if start % 16 else 10**6):
                    for name, log in LOGS.items():
                        await service.submit(name, log[: STORED[name]][start : start + 8])
    ohm("prune", "--data", folder, "--market", "pruned")


async def _use(folder, rng):
    """Each market's answers, to reads and to its whole log, and the markets that are stopped."""
    answers, names = {}, [*LOGS, "pruned"]
    async with Service(folder) as service:
        async with client_of(service) as client:
            reads_first = rng.random() < 0.5

            async def read(name, when, *paths):
                for path in paths:
                    answer = await client.get(f"/markets/{name}{path}")
                    answers[name, when, path] = answer.status_code, answer.json()

            for name in rng.sample(names, len(names)):
                if reads_first:
                    await read(name, "before", "", "/agents", "/decisions?shadows=true", "/notices")
                answer = await client.post(f"/markets/{name}/events", json=LOGS.get(name, [CLOSE]))
                answers[name, "post"] = answer.status_code, answer.json()
                await read(name, "after", "", "/decisions?shadows=true", "/agents/a3")
                await read(name, "after", "/notices", "/persons/p1")
        return answers, await service.stopped()


def _run(command, folder):
    """Its exit code and its output. Anything else that it raises would be a traceback."""
    output, code = io.TextIOWrapper(io.BytesIO()), 0
    with redirect_stdout(output), redirect_stderr(io.StringIO()):
        try:
            command(folder)
        except typer.Exit as ending:
            code = ending.exit_code
        except Unusable:
            code = 2
    return code, output.buffer.getvalue().splitlines()


class Drill:
    def __init__(self, folder):
        self._folder = folder / "copy"
        asyncio.run(_fill(folder / "sound"))
        self.image = (folder / "sound/journal.sqlite").read_bytes()
        self._log = _run(export_command, folder / "sound")[1]
        self._right = {}
        for seed in range(4):  # with reads first, and without
            self._right |= asyncio.run(_use(self._lay_out(self.image), random.Random(seed)))[0]

    def _lay_out(self, image):
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir()
        (self._folder / "journal.sqlite").write_bytes(image)
        return self._folder

    def run(self, seed):
        """How it ended."""
        rng = random.Random(seed)
        folder = self._lay_out(spoilt(self.image, rng))
        code, log = _run(export_command, folder)
        assert set(log) <= set(self._log), "the export has an event that was never stored"
        assert code or sorted(log) == sorted(self._log), "the export is cut short in silence"
        passes = _run(verify_command, folder)[0] == 0
        with (
            patch.object(repair, "CHECKED_AT_START_BYTES", rng.choice([0, 10**9])),
            patch.object(logging.getLogger("ohm_stream"), "disabled", True),
        ):
            refusal = None
            try:
                answers, stopped = asyncio.run(asyncio.wait_for(_use(folder, rng), 60))
            except Unusable as error:
                refusal = error
        if refusal:
            assert not passes, f"verify has passed a journal that is refused: {refusal}"
            return "refused"
        for key, answer in answers.items():
            assert answer == self._right[key] or key[0] in stopped, (key, answer, self._right[key])
            for part in ("decisions",) if key[0] in stopped else ():
                made = [self._right[key[0], "after", "/decisions?shadows=true"][1].get(part, [])]
                assert all(each in made[0] for each in answer[1].get(part, ())), key
        assert all("cannot be rebuilt" in cause for cause in stopped.values()), stopped
        assert not (passes and stopped), "verify has passed a journal in which a market stops"
        if not stopped:
            return "right, and verify saw nothing" if passes else "right, after verify saw damage"
        return "one market stopped" if len(stopped) == 1 else "several markets stopped"


def drill(folder, seeds):
    runs, endings = Drill(folder), Counter()
    for seed in seeds:
        try:
            endings[runs.run(seed)] += 1
        except Exception as failure:
            failure.add_note(f"again: python -m tests.drills.damage --first {seed} --runs 1")
            raise
    return endings


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--runs", type=int, default=1000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        seeds = range(options.first, options.first + options.runs)
        for ending, count in drill(Path(folder), seeds).most_common():
            print(f"{count:,} {ending}")
