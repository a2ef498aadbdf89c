"""`compare`, `audit` and `explain` from Python."""

import json
from functools import partial

import pytest

from ohm_stream import Rejected, Unusable, audit, compare, explain
from tests.support.markets import SWAP, departure, jsonl
from tests.support.processes import LOGS, ohm


@pytest.mark.parametrize("name", ["dorms", "groups"])
def test_each_gives_what_its_command_writes(name):
    def written(*arguments):
        return json.loads(ohm(*arguments, log, "--json").stdout)

    log = LOGS / f"{name}.jsonl"
    first = json.loads((LOGS / f"{name}.expected.jsonl").read_text("utf-8").splitlines()[0])
    why = explain(log, first["agent"])
    assert why.to_dict() == written("explain", "--agent", first["agent"])
    assert (why.item, why.at.strftime("%FT%TZ")) == (first["item"], first["at"])
    assert str(why).split() == ohm("explain", log, "--agent", first["agent"]).stdout.split()
    assert audit(log).to_dict() == written("audit")
    compared = compare(log, need="IR", what_if=True)
    assert compared.to_dict() == written("compare", "--need", "IR", "--what-if")
    assert compared.advice.recommended in [score.spec for score in compared.mechanisms]
    assert len(compared.what_if) == 3


def test_an_audit_of_a_broken_promise_is_false(tmp_path):
    (path := tmp_path / "made.jsonl").write_text(
        jsonl([{"agent": name, "item": "room-7"} for name in ("ana", "ben")])
    )
    assert audit(SWAP, manipulate=True)
    assert not (found := audit(SWAP, decisions=path))
    assert [c.check for c in found.audits[0].checks if c.verdict == "broken"] == ["items"]


@pytest.mark.parametrize(
    "function", [compare, audit, lambda log, **more: explain(log, "ana", **more)]
)
def test_a_bad_event_raises_unless_it_is_taken(function):
    log, taken = [*SWAP, departure("nobody")], []
    with pytest.raises(Rejected, match=f"event {len(log)}: agent: 'nobody'"):
        function(log)
    function(log, on_rejected=taken.append)
    assert [each.code for each in taken] == ["unknown_agent"]


def test_a_mechanism_can_be_given_and_an_agent_must_be_there():
    assert [s.trades for s in compare(SWAP, mechanisms="ttc-excluded").mechanisms] == [0]
    assert explain(SWAP, "ana", mechanism="ttc-excluded").entries[0].reason == "outside_group"
    with pytest.raises(Unusable, match="did you mean 'ana'"):
        explain(SWAP, "anna")


@pytest.mark.parametrize("first", [departure("nobody"), {"type": "open", "mechanism": "none"}])
def test_a_rejected_first_line_starts_no_market(first):
    log, rejections = [{"type": "open", "settle": "together"}, *SWAP[:3]], []
    for ask in (audit, compare, partial(explain, agent="ana")):
        found = ask([first, *log], on_rejected=rejections.append)
        assert found.to_dict() == ask(log).to_dict()
    assert len(rejections) == 3
