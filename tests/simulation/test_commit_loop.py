import asyncio
from dataclasses import replace

import pytest

from ohm_stream.engine.admin import cutting
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.commit import Commit
from tests.simulation.world import simulate
from tests.support.seeds import share


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(50, 300, 50))]
)
def test_three_hundred_seeds(first):
    worlds = [simulate(seed) for seed in range(first, first + share(50))]
    assert sum(world.crashes for world in worlds) > share(170)
    assert sum(world.disk.parked for world in worlds) > share(200)
    assert sum(world.disk.was_damaged for world in worlds) >= share(9)
    assert sum(len(world.pruned) for world in worlds) > share(20)
    assert sum(world.erased for world in worlds) > share(100)
    assert sum('"lapsed"' in text for world in worlds for text in world.notices) > share(15)
    assert all(bool(world.set_aside) == world.is_poisoned for world in worlds)


def test_a_seed_reproduces_its_run():
    for seed in range(share(10)):
        first, second = simulate(seed), simulate(seed)
        assert (first.heard, first.crashes) == (second.heard, second.crashes)


class AcknowledgesBeforeTheCommit(Shard):
    async def _step(self, trial, applied=()):
        for entry in trial.entries:
            if entry.done:
                entry.done()
            entry.done = None
        await super()._step(trial, applied)


class ParksNothing(Shard):
    async def _store(self, commit):
        await super()._store(replace(commit, parked=[]))


class PublishesBeforeTheCommit(Shard):
    async def _store(self, commit):
        self.outbox.offer(commit)
        await asyncio.sleep(0.01)
        await super()._store(commit)


class StoresTheEndOfASwapApart(Shard):
    async def _store(self, commit):
        if commit.decisions and '"swap":' in commit.decisions[-1][3]:
            await super()._store(replace(commit, decisions=commit.decisions[:-1], outbox=[]))
            for _ in range(20):  # each is a chance to crash
                await super()._store(Commit())
            commit = Commit(decisions=commit.decisions[-1:], outbox=commit.outbox)
        await super()._store(commit)


class SendsNoticesToTheWrongTopic(Shard):
    async def _store(self, commit):
        commit.outbox = [(n, to.replace("/notices", "/receipts"), x) for n, to, x in commit.outbox]
        await super()._store(commit)


class TicksAheadOfTheBacklog(Shard):
    async def keep_time(self, catch_up):
        await super().keep_time(None)


class ForgetsTheOutbox(Shard):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.outbox.sent = self.outbox._queued = self.outbox.stored


@pytest.mark.long
def test_a_cut_that_does_not_wait_for_the_broker_is_caught(monkeypatch):
    monkeypatch.setattr(cutting, "first_unsent", lambda _: {})
    with pytest.raises(AssertionError, match=r"differ|stuck"):
        for seed in range(50):
            simulate(seed)


@pytest.mark.parametrize(
    ("planted", "complaint"),
    [
        (AcknowledgesBeforeTheCommit, "differ from those without faults"),
        (ParksNothing, "differ from those without faults"),
        (PublishesBeforeTheCommit, "published before it was stored"),
        (StoresTheEndOfASwapApart, "half a swap is stored"),
        (SendsNoticesToTheWrongTopic, "the notices heard differ"),
        (TicksAheadOfTheBacklog, "differ from those without faults"),
        (ForgetsTheOutbox, "differ from a replay of the journal"),
    ],
)
def test_a_planted_fault_is_caught(planted, complaint):
    """On some seeds another check notices first, and which seeds those are is chance."""
    for seed in range(50):
        try:
            simulate(seed, planted)
        except AssertionError as failure:
            if complaint in str(failure):
                return
    pytest.fail(f"no seed complained: {complaint}")
