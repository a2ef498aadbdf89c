import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from ohm_stream import Service
from ohm_stream.cli.commands.verify import verify_command
from ohm_stream.cli.output import progress
from tests.support.history import CLOSE, visits
from tests.support.markets import random_log
from tests.support.processes import ohm
from tests.support.released import lay_out
from tests.support.swap_markets import SETTINGS, random_swap_log


@pytest.fixture
async def data(tmp_path):
    async with Service(tmp_path, mechanisms=["sd-safe", "sd-arrival"]) as service:
        await service.submit("m", [*visits("m"), *visits("m", 1)[:2]])
        await service.submit("m", CLOSE)
        await service.submit("sound", visits("sound"))
    return tmp_path


@pytest.mark.parametrize(
    "name",
    ["format-1", "format-2", "format-3", "format-4", "format-4-without-notices", "spaced-tags"],
)
def test_released_journals_are_sound_and_are_left_as_they_are(name, tmp_path):
    lay_out(name, tmp_path)
    before = (tmp_path / "journal.sqlite").read_bytes()
    assert "no difference" in ohm("verify", "--data", tmp_path).stderr
    assert (tmp_path / "journal.sqlite").read_bytes() == before


async def test_every_kind_of_market_is_sound_while_it_is_served(tmp_path):
    async with Service(tmp_path, clock="event", mechanisms=["sd-safe", "ttc-chain"]) as service:
        for seed in range(10 * len(SETTINGS)):
            rng = random.Random(seed)
            logs = random_log(rng, 9), random_swap_log(rng, 12, SETTINGS[seed % len(SETTINGS)])
            for kind, events in enumerate(logs):
                await service.submit(f"m{seed}-{kind}", events[:5])
                await service.submit(f"m{seed}-{kind}", events[5 : rng.choice([15, 1000])])
        assert f"verified {20 * len(SETTINGS)} markets" in ohm("verify", "--data", tmp_path).stderr


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE decisions SET json = replace(json, '\"rank\":1', '\"rank\":2') WHERE seq = 1",
        "UPDATE decisions SET json = json || ' ' WHERE seq = 4 AND place = 1",
        "UPDATE decisions SET json = CAST(x'ff' AS TEXT) WHERE seq = 1",
        "DELETE FROM decisions WHERE seq = 4",
        "UPDATE decisions SET seq = 9 WHERE seq = 2",
        "INSERT INTO decisions SELECT market, 5, place, json, NULL FROM decisions WHERE seq = 1",
        'UPDATE events SET lines = replace(lines, \'"ranking":["\', \'"ranking":["x\') WHERE 1',
        "UPDATE events SET lines = substr(lines, 1, 50) WHERE number = 0",
        "DELETE FROM events WHERE number > 0",
        "DELETE FROM events WHERE number = 0",
        "DELETE FROM ids WHERE id LIKE '%0-1'",
        "DELETE FROM agents WHERE seq = 3",
        "UPDATE agents SET seq = 1 WHERE seq = 2",
        "UPDATE agents SET known = known + 1 WHERE seq = 2",
        "UPDATE markets SET closed = 0 WHERE 1",
        "UPDATE markets SET outcomes = replace(outcomes, '4', '3') WHERE 1",
        "UPDATE markets SET outcomes = '{' WHERE 1",
        "UPDATE markets SET opening = replace(opening, 'sd-safe', 'gone') WHERE 1",
        "DELETE FROM markets WHERE 1",
    ],
)
def test_any_change_is_found_and_its_market_is_named(change, data):
    column = "name" if " markets " in change else "market"
    with closing(sqlite3.connect(data / "journal.sqlite")) as journal, journal:
        assert journal.execute(f"{change} AND {column} = 'm'").rowcount
    report = ohm("verify", "--data", data, code=1).stderr
    assert "market 'm'" in report
    assert "Sound: 1 market," in report


def test_damage_to_any_page_is_found(data, tmp_path_factory):
    whole, copy = (data / "journal.sqlite").read_bytes(), tmp_path_factory.mktemp("copy")
    pages = range(0, len(whole), 3 * 4096)
    for spoilt in (whole[:-5000], *(whole[:n] + b"\xff" * 200 + whole[n + 200 :] for n in pages)):
        shutil.rmtree(copy)
        copy.mkdir()
        (copy / "journal.sqlite").write_bytes(spoilt)
        assert "damaged" in ohm("verify", "--data", copy, code=1).stderr


def test_a_folder_without_a_journal_is_no_difference_but_a_wrong_call(tmp_path):
    assert "holds no journal" in ohm("verify", "--data", tmp_path, code=2).stderr


def test_a_long_run_shows_progress(data, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    monkeypatch.setattr(progress, "_LINE_EVERY_S", 0)
    verify_command(data)
    assert "100% of the events" in capsys.readouterr().err
