"""A service that is cut at any moment answers as a replay does, and its journal stays sound."""

import asyncio
import json
import random

import pytest

from ohm_stream import Service
from ohm_stream.engine.admin import cutting
from ohm_stream.engine.admin.exporting import exported_runs
from ohm_stream.engine.loop import awaited_cuts, live_market
from ohm_stream.engine.recovery.derived_rows import rebuild
from ohm_stream.engine.recovery.verify import difference_in
from ohm_stream.journal.integrity.inspection import faults_of_file
from ohm_stream.journal.leftovers import Removal
from ohm_stream.journal.notices import page_of_notices
from ohm_stream.journal.protocol import SoleWriter
from ohm_stream.journal.sqlite.journal import SqliteJournal
from tests.support.cuts import Played, log_that_forgets
from tests.support.seeds import share


def check_journal(tables, whole):
    row = tables.market("m")
    assert [*faults_of_file(tables)] == []
    assert difference_in(tables, row, int) is None
    kept = [x.to_json() for x in whole.notices if x.at_us >= row.cut.before_us]
    assert page_of_notices(tables, "m", row.cut.last_notice_id, 10**6) == kept
    log = "".join(run.lines for run in exported_runs(tables)).encode().splitlines()
    assert [x.to_json() for x in Played(log, "m").notices] == kept


async def between_runs(folder, rng, whole):
    """Each step of a cut may be the last before the next event."""
    journal = SqliteJournal(folder)
    tables = journal.tables
    check_journal(tables, whole)
    if rng.random() < 0.6:
        assert await cutting.cut(journal, SoleWriter(journal), "m", 0) == "cut"
        assert not tables.market("m").awaits_cut
        check_journal(tables, whole)
    removal = Removal(tables)
    for _ in range(rng.choice([0, rng.randrange(20), 300])):
        removal.remove_some(rng.choice([1, 2000]))
    if rng.random() < 0.2:
        rebuild(tables, "m")
    if rng.random() < 0.3:
        tables.rows("DELETE FROM snapshots")
    check_journal(tables, whole)
    cut = tables.market("m").cut
    await journal.close()
    return cut


async def run_seed(seed, folder):
    rng, log, whole = random.Random(seed), log_that_forgets(seed, "m"), Played([], "m")
    log[0] |= {"clock": "event"}
    while log:
        async with Service(folder) as service:
            for _ in range(rng.randint(1, 4)):
                size = rng.choice([1, 3, 10, 40])
                events, log, done = log[:size], log[size:], len(whole.statuses)
                for event in events:
                    whole.play(event)
                    if event["type"] == "round" and whole.statuses[-1] == "accepted":
                        event["takes"] = json.loads(whole.lines[-1])["takes"]
                receipts = (await service.submit("m", events)).receipts if events else []
                assert [r.code or r.status for r in receipts] == whole.statuses[done:], seed
        cut = await between_runs(folder, rng, whole)
    return cut.departures


@pytest.mark.parametrize("cuts_by_itself", [False, True])
@pytest.mark.parametrize(
    "seeds", [range(share(25)), pytest.param(range(25, 150), marks=pytest.mark.long)]
)
async def test_random_markets(seeds, cuts_by_itself, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 7)
    if not cuts_by_itself:
        monkeypatch.setattr(cutting.Cutter, "run", lambda _: asyncio.Event().wait())
        monkeypatch.setattr(awaited_cuts, "PATIENCE_S", 0)
    erased = [await run_seed(seed, tmp_path / str(seed)) for seed in seeds]
    assert sum(map(bool, erased)) > len(seeds) / 2
    assert [each.message for each in caplog.records if each.levelname != "INFO"] == []
