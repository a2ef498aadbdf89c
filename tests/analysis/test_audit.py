"""The audit against brute force."""

import json
import random

import pytest

from ohm_stream.analysis.audit.alone import audit, audit_incentives, is_promised
from ohm_stream.analysis.audit.claims import Reading
from ohm_stream.analysis.rerun import allocate
from ohm_stream.market.settings import parse_spec
from ohm_stream.mechanisms.catalog import BUILT_IN
from tests.core.test_guarantees import COUNTER_EXAMPLES
from tests.support import properties, reference
from tests.support.markets import SWAP, jsonl, logs_of, random_log
from tests.support.processes import LOGS, ohm
from tests.support.seeds import share


def verdicts(history, allocation):
    return {f.check: f.verdict for f in audit(history, Reading(allocation, [], []))}


def test_any_allocation_gets_the_verdicts_of_brute_force():
    seen = set()
    for seed in range(share(150)):
        rng = random.Random(seed)
        events = random_log(rng, rng.choice([3, 4, 4, 5]), reranks=False)
        visits = reference.read_timeline(events)
        agents = [(v.a, v.d + 0.5, reference.order(visits, k, v.d)) for k, v in enumerate(visits)]
        possible = properties.compatible_allocations(agents)
        safe = [each for each in possible if properties.is_safe(agents, each)]
        (history,) = logs_of(events)
        for allocation in {*rng.choices(possible, k=4), *safe[:6]}:
            truth = {
                "IR": properties.is_rational(agents, enumerate(allocation)),
                "safety": allocation in safe,
                "M-PO": properties.is_undominated(agents, allocation, possible),
                "S-PO": allocation in safe and properties.is_undominated(agents, allocation, safe),
            }
            found = verdicts(history, dict(enumerate(allocation)))
            for check, holds in truth.items():
                allowed = ["holds" if holds else "broken", *["undecided"] * (check == "S-PO")]
                assert found[check] in allowed, (seed, allocation, check)
                seen.add((check, found[check]))
    assert len(seen) >= 8


def test_a_witness_is_an_improvement_with_many_tagged_items():
    for seed in range(40):
        (history,) = logs_of(random_log(random.Random(seed), 60, reranks=False))
        allocation = allocate(parse_spec("ttc-excluded").build(), history.steps)
        finding = next(f for f in audit(history, Reading(allocation, [], [])) if f.check == "M-PO")
        cycle = finding.details.get("cycle", [])
        assert sorted(c["took"] for c in cycle) == sorted(c["prefers"] for c in cycle)
        for c in cycle:
            visit, wanted = history.by_name[c["agent"]], history.by_item[c["prefers"]]
            assert visit.prefers(wanted, history.by_item[c["took"]])
            assert wanted.number < visit.arrivals_seen


@pytest.mark.parametrize("mechanism", reference.MECHANISMS)
def test_every_mechanism_keeps_its_promises(mechanism):
    spec = parse_spec(mechanism)
    for seed in (*range(share(12)), *range(12, 12 + share(28))):
        events = random_log(random.Random(seed), 4 if seed < 12 else 40, reranks=seed % 4 == 3)
        (history,) = logs_of(events)
        found = verdicts(history, allocate(spec.build(), history.steps))
        if seed < 12 and BUILT_IN[spec.name].promises("WIC"):
            found |= {f.check: f.verdict for f in audit_incentives(history, spec, 10**6, 0)}
        for check, verdict in found.items():
            assert verdict == "holds" or not is_promised(check, spec.name, history), (seed, check)


@pytest.mark.parametrize(("mechanism", "guarantee"), COUNTER_EXAMPLES)
def test_it_finds_each_counter_example(mechanism, guarantee):
    agents = properties.instance(*COUNTER_EXAMPLES[mechanism, guarantee])
    (history,) = logs_of(properties.events_of(agents))
    spec = parse_spec(mechanism + properties.SETTINGS.get(mechanism, ""))
    found = verdicts(history, allocate(spec.build(), history.steps))
    found |= {f.check: f.verdict for f in audit_incentives(history, spec, 10**6, 0)}
    assert found[guarantee] == "broken"


def test_it_says_whether_the_search_was_exhaustive():
    call = ["audit", LOGS / "paper-ttc.jsonl", "-m", "ttc-excluded", "--manipulate"]
    assert "no lie pays: the search was exhaustive" in ohm(*call).stdout
    assert "pays, but the search was not exhaustive" in ohm(*call, "--budget", 100).stdout


@pytest.mark.parametrize(
    ("taken", "more", "code", "said"),
    [
        (["room-7", "room-12"], {}, 0, "Every promise that was checked is kept"),
        (["room-12", "room-7"], {}, 1, "'ana' took 'room-12', and prefers 'room-7'"),
        (["room-12", "room-7"], {"mechanism": "theirs"}, 0, "an improving cycle of 2"),
        (["room-7", "room-7"], {"mechanism": "theirs"}, 1, "line 2: 'room-7' leaves twice"),
        (["room-7", "room-9"], {}, 1, "'room-9' never arrived"),
        (["room-7"], {}, 1, "'ben' left with no decision"),
        (["room-7", "room-12"], {"rank": 2}, 1, "`rank` is 2, but by the log 1"),
        (["room-7", "room-12"], {"market": "other"}, 2, ""),
    ],
)
def test_decisions_from_a_file(taken, more, code, said, tmp_path):
    claims = [{"agent": a, "item": i} | more for a, i in zip(["ana", "ben"], taken, strict=False)]
    (tmp_path / "made").write_text(jsonl(claims * 2))
    done = ohm("audit", "-", "--decisions", tmp_path / "made", stdin=jsonl(SWAP), code=code)
    assert said in done.stdout


def test_an_open_market_with_a_mechanism_that_is_not_installed(tmp_path):
    (tmp_path / "made").write_text(jsonl([{"agent": "ana", "item": "room-7", "mechanism": "x"}]))
    log = jsonl([{"type": "open", "mechanism": "x"}, *SWAP[:3]])
    done = ohm("audit", "-", "--decisions", tmp_path / "made", "--json", stdin=log)
    assert {check["verdict"] for check in json.loads(done.stdout)["audits"][0]["checks"]} == {
        "holds"
    }
