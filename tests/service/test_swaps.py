"""Markets that settle together, in the live service."""

import asyncio
import random
import time

import pytest

from ohm_stream import Service, replay
from ohm_stream.engine.loop import live_market
from ohm_stream.service import runner_of
from tests.support.markets import arrival, departure
from tests.support.processes import Serve
from tests.support.swap_markets import SETTINGS, random_swap_log, vacancy, withdraw


@pytest.mark.parametrize("snapshot_events", [1, pytest.param(1000, marks=pytest.mark.long)])
async def test_restarts_change_no_receipt_and_no_decision(tmp_path, monkeypatch, snapshot_events):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", snapshot_events)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    logs = {f"m{n}": random_swap_log(random.Random(n), 30, s) for n, s in enumerate(SETTINGS)}
    codes = {market: [] for market in logs}
    for start in range(0, max(map(len, logs.values())), 9):
        async with Service(tmp_path) as service:
            for market, events in logs.items():
                receipts = (await service.submit(market, events[start : start + 9])).receipts
                codes[market] += [receipt.code for receipt in receipts if receipt.code]
            made = {market: await service.decisions(market) for market in logs}
    for market, events in logs.items():
        refused = []
        assert made[market] == list(
            replay([e | {"market": market} for e in events], on_rejected=refused.append)
        )
        assert codes[market] == [rejection.code for rejection in refused]
    stored = [d.to_json() for decisions in made.values() for d in decisions]
    assert sorted(Serve(tmp_path).replayed()) == sorted(stored)


@pytest.mark.parametrize("settle", ["alone", "together"])
async def test_who_withdrew_is_known_after_a_restart_and_after_the_close(tmp_path, settle):
    fake = {"withdrawn": True}
    async with Service(tmp_path, settle=settle) as service:
        events = [arrival("ana"), arrival("ben", meta=fake), withdraw("ana"), departure("ben")]
        first = (await service.submit("m", events)).decisions[0]
    for _ in range(2):
        async with Service(tmp_path) as service:
            answer = await service.submit(
                "m", [withdraw("ana"), withdraw("ben"), {"type": "close"}]
            )
            assert [r.code or r.status for r in answer.receipts[:2]] == [
                "duplicate",
                "already_departed",
            ]
            assert answer.decisions == [first]


async def test_on_the_wall_clock_an_offer_and_a_vacancy_end_by_themselves(tmp_path):
    async with Service(tmp_path, settle="together") as service, asyncio.timeout(60):
        soon = time.time() + 2
        events = [vacancy("spare", expires_at=soon + 0.2), arrival("ana", ["ben"], expires_at=soon)]
        await service.submit("m", [*events, arrival("ben", ["ana"])])
        while runner_of(service).context.metrics.registry.get_sample_value("ohm_vacancies"):
            await asyncio.sleep(0.05)
        made = await service.decisions("m")
        assert [(d.agent, d.swap) for d in made] == [("ana", 1), ("ben", 1)]
        assert made[1].at.timestamp() == pytest.approx(soon, abs=1e-5)
        late = await service.submit("m", [arrival("cy", ["spare"]), departure("cy")])
        assert late.decisions[0].item == "cy"
