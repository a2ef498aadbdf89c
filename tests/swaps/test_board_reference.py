"""Markets with a line, proposals or calendars, against known answers and the reference."""

import json
from collections import defaultdict

import pytest

from tests.support.board_markets import Product
from tests.support.board_reference import Board
from tests.support.processes import outside_data


def rows_by_market(kind):
    rows = defaultdict(list)
    for line in outside_data(f"board-cases{kind}.jsonl").read_text().splitlines():
        row = json.loads(line)
        rows[row.pop("market" if isinstance(row, dict) else 0)].append(row)
    return rows


@pytest.mark.parametrize("rules", [Product, Board], ids=["product", "reference"])
def test_the_known_answers(rules):
    cases, answers, proposals = map(rows_by_market, ("", ".answers", ".notices"))
    assert answers.keys() | proposals.keys() <= cases.keys()
    for name, (first, *events) in cases.items():
        outcomes = list(map(rules(first).play, events))
        assert {each.status for each in outcomes} == {"accepted"}, name
        notices = [notice for each in outcomes for notice in each.notices]
        decisions = [d | {"at": None} for each in notices for d in each.get("decisions", ())]
        assert decisions == [each | {"at": None} for each in answers[name]], name
        assert proposals[name] == [
            [n["type"], n["proposal"], n.get("cause") or [list(take[:3]) for take in n["takes"]]]
            for n in notices
            if n["type"] != "decided"
        ], name
