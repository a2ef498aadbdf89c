"""Whatever reads a log says the same of a cut one, and of one in which forgotten names return."""

import json
import random
import re
from collections import Counter
from functools import cache
from itertools import count
from typing import NamedTuple

import pytest

from ohm_stream import audit, compare, explain, replay
from ohm_stream.formats.handovers import Handovers
from ohm_stream.formats.log_markets import Replay
from ohm_stream.formats.result_rows import ResultRows
from ohm_stream.market.errors import Unusable
from tests.support.cuts import Played, as_events, cut_lines, log_that_forgets, times_forgotten
from tests.support.markets import jsonl
from tests.support.seeds import share


def seeds(few, many):
    ranges = [range(share(few)), pytest.param(range(few, many), marks=pytest.mark.long)]
    return pytest.mark.parametrize("seeds", ranges, ids=str)


class Logs(NamedTuple):
    """One market, whose visits each have their own name in `whole` and `cut`."""

    whole: list
    cut: list
    reusing: list
    reused_names: dict
    known: list  # those whom it has not forgotten

    def as_reused(self, value):
        return json.loads(re.sub(r"v\d+v", lambda m: self.reused_names[m[0]], json.dumps(value)))


@cache
def logs_of(seed):
    """Every other one ends before its close. Each newcomer takes the first name that is free."""
    events = as_events(Played(log_that_forgets(seed)).lines)
    events = events[: -random.Random(seed).randint(1, 1 + len(events) // 4)] if seed % 2 else events
    market, visit_of, names = Played([]), {}, {}

    def renamed(fields):
        return fields | {key: visit_of[fields[key]] for key in ("agent", "owner") if key in fields}

    for event in events:
        if event["type"] == "arrival":
            event = {"person": event["agent"]} | event
            taken = {names[visit] for visit in market.driver.state.past.agents}
            visit_of[event["agent"]] = visit = f"v{len(names)}v"
            names[visit] = next(f"n{k}" for k in count() if f"n{k}" not in taken)
        takes = {"takes": [*map(renamed, event["takes"])]} if "takes" in event else {}
        market.play(renamed(event) | takes)
    assert set(market.statuses) == {"accepted"}
    times = times_forgotten(market.lines)
    cut, _ = cut_lines(market.lines, times[len(times) // 2]) if times else (market.lines, 0)
    logs = Logs(
        as_events(market.lines), as_events(cut), [], names, [*market.driver.state.past.agents]
    )
    return logs._replace(reusing=logs.as_reused(logs.whole))


def verdicts(events, claims, folder, **how):
    (path := folder / "claims.jsonl").write_text(jsonl(claims or []))
    found = audit(events, decisions=None if claims is None else path, **how)
    return {check.verdict for check in found.audits[0].checks}


def made(events, **how):
    return [each.to_dict() for each in replay(events, **how)]


@seeds(40, 300)
def test_a_true_log_passes_its_audit_by_itself_and_with_any_claims(seeds, tmp_path):
    for seed in seeds:
        logs = logs_of(seed)
        for events, source in [(logs.cut,) * 2, (logs.cut, logs.whole), (logs.reusing,) * 2]:
            assert verdicts(events, None, tmp_path) == {"holds"}, seed
            for claims in made(source) * 2, made(source, notices=True, close=True):
                assert verdicts(events, claims, tmp_path) == {"holds"}, seed


@seeds(40, 300)
def test_claims_with_only_names_are_judged_alike_when_the_names_return(seeds, tmp_path):
    for seed in seeds:
        logs = logs_of(seed)
        claims = [{key: d[key] for key in ("agent", "item", "owner")} for d in made(logs.whole)]
        found = verdicts(logs.whole, claims, tmp_path, on_rejected=ignore)
        again = verdicts(logs.reusing, logs.as_reused(claims), tmp_path, on_rejected=ignore)
        assert again == found, seed


def ignore(rejection):
    pass


@seeds(60, 400)
def test_a_changed_or_missing_decision_is_caught(seeds, tmp_path):
    for seed in seeds:
        rng, logs = random.Random(seed), logs_of(seed)
        for events in logs.cut, logs.reusing:
            if len(claims := made(events, close=True)) < 2:
                continue
            key = rng.choice(["item", "owner", "seq", "rank", "agent", None])
            if key:
                rng.choice(claims)[key] = 999
            else:
                del claims[rng.randrange(len(claims) - 1)]
            found = verdicts(events, claims, tmp_path, on_rejected=ignore)
            assert found != {"holds"}, (seed, key)


def reasons_in(entry):
    """By item, if they are all shown."""
    return {(x.get("item", entry["entry"]), x["reason"]) for x in entry.get("matches", [entry])}


def lasting(sentences):
    return [x for x in sentences if not re.search("forgotten|round|latest list", x)]


@seeds(50, 300)
def test_a_cut_log_gives_the_same_reasons_or_says_that_they_are_forgotten(seeds):
    seen = Counter()
    for seed in seeds:
        logs = logs_of(seed)
        for agent in logs.known[:8]:
            whole, cut = (explain(events, agent).to_dict() for events in (logs.whole, logs.cut))
            came_before = cut.pop("forgotten_before", None)
            arrivals = [x["agent"] for x in logs.cut if x["type"] == "arrival"]
            assert bool(came_before) != (agent in arrivals), (seed, agent)
            rounds = whole.pop("rounds", [])
            kept = [x for x in rounds if not came_before or x["at"] >= came_before]
            assert cut.pop("rounds", []) == kept, (seed, agent)
            if kept != rounds and whole.pop("round", None) != cut.pop("round", None):
                whole["entries"] = cut["entries"] = []  # her bundle's last round is forgotten
            pairs = [*zip(whole.pop("entries"), cut.pop("entries"), strict=True)]
            told = [lasting(each.pop("summary")) for each in (whole, cut)]
            assert (cut, told[1]) == (whole, told[0]), (seed, agent)
            for true, said in pairs:
                seen[said["text"][:12] if said["reason"] == "forgotten" else true == said] += 1
                check_entry(true, said, (seed, agent))
    assert seen[True] > 3 * seen[False] and seen["Nothing that"], seen


_PAST = {"gone", "expired", "taken_ahead", "untagged", "never_arrived", "not_arrived"}
_PAST |= {"declined", "declined_for_all", "lapsed", "none_there", "forgotten"}
_PAST |= {"own_person", "own_item", "struck"}  # which it says of some that she has lost, too


def check_entry(true, said, where):
    """They may differ only in what had gone or had been refused."""
    if said["text"].startswith("The swap was proposed before"):
        return
    if re.search(r"Nothing (else )?that fits .*(waiting|request)\.", said["text"]):
        assert "that fits" in true["text"] or true["reason"] == "never_arrived", where
    codes = [{code for _, code in reasons_in(entry)} for entry in (true, said)]
    if "Earlier, proposal" in true["text"] and codes[0] == codes[1]:
        return
    if true == said or 5 in (len(true.get("matches", ())), len(said.get("matches", ()))):
        return
    assert codes[0] & {*_PAST, "clash", "spent"}, where  # it may name another clash, or no item
    here = [{pair for pair in reasons_in(entry) if pair[1] not in _PAST} for entry in (true, said)]
    assert here[0] == here[1], where
    assert codes[1] <= codes[0] | {"forgotten", "gone", "not_arrived", "none_there"}, where


@seeds(50, 300)
def test_a_name_that_returns_is_explained_as_her_last_visit(seeds):
    returned = 0
    for seed in seeds:
        logs = logs_of(seed)
        visits = Counter(logs.reused_names.values())
        for agent in [x for x in logs.known if visits[logs.reused_names[x]] > 1][:6]:
            true = logs.as_reused(explain(logs.whole, agent).to_dict())
            assert explain(logs.reusing, logs.reused_names[agent]).to_dict() == true, (seed, agent)
            returned += 1
        for agent in [x for x in logs.reused_names if x not in logs.known][::10]:
            for events in logs.whole, logs.cut:
                with pytest.raises(Unusable, match=r"left before 1970.*forgotten"):
                    explain(events, agent)
    assert returned > len(seeds)


@seeds(8, 50)
def test_compare_counts_each_visit_and_begins_from_a_state(seeds):
    for seed in seeds:
        logs = logs_of(seed)
        assert compare(logs.reusing).to_dict() == compare(logs.whole).to_dict(), seed
        decisions, found = made(logs.cut, close=True), compare(logs.cut, what_if=True)
        (own,) = (row for row in found.settling if row.as_in_log)
        trades = sum(d["owner"] != d["agent"] for d in decisions)
        assert (found.agents, own.trades, own.refused) == (len(decisions), trades, 0), seed
        if "confirm_within" not in logs.cut[0] and "round" not in jsonl(logs.cut):
            assert found.what_if[0].trades_before == trades, seed


def rows_of(events):
    handovers = Handovers()
    markets = Replay((), handovers.new_market)
    results = ResultRows(markets.markets, handovers)
    list(markets.run(events, on_accepted=results.note))
    *_, (titles, rows) = results.tables().values()
    return [{k: v for k, v in zip(titles, row, strict=True) if v != ""} for row in rows]


@seeds(60, 400)
def test_the_result_sheet_has_the_same_trades(seeds):
    def trades(rows):
        return Counter(tuple(map(x.get, ("Person", "Gives", "Gets", "Keeps"))) for x in rows)

    for seed in seeds:
        logs = logs_of(seed)
        whole, cut = rows_of(logs.whole), rows_of(logs.cut)
        assert rows_of(logs.reusing) == whole, seed
        assert len(cut) == len(made(logs.cut)) and trades(cut) <= trades(whole), seed
