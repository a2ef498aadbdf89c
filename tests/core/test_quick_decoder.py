"""The quick decoder takes only what the models take, and reads it exactly as they do."""

import json
import random
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ohm_stream import Rejected
from ohm_stream.market import limits
from ohm_stream.market.decoding import codec
from ohm_stream.market.decoding.quick_decoder import decode_array_quickly, decode_quickly
from ohm_stream.market.events import TYPES
from ohm_stream.market.times import format_time, parse_time

# Each field's values as JSON text: first some that are taken, and then some at the edges.
NAMES = ['"a"', '"Ana Ito"', '"tag:x"', '"one: g"', '"\x7f"', f'"{"x" * limits.NAME_CHARS}"']
ODD_NAMES = ['""', '" "', '" a"', '"a "', '"tag: x"', '"a\tb"', '"\x1fa"', "7", "7.0", "true"]
ODD_NAMES += [f'"{"x" * length}"' for length in (257, 260, 261)] + ['"\\u0061"', '"é"', "[]"]
TIMES = ['"2026-09-01T09:00:59Z"', '"2026-09-01 09:00+02:00"', '"17"', "0", "-0", "1.5e9", "1E12"]
ODD_TIMES = ['""', '" 17"', '"2026-09-01T09:00:60Z"', '"1969-12-31T23:59:59Z"', '"nan"', "-1"]
ODD_TIMES += ["true", "1e999", "NaN", "9" * 30, "9" * 400, "01", "1.", f'"{"0" * 65}"', "{}"]
METAS = ["0", "-0", "-0.0", "1e5", "0.1234567890123456789", '""', "false", '{"b":1,"a":[],"b":2}']
METAS += [str(2**64), str(-(2**63) - 1), "1e-400", "2.2250738585072011e-308"]
ODD_METAS = ["1e999", "Infinity", "9" * 5000, f'"{"x" * limits.META_BYTES}"', "[1,]"]
ODD_METAS += ["[" * depth + "]" * depth for depth in (32, 33, 300, 5000)]
PRIORITIES = ["0", "-0", "-0.0", "7", "7.0", "-1.5", "1e3", "1e-400", str(2**53 + 1)]
ODD_PRIORITIES = ['"7"', "true", "1e18", str(10**18 + 1), str(-(2**64)), "1e999", "9" * 400, "[]"]
SLOTS = ['"mon-9"', '"course: biology"', "[1, 2]", '["17", "2026-09-01T09:00:59Z"]']
ODD_SLOTS = [*ODD_NAMES, "[1]", "[2, 2]", "[1, 2, 3]", "[true, 2]", "[1.5, 2]", "[1, null]"]
ODD_SLOTS += [f"[0, {time}]" for time in [*TIMES, *ODD_TIMES, 2**53 + 1]] + TIMES

MARKETS, ODD_MARKETS = ['"m"', '"A-b_1"'], [*NAMES, *ODD_NAMES, f'"{"m" * 65}"']
ODD_TYPES = ['"arrival"', '"departure"', '"rerank"', '"Arrival"']
ODD_KEYS = ["type", "colour", " item", *TYPES["arrival"][0], *TYPES["arrival"][1]]


def as_object(pairs):
    return "{" + ",".join(f"{key}: {value}" for key, value in pairs) + "}"


def value_of(rng, key, is_odd):
    def one(usual=NAMES, odd=ODD_NAMES):
        return rng.choice([*odd, "null"] if is_odd and rng.random() < 0.5 else usual)

    def some():
        return one([f"[{', '.join(one() for _ in range(rng.randrange(4)))}]"])

    if key in ("ranking", "tags"):
        return some()
    if key == "groups":
        return one([as_object((one(), some()) for _ in range(rng.randrange(3)))])
    if key == "slots":
        return one([f"[{', '.join(one(SLOTS, ODD_SLOTS) for _ in range(rng.randrange(3)))}]"])
    if key == "priority":
        return one(PRIORITIES, ODD_PRIORITIES)
    if key.endswith("at"):
        return one(TIMES, ODD_TIMES)
    others = {"market": (MARKETS, ODD_MARKETS), "meta": (METAS, ODD_METAS), "type": [ODD_TYPES]}
    return one(*others.get(key, ()))


