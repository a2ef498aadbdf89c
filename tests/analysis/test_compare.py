"""`simulate`, `compare` and sweeps."""

import json
from collections import Counter
from statistics import fmean, stdev

import pytest

from ohm_stream import replay
from ohm_stream.analysis.simulate import PREFERENCES, Model, simulate
from ohm_stream.mechanisms.catalog import BUILT_IN
from tests.support.markets import SWAP, jsonl
from tests.support.processes import LOGS, ohm

SWEEP = ["compare", "--seeds", 4, "--agents", 60, "--stay", "10m", "--json"]


def compared(*call, **options):
    return json.loads(ohm("compare", *call, "--json", **options).stdout)


@pytest.mark.parametrize("preferences", PREFERENCES)
def test_a_simulation_is_seeded(preferences):
    model = Model(60, stay_s=600, choices=5, fewest_choices=2, preferences=preferences)
    events = list(simulate(model))
    assert events == list(simulate(model)) != list(simulate(model._replace(seed=1)))
    assert {len(event["ranking"]) for event in events if "ranking" in event} == {2, 3, 4, 5}


def test_a_lower_spread_makes_tastes_more_alike():
    for preferences in ("mallows", "urn"):
        favourites = [
            Counter(e["ranking"][0] for e in simulate(model) if "ranking" in e)
            for model in (Model(50, preferences=preferences, spread=s) for s in (0.05, 1))
        ]
        assert len(favourites[0]) < len(favourites[1]) / 2


def test_the_rate_and_the_stays_are_as_asked():
    log = ohm("simulate", "--agents", 2000, "--rate", 3600, "--stay", "2m").stdout.splitlines()
    assert len(list(replay(log))) == 2000
    arrivals = [e for e in simulate(Model(2000, 1, 120)) if "ranking" in e]
    assert json.loads(log[1])["ranking"] == arrivals[0]["ranking"]
    assert arrivals[-1]["at"] - arrivals[0]["at"] == pytest.approx(2000e6, rel=0.1)
    assert fmean(e["departs_at"] - e["at"] for e in arrivals) == pytest.approx(120e6, rel=0.1)


def test_its_figures_are_those_of_a_replay():
    log = ohm("simulate", "--agents", 200).stdout
    rows = compared("-", stdin=log)["mechanisms"]
    assert [row["mechanism"] for row in rows] == list(BUILT_IN)
    for row in rows:
        made = list(replay(log.splitlines(), mechanisms=[row["spec"]]))
        assert row["trades"] == sum(d.rank is not None for d in made)
        assert row["unchanged"] == fmean(d.owner == d.agent for d in made)
        assert row["first_choice"] == fmean(d.rank == 1 for d in made)
        ranks = [d.rank or (9 if d.owner == d.agent else 10) for d in made]
        assert row["mean_rank"] == pytest.approx(fmean(ranks))


def test_it_fills_in_departures_and_says_what_it_picked():
    log = jsonl([{"type": "open", "mechanism": "ttc-scheduled:every=1h"}, *SWAP[:3]])
    summary = compared("-", stdin=log)
    assert {row["mechanism"]: row["trades"] for row in summary["mechanisms"]}["ttc-scheduled"] == 2
    assert "departs_at was filled in from the log for 2 agents" in summary["notes"]
    assert "ttc-scheduled runs with every=" in ohm("compare", LOGS / "dorms.jsonl").stdout


def test_a_sweep_gives_means_with_confidence_intervals():
    summary = json.loads(ohm(*SWEEP).stdout)
    shares = [run["mechanisms"][3]["better"] for run in summary["runs"]]
    assert summary["mechanisms"][3]["better"] == pytest.approx(fmean(shares))
    assert summary["mechanisms"][3]["ci95"]["better"] == pytest.approx(
        3.1824 * stdev(shares) / 2, 1e-4
    )


@pytest.mark.long
@pytest.mark.server
def test_a_sweep_does_not_depend_on_the_executor():
    from distributed import LocalCluster

    alone = ohm(*SWEEP).stdout
    assert ohm(*SWEEP, "--jobs", 2).stdout == alone
    logs = ["compare", LOGS / "dorms.jsonl", LOGS / "paper-ttc.jsonl"]
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        assert ohm(*SWEEP, "--dask", cluster.scheduler_address).stdout == alone
        assert ohm(*logs, "--dask", cluster.scheduler_address).stdout == ohm(*logs).stdout
        done = cluster.scheduler.task_prefixes
        assert sum(prefix.state_counts["memory"] for prefix in done.values()) == 6


def test_a_sweep_names_a_rejected_events_file_and_line(tmp_path):
    (tmp_path / "bad").write_text(jsonl(SWAP) + "\n{}\n")
    done = ohm("compare", LOGS / "dorms.jsonl", tmp_path / "bad", "--jobs", 2, code=1)
    assert "bad, line 6: type: missing" in done.stderr
