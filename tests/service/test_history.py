"""A market's past, and the commands that cross between releases, on a real journal file."""

import pytest

from ohm_stream import Service, replay
from ohm_stream.engine.admin.commands import from_wire
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.engine.history import history
from ohm_stream.engine.loop import live_market
from ohm_stream.journal.sqlite.journal import SqliteJournal
from tests.support.markets import arrival, departure

EVENTS = [*(arrival(k, [k + 1, k - 1]) for k in range(9)), departure(0), departure(4)]


@pytest.fixture
async def journal(tmp_path, monkeypatch):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 8)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    async with Service(tmp_path, clock="event") as service:
        for event in EVENTS:
            await service.submit("m", event)
    yield (opened := SqliteJournal(tmp_path))
    await opened.close()


async def test_every_base_leads_to_the_same_market(journal):
    pasts = [history(journal.tables, "m", base_after=after) for after in (None, 8, 9)]
    lines = [sum(run.lines.count("\n") for run in past.runs()) for past in pasts]
    assert ([past.start for past in pasts], lines) == ([0, 9, 0], [12, 3, 12])
    rest = list(replay([event | {"market": "m"} for event in EVENTS], close=True))[2:]
    for past in pasts:
        replayed = past.replay()
        assert (replayed.events, replayed.driver.close()) == (12, rest)


@pytest.mark.parametrize(
    ("words", "answer"),
    [
        (["ClosedFor", 0, ""], []),
        (["Prune", ["m", "other"]], {"m": "open", "other": "unknown"}),
        (["Erase"], None),
        (["ListStopped"], {}),
        (["Resume", "m"], {"status": "running", "cause": None}),
        (["ReleaseDeadlines"], False),
        (["Repair", ["m"]], None),
    ],
)
async def test_a_command_keeps_the_words_that_other_releases_know(words, answer, journal):
    command = from_wire(*words)
    assert (command.to_wire(), await command.carry_out(Operations(journal))) == (words, answer)