def random_text(rng, odd_fields):
    """An odd field may replace a usual one, or come beside it. A bundle is left to the models."""
    kind = rng.choice(["arrival", "departure"])
    required, optional, *_ = TYPES[kind]
    keys = [*required, *(key for key in optional if key != "bundle" and rng.random() < 0.4)]
    pairs = [("type", f'"{kind}"'), *((key, value_of(rng, key, False)) for key in keys)]
    for key in rng.choices(ODD_KEYS, k=odd_fields):
        if rng.random() < 0.5:
            pairs = [pair for pair in pairs if pair[0] != key]
        pairs.append((key, value_of(rng, key, True)))
    rng.shuffle(pairs)
    return as_object((f'"{key}"', value) for key, value in pairs)


def spelt(event):
    """With the order of its fields, which the journal keeps."""
    return json.dumps(event)


def test_it_takes_the_usual_events():
    rng = random.Random(1)
    for _ in range(2000):
        text = random_text(rng, odd_fields=0)
        expected = spelt(codec.validate(text.encode()))
        assert spelt(decode_quickly(text.encode())) == expected, text
        assert spelt(decode_array_quickly(f"[{text}]".encode())) == f"[{expected}]", text


def test_whatever_it_takes_the_models_read_alike():
    rng, taken = random.Random(2), 0
    for _ in range(20_000):
        text = random_text(rng, odd_fields=rng.randint(1, 2))
        if rng.random() < 0.3:
            place = rng.randint(0, len(text))
            text = text[:place] + chr(rng.randrange(128)) + text[place + rng.randrange(2) :]
        raw, array = text.encode(), f"[{text}]".encode()
        if event := decode_quickly(raw):
            taken += 1
            assert spelt(event) == spelt(codec.validate(raw)), text
        if events := decode_array_quickly(array):
            assert spelt(events) == spelt([*map(codec.decode_value, codec.parse_json(array))]), text
    assert 2000 < taken < 18_000


@pytest.mark.parametrize(
    "more",
    [
        f'"ranking":[],"meta":{"[" * 300}{"]" * 300},"meta":1',
        f'"ranking":[],"meta":{"[" * 300}{"]" * 300},"meta":null',
        f'"ranking":{json.dumps(["b"] * (limits.RANKING_ENTRIES + 1))}',
        f'"ranking":[],"tags":{json.dumps(["b"] * (limits.TAGS + 1))}',
        f'"ranking":[],"groups":{json.dumps({n: [] for n in range(limits.GROUPS + 1)})}',
        f'"ranking":[],"slots":{json.dumps(["b"] * (limits.SLOTS + 1))}',
    ],
    ids=["meta", "dropped meta", "ranking", "tags", "groups", "slots"],
)
def test_no_limit_is_passed_by_the_quick_way(more):
    text = f'{{"type":"arrival","agent":"a",{more}}}'
    for payload in (text, f"[{text}]"):
        (rejection,) = codec.decode_message(payload.encode(), "m")
        assert isinstance(rejection, Rejected)
        assert rejection.code == "limit_exceeded"


@given(st.datetimes(min_value=datetime(1970, 1, 1)), st.booleans())
def test_times_are_read_and_written_as_the_calendar_has_them(moment, is_whole):
    moment = moment.replace(microsecond=0) if is_whole else moment
    time_us = (moment.replace(tzinfo=UTC) - datetime.fromtimestamp(0, UTC)) // timedelta.resolution
    assert parse_time(f"{moment.isoformat()}Z") == time_us
    assert format_time(time_us) == f"{moment.isoformat()}Z"
