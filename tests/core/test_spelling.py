"""What was accepted means the same for ever: by every way in, and when it is read back."""

import json
import sys
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ohm_stream import Market, Rejected
from ohm_stream.market.decoding import codec
from ohm_stream.market.names import SPACES, clean_entry, clean_name
from ohm_stream.market.settings import MarketSettings, Spec
from tests.support.markets import arrival
from tests.support.seeds import share

EVERY_CHARACTER = [chr(n) for n in range(sys.maxunicode + 1) if not 0xD800 <= n < 0xE000]
AWKWARD = [*SPACES, *'\x00\x1c\x1f\u200b\ufeff\u0301\u0338\u212b\u1100\u1161=e"\\', "tag:", "tag"]
names = st.lists(st.sampled_from(AWKWARD) | st.characters(codec="utf-8"), max_size=5).map("".join)
metas = st.recursive(
    names | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.booleans(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(names, inner, max_size=2),
    max_leaves=4,
)
times = st.floats(0, 3e14) | st.integers(0, 10**11) | st.datetimes().map(str)
arrivals = st.fixed_dictionaries(
    {"type": st.just("arrival"), "agent": names, "ranking": st.lists(names, max_size=3)},
    optional={"item": names, "id": names, "tags": st.lists(names, max_size=2)}
    | {"meta": metas, "at": times, "departs_at": times},
)


def readings(value):
    """By each way in: an event, or a rejection's code."""
    value = value | {"market": "m"}
    texts = [json.dumps(value, ensure_ascii=escaped).encode() for escaped in (True, False)]
    found = [codec.decode_message(form % raw, "m")[0] for raw in texts for form in (b"%s", b"[%s]")]
    for read in (lambda: codec.decode_value(value), lambda: codec.decode(texts[1])):
        try:
            found.append(read())
        except Rejected as rejection:
            found.append(rejection)
    return [each.code if isinstance(each, Rejected) else each for each in found]


def check_one_meaning(value):
    event, *others = readings(value)
    assert all(other == event for other in others)
    if isinstance(event, dict):
        stored = codec.encode(event)
        assert codec.decode(stored) == codec.decode_stored(stored) == event
        assert len(stored.splitlines()) == 1
    return event


@settings(max_examples=share(400))
@given(arrivals)
def test_all_ways_in_agree_and_an_event_reads_back_as_it_was(value):
    check_one_meaning(value)


def test_every_character_in_every_place_of_an_entry():
    for start in range(0, share(len(EVERY_CHARACTER)), 10_000):
        entries = [f"{c}tag:{c}x{c}" for c in EVERY_CHARACTER[start : start + 10_000]]
        event = codec.decode_value(arrival("a", entries))
        assert codec.decode(codec.encode(event)) == event
        assert event["ranking"] == [*map(clean_entry, entries)]


def test_every_space_and_control_by_itself():
    """One odd entry sends a whole ranking the careful way, so these each get their own event."""
    kinds = ("Zs", "Zl", "Zp", "Cc", "Cf")
    for c in (c for c in EVERY_CHARACTER if unicodedata.category(c) in kinds):
        for text in (f"{c}tag: x", f"tag:{c}x", f"{c}x{c}", f"tag:{c}"):
            event = check_one_meaning(arrival(text, [text], tags=[text]))
            assert (event["agent"], event["ranking"]) == (clean_name(text), [clean_entry(text)])


@pytest.mark.parametrize("entry", ["\u00a0tag: single", "\ttag: single", "tag:\u3000single\r\n"])
def test_a_pasted_tag_means_the_tag(entry):
    market = Market()
    market.arrive("ana", ranking=[entry])
    market.arrive("ben", ranking=["ana"], tags=["\u00a0single"])
    assert market.depart("ana").owner == "ben"


durations = st.floats(1e-6, 1e9, exclude_max=True) | st.integers(1, 999).map("{}h".format)


@given(durations, st.floats(0, 2e11), durations)
def test_settings_read_back_as_they_were(every, origin, max_jump):
    scheduled = {"name": "ttc-scheduled", "every": every, "origin": origin}
    try:
        given = MarketSettings.of([scheduled], "event", max_jump)
    except Rejected:
        return
    stored = codec.decode_stored(codec.encode(given.as_opening("m")))
    assert MarketSettings().updated_by(stored) == given


def test_a_plug_ins_settings_can_always_be_written_back():
    assert Spec("mine", {"name": "x"}).to_json() == "mine:name=x"
    with pytest.raises(Rejected, match="out of range"):
        codec.decode(b'{"type":"open","mechanism":{"name":"mine","depth":1e999}}')
