"""Fuzzing: whatever comes is an event or a rejection, and never a crash."""

import json
from contextlib import suppress

import pydantic_core
from hypothesis import given, settings
from hypothesis import strategies as st

from ohm_stream import Decision, Rejected
from ohm_stream.formats.log_markets import Replay
from ohm_stream.market.decoding import codec
from ohm_stream.market.decoding.models import FIELDS
from ohm_stream.market.errors import CODES
from ohm_stream.market.events import TYPES
from tests.support.seeds import share

names = st.sampled_from(["a", " a", "b", "tag: t", "e\u0301", "\ud800", '"\n', 7]) | st.text(
    max_size=4
)
anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | names,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=5,
)
times = st.integers(0, 9) | st.floats(0, 1e13) | st.datetimes().map(str)
mechanisms = st.sampled_from(
    ["sd-safe", "ttc-scheduled:every=1", "ttc-threshold:after=3"]
) | st.builds(
    lambda name, key, value: {"name": name, key: value},
    st.sampled_from(["ttc-scheduled", "ttc-threshold"]),
    st.sampled_from(["every", "windows", "after"]),
    anything,
)
plausible = dict.fromkeys(FIELDS, names) | {"at": times, "departs_at": times, "meta": anything}
plausible |= {"ranking": st.lists(names, max_size=3), "tags": st.lists(names, max_size=2)}
plausible |= {"mechanism": mechanisms, "shadows": st.lists(mechanisms, max_size=2)}
plausible |= {"market": st.just("m"), "clock": st.just("event")}
events = st.one_of(
    st.fixed_dictionaries(
        {"type": st.just(kind), **{key: plausible[key] for key in required}},
        optional={key: plausible[key] for key in optional},
    )
    for kind, (required, optional, *_) in TYPES.items()
)
spoilt = st.builds(
    dict.__or__, events, st.dictionaries(st.sampled_from([*FIELDS, "type"]), anything, max_size=1)
)


def outcome(decode, given):
    try:
        return decode(given)
    except Rejected as rejection:
        assert rejection.code in CODES
        return rejection.message.encode()


@settings(max_examples=share(500))
@given(spoilt, st.binary(max_size=4), st.integers(0, 80), st.integers(0, 4))
def test_damaged_bytes_never_crash_it(event, junk, start, length):
    raw = json.dumps(event).encode()
    for result in codec.decode_message(raw[:start] + junk + raw[start + length :], "m"):
        assert isinstance(result, Rejected) or result["type"] in TYPES


@settings(max_examples=share(500))
@given(spoilt)
def test_the_fast_way_agrees_with_the_slow_one_and_encoding_round_trips(value):
    raw = json.dumps(value).encode()
    event = outcome(codec.decode, raw)
    assert event == outcome(codec.validate, raw)
    if isinstance(event, dict):
        assert codec.decode(codec.encode(event)) == event


@settings(max_examples=share(200))
@given(st.lists(spoilt, max_size=10))
def test_any_run_of_events_leaves_a_sound_market(values):
    markets, made = Replay(), []
    for value in values:
        with suppress(Rejected):
            made += markets.apply(codec.decode(json.dumps(value).encode())) or []
    made = [d for d in made + markets.close() if d.binding]
    assert sorted((d.market, d.item) for d in made) == sorted((d.market, d.offered) for d in made)
    assert [Decision.from_json(d.to_json().encode()) for d in made] == made


def test_an_event_is_stored_in_the_bytes_of_earlier_releases():
    every_character = "".join(chr(n) for n in range(0x110000) if not 0xD800 <= n < 0xE000)
    event = {"type": "rerank", "agent": every_character, "ranking": [], "groups": {"\n": ["é"]}}
    assert codec.encode(event) == pydantic_core.to_json(event)
    numbers = {"type": "open", "mechanism": {"name": "mine", "rates": [1e16, 1e-7, 10**30]}}
    assert codec.encode(numbers) == pydantic_core.to_json(numbers)
