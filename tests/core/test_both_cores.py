"""The compiled core and the interpreted one write the same bytes."""

import json
import os
import random
import subprocess

import pytest

from ohm_stream.market import state
from tests.benchmarks import loads
from tests.support import reference
from tests.support.board_markets import KINDS, random_board_log
from tests.support.markets import random_log
from tests.support.processes import OHM, ROOT
from tests.support.swap_markets import SETTINGS, opening, random_swap_log

pytestmark = pytest.mark.skipif(state.__file__.endswith(".py"), reason="`make compiled` runs it")


def mixed_log():
    rng, events = random.Random(1), []
    for number, mechanism in enumerate([*reference.MECHANISMS] * 3):
        events.append({"type": "open", "market": f"m{number}", "mechanism": mechanism})
        events += random_log(rng, 60, market=f"m{number}")
    for number, setting in enumerate([*SETTINGS] * 5):
        events += random_swap_log(rng, 60, setting, market=f"s{number}")
    for number, kind in enumerate(KINDS * 5):
        events += [event | {"market": f"b{number}"} for event in random_board_log(rng, 40, kind)]
    for number, setting in enumerate([("alone", "sd-safe"), ("alone", "sd-dynamic"), *SETTINGS]):
        events.append(opening(*setting, market=f"l{number}"))
        events += loads.market(400, 200, name=f"l{number}")[:-100]
    odd = ["é", '"\n', 7, None, [], 1e30, "9999-12-31T23:59:59.999999Z"]
    for field in ("agent", "item", "at", "departs_at", "meta", "ranking", "market"):
        for value in odd:
            usual = {"type": "arrival", "market": field, "agent": f"{value}", "ranking": []}
            events.append(usual | {field: value})
    return "\n".join(map(json.dumps, events))


def test_a_log_of_every_kind_of_market_and_mistake(tmp_path):
    (log := tmp_path / "log.jsonl").write_text(mixed_log())

    def run(path, *arguments):
        environment = os.environ | {"PYTHONPATH": path}
        done = subprocess.run([*OHM, *arguments], env=environment, capture_output=True)
        return done.returncode, done.stdout, done.stderr

    paths = os.environ["PYTHONPATH"], str(ROOT)
    assert [run(path, "--version")[1].split()[-1] for path in paths] == [
        b"compiled",
        b"interpreted",
    ]
    compiled, interpreted = (run(path, "replay", log, "--close") for path in paths)
    assert compiled == interpreted
    assert compiled[1].count(b"\n") > 5000
    assert compiled[1].count(b'"proposal"') > 20
    assert compiled[2].count(b"[invalid_event]") > 10
