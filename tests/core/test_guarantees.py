"""Every cell of the table of guarantees: a search where it is promised, a witness where not."""

import random

import pytest

from ohm_stream.mechanisms.catalog import BUILT_IN, GUARANTEES
from tests.support.properties import holds, instance, random_instance
from tests.support.seeds import share

CELLS = [(name, guarantee) for name in BUILT_IN for guarantee in GUARANTEES]
PROMISED = [cell for cell in CELLS if BUILT_IN[cell[0]].promises(cell[1])]

# The timeline, then each agent's complete ranking.
COUNTER_EXAMPLES = {
    ("sd-departure", "IR"): ("a0 a1 d1 d0", "01", "01"),
    ("sd-departure", "S-PO"): ("a0 a1 d1 d0", "01", "01"),
    ("sd-departure", "a-IC"): ("a0 a1 d1 d0", "01", "01"),
    ("sd-departure", "d-IC"): ("a0 a1 d0 d1", "01", "01"),
    ("sd-departure", "SIC"): ("a0 a1 d0 d1", "01", "01"),
    ("sd-arrival", "IR"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-arrival", "M-PO"): ("a0 a1 d1 a2 d2 d0", "210", "120", "120"),
    ("sd-arrival", "S-PO"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-arrival", "a-IC"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-arrival", "SIC"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-dynamic", "IR"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-dynamic", "M-PO"): ("a0 a1 d1 a2 d0 d2", "210", "102", "012"),
    ("sd-dynamic", "S-PO"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-dynamic", "a-IC"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-dynamic", "SIC"): ("a0 a1 d0 d1", "10", "10"),
    ("sd-safe", "M-PO"): ("a0 a1 d1 a2 d2 d0", "201", "201", "120"),
    ("sd-safe", "WIC"): ("a0 a1 a2 d2 d0 d1", "210", "201", "120"),
    ("sd-safe", "a-IC"): ("a0 a1 a2 d2 d0 d1", "210", "201", "120"),
    ("sd-safe", "d-IC"): ("a0 a1 a2 d1 d2 d0", "102", "021", "012"),
    ("sd-safe", "SIC"): ("a0 a1 a2 d1 d2 d0", "102", "021", "012"),
    ("sd-safe-arrival", "M-PO"): ("a0 a1 d1 a2 d2 d0", "201", "201", "120"),
    ("sd-safe-arrival", "S-PO"): ("a0 a1 a2 d2 d1 a3 d0 d3", "3210", "2103", "0231", "1032"),
    ("sd-safe-arrival", "WIC"): ("a0 a1 a2 d2 d1 d0", "102", "210", "102"),
    ("sd-safe-arrival", "a-IC"): ("a0 a1 a2 d2 d1 d0", "102", "210", "102"),
    ("sd-safe-arrival", "d-IC"): ("a0 a1 a2 d2 d1 d0", "102", "210", "102"),
    ("sd-safe-arrival", "SIC"): ("a0 a1 a2 d2 d1 d0", "102", "210", "102"),
    ("ttc-excluded", "M-PO"): ("a0 a1 d1 d0", "10", "01"),
    ("ttc-excluded", "S-PO"): ("a0 a1 d1 d0", "10", "01"),
    ("ttc-excluded", "a-IC"): ("a0 a1 d1 a2 a3 d3 d0 d2", "2031", "0213", "0312", "3201"),
    ("ttc-excluded", "SIC"): ("a0 a1 d1 a2 a3 d3 d0 d2", "2031", "0213", "0312", "3201"),
    ("ttc-scheduled", "M-PO"): ("a0 a1 d1 a2 d0 d2", "102", "201", "210"),
    ("ttc-scheduled", "S-PO"): ("a0 a1 d1 a2 d0 d2", "102", "201", "210"),
    ("ttc-scheduled", "d-IC"): ("a0 a1 d1 a2 d0 d2", "102", "201", "210"),
    ("ttc-scheduled", "SIC"): ("a0 a1 d1 a2 d0 d2", "102", "201", "210"),
    ("ttc-threshold", "M-PO"): ("a0 a1 d1 d0", "10", "01"),
    ("ttc-threshold", "S-PO"): ("a0 a1 d1 d0", "10", "01"),
    ("max-trades", "M-PO"): ("a0 a1 d1 a2 d2 d0", "201", "201", "120"),
    ("max-trades", "S-PO"): ("a0 a1 a2 d0 a3 d1 d3 d2", "3210", "0321", "3021", "1203"),
    ("max-trades", "WIC"): ("a0 a1 a2 d1 d2 d0", "102", "021", "012"),
    ("max-trades", "a-IC"): ("a0 a1 a2 d1 d2 d0", "102", "021", "012"),
    ("max-trades", "d-IC"): ("a0 a1 a2 d1 d2 d0", "102", "021", "012"),
    ("max-trades", "SIC"): ("a0 a1 a2 d1 d2 d0", "102", "021", "012"),
    ("ttc-chain", "M-PO"): ("a0 a1 d0 a2 d1 d2", "210", "210", "120"),
    ("ttc-chain", "S-PO"): ("a0 a1 d0 a2 d1 d2", "210", "210", "120"),
    ("ttc-chain", "a-IC"): ("a0 a1 d0 a2 d1 d2", "210", "210", "120"),
    ("ttc-chain", "d-IC"): ("a0 a1 a2 d1 d2 d0", "210", "201", "120"),
    ("ttc-chain", "SIC"): ("a0 a1 d0 a2 d1 d2", "210", "210", "120"),
    ("ttc-chain-excluded", "M-PO"): ("a0 a1 d1 d0", "10", "01"),
    ("ttc-chain-excluded", "S-PO"): ("a0 a1 d1 d0", "10", "01"),
    ("ttc-chain-excluded", "a-IC"): ("a0 a1 a2 d0 a3 d2 d3 d1", "1032", "3210", "1203", "1023"),
    ("ttc-chain-excluded", "SIC"): ("a0 a1 a2 d0 a3 d2 d3 d1", "1032", "3210", "1203", "1023"),
}


@pytest.mark.parametrize(("mechanism", "guarantee"), PROMISED)
def test_a_guarantee_survives_a_search(mechanism, guarantee):
    rng = random.Random(7)
    counts = {3: 30, 4: 4} if guarantee.endswith("IC") else {3: 60, 4: 60, 5: 10}
    drawn = [[random_instance(rng, n) for _ in range(count)] for n, count in counts.items()]
    searched = [case for cases in drawn for case in cases[: share(len(cases))]]
    # What breaks this guarantee for other mechanisms is the likeliest to break it here.
    searched += sorted({case for (_, g), case in COUNTER_EXAMPLES.items() if g == guarantee})
    for case in searched:
        assert holds(guarantee, mechanism, instance(*case)), case


@pytest.mark.parametrize(("mechanism", "guarantee"), [c for c in CELLS if c not in PROMISED])
def test_a_missing_guarantee_has_a_counter_example(mechanism, guarantee):
    assert not holds(guarantee, mechanism, instance(*COUNTER_EXAMPLES[mechanism, guarantee]))
