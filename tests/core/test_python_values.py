"""What a notebook hands to the library, and gets back."""

import json

import numpy as np
import pandas as pd
import pytest

from ohm_stream import Market, Rejected, explain, replay, top_trading_cycles
from tests.support.markets import SWAP
from tests.support.processes import LOGS


@pytest.mark.parametrize("kind", [np.array, pd.Series, lambda names: [*np.array(names)]])
@pytest.mark.parametrize("names", [np.arange(2), np.arange(2, dtype="uint8"), np.array(["0", "1"])])
def test_numpy_names_and_rankings_are_those_of_plain_python(kind, names):
    market = Market(settle="together")
    market.arrive(names[0], ranking=["one:7"], groups={np.int64(7): kind(names[1:])}, at=np.int8(5))
    market.arrive(names[1], ranking=kind(names[:1]), tags=kind(names), meta={"n": np.float32(0.5)})
    assert market.preview(names[0]).item == "1"
    made = market.depart(names[1], at=np.datetime64("2026-09-01T09:00:00", "ns")).to_dict()
    assert (made["item"], made["at"], made["meta"]) == ("0", "2026-09-01T09:00:00Z", {"n": 0.5})


@pytest.mark.parametrize("ranking", [np.ones(2), np.ones((2, 2), int), np.array([True])])
def test_an_array_that_holds_no_names_is_rejected(ranking):
    with pytest.raises(Rejected, match="ranking"):
        Market().arrive("ana", ranking=ranking)


def test_the_functions_take_numpy_too():
    assert top_trading_cycles(np.array([[1, 0], [0, 1]])) == [1, 0]
    assert top_trading_cycles({"a": np.array(["b"]), "b": np.array(["a"])}) == {"a": "b", "b": "a"}
    log = [{"type": "arrival", "agent": n, "ranking": np.array([1 - n])} for n in np.arange(2)]
    assert explain(log, np.int64(0)).item == "1"


@pytest.mark.parametrize("log", ["dorms", "groups"])
def test_decisions_as_dicts_make_a_data_frame(log):
    lines = (LOGS / f"{log}.expected.jsonl").read_text("utf-8").splitlines()
    rows = [decision.to_dict() for decision in replay(LOGS / f"{log}.jsonl")]
    assert rows == [*map(json.loads, lines)]
    assert list(pd.DataFrame(rows)["item"]) == [row["item"] for row in rows]


@pytest.mark.parametrize("one", ["ttc-excluded", {"name": "ttc-excluded"}])
def test_one_shadow_needs_no_list(one):
    market = Market(shadows=one, name="dorms")
    outcomes = [market.apply(event) for event in SWAP[:3]]
    assert [d.mechanism for d in outcomes[-1].decisions] == ["sd-safe", "ttc-excluded"]
    assert repr(market) == "<Market 'dorms': sd-safe, shadow ttc-excluded, 1 present, 1 departed>"
    assert next(replay(SWAP, mechanisms=one)).mechanism == "ttc-excluded"
