"""The models of the events: the validator of record.

They are written for pydantic's validation engine directly, so that one table of fields feeds the
models, the cures in rejections and the published schemas.
"""

from pydantic_core import core_schema as schema

from ohm_stream.market import limits
from ohm_stream.market.events import AIMS, MARKET_PATTERN, TYPES
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.catalog import SETTLES


def _text(max_chars: int = limits.NAME_CHARS) -> schema.CoreSchema:
    return schema.str_schema(min_length=1, max_length=max_chars, strip_whitespace=True, strict=True)


def _list(items: schema.CoreSchema, max_length: int) -> schema.CoreSchema:
    return schema.list_schema(items, max_length=max_length, fail_fast=True, strict=True)


def _whole(most: int) -> schema.CoreSchema:
    return schema.int_schema(ge=1, le=most, strict=True)


def _object(
    required: dict[str, schema.CoreSchema], optional: dict[str, schema.CoreSchema]
) -> schema.CoreSchema:
    fields = {
        name: schema.typed_dict_field(form, required=name in required)
        for name, form in (required | optional).items()
    }
    return schema.typed_dict_schema(fields, extra_behavior="forbid")


_TIME = schema.union_schema([_text(64), schema.float_schema(strict=True)], mode="left_to_right")
_DURATION = _TIME.copy()  # another object, so that it is not among `TIMES`
_FLAG = schema.bool_schema(strict=True)
_MECHANISM = schema.union_schema([_text(1024), schema.dict_schema(strict=True)])
_ENTRIES = _list(_text(limits.NAME_CHARS + len(TAG)), limits.RANKING_ENTRIES)
# The codec strips these names: stripping them here could merge two groups unseen.
_GROUP_NAME = schema.str_schema(min_length=1, max_length=limits.NAME_CHARS, strict=True)
_PRIORITY = schema.union_schema(
    [
        schema.int_schema(ge=-limits.PRIORITY, le=limits.PRIORITY, strict=True),
        schema.float_schema(ge=-limits.PRIORITY, le=limits.PRIORITY, strict=True),
    ],
    mode="left_to_right",
)
_SPAN = schema.list_schema(_TIME, min_length=2, max_length=2, strict=True)
_SLOT = schema.union_schema([_text(), _SPAN], custom_error_type="list_type")
_TAKE = _object(
    {"agent": _text()},
    {
        "owner": _text(),
        "item": _text(),
        "copy": _whole(limits.AGENTS_PRESENT),
        "through": _list(_text(), limits.RANKING_ENTRIES),
    },
)
FIELDS: dict[str, tuple[schema.CoreSchema, str]] = {
    "market": (
        schema.str_schema(pattern=MARKET_PATTERN, strip_whitespace=True, strict=True),
        "1 to 64 letters, digits, '_' or '-'",
    ),
    "id": (_text(), "text that names this event"),
    "at": (_TIME, "the time of the event"),
    "meta": (schema.any_schema(), "the producer's own data"),
    "agent": (_text(), "text that names the person's visit"),
    "item": (_text(), "text that names what she brings"),
    "tags": (_list(_text(), limits.TAGS), 'a list of texts, such as ["double"]'),
    "ranking": (
        _ENTRIES,
        'a list of items and tags, best first, such as ["room-7", "tag:single"] or []',
    ),
    "departs_at": (_TIME, "the time at which she leaves at the latest"),
    "mechanism": (_MECHANISM, 'a mechanism, such as "sd-safe" or {"name": "sd-safe"}'),
    "shadows": (_list(_MECHANISM, limits.SHADOWS), "a list of mechanisms"),
    "clock": (schema.literal_schema(["wall", "event"]), '"wall" or "event"'),
    "max_jump": (_DURATION, 'the most that one event may move an event clock, such as "30d"'),
    "settle": (schema.literal_schema([*SETTLES]), '"alone", "together" or "at-once"'),
    "copies": (_FLAG, "true or false: may listings share an item's name"),
    "person": (_text(), "text that names who is behind the listing"),
    "groups": (
        schema.dict_schema(_GROUP_NAME, _ENTRIES, max_length=limits.GROUPS, strict=True),
        'named lists that each give one item at most, such as {"friday": ["early", "late"]}',
    ),
    "expires_at": (_TIME, "the last moment at which the item can be handed over"),
    "priority": (
        _PRIORITY,
        "a number between -1e18 and 1e18: a lower one is further ahead in line",
    ),
    "slots": (
        _list(_SLOT, limits.SLOTS),
        'a list of names and [start, end] pairs, such as ["course:biology"] or '
        '[["2027-01-04T06:00:00Z", "2027-01-04T14:00:00Z"]]',
    ),
    "proposal": (
        schema.int_schema(ge=0, lt=2**63, strict=True),
        "the number that its `proposed` notice has",
    ),
    "waitlist": (_FLAG, "true or false: does a vacancy go at once to the first in line"),
    "confirm_within": (_DURATION, 'how long a proposal waits for its answer, such as "24h"'),
    "calendars": (_FLAG, "true or false: does the market keep everyone's bookings from clashing"),
    "gap": (_DURATION, 'the least time between two slots of one person, such as "11h"'),
    "bundle": (
        _object({"name": _text(), "size": _whole(limits.BUNDLE)}, {"same": _text()}),
        f"the name and size, up to {limits.BUNDLE}, of listings that trade only all together, "
        'such as {"name": "pair-7", "size": 2, "same": "room:"}',
    ),
    "aims": (
        schema.list_schema(schema.literal_schema([*AIMS]), min_length=1, strict=True),
        'a list of "trades", "people" and "ranks", with the most important first',
    ),
    "until": (
        _TIME,
        "the time of the next round: a swap waits unless someone in it leaves by then",
    ),
    "takes": (
        _list(_TAKE, limits.AGENTS_PRESENT),
        'a list of who takes whose listing, or which vacancy, such as [{"agent": "ana", '
        '"owner": "ben", "through": ["friday"]}, {"agent": "ben", "item": "sat-late"}]',
    ),
    "parts": (
        _whole(limits.PARTS),
        "how many `takes` or `state` events bring the whole",
    ),
    "round": (_text(), "the `id` of the round that these takes are for"),
    "part": (_whole(limits.PARTS), "the number of this part, from 1"),
    "keep": (_DURATION, 'how long the service lets the market remember, such as "90d"'),
    "before": (_TIME, "the time before which the market forgets"),
    "version": (_whole(2**31), "the version of the state's format"),
    "holds": (schema.dict_schema(strict=True), "a part of a market's state, as `export` wrote it"),
}
TIMES = tuple(name for name, (form, _) in FIELDS.items() if form is _TIME)


def _model(kind: str) -> schema.CoreSchema:
    required = {name: FIELDS[name][0] for name in TYPES[kind].required}
    optional = {name: FIELDS[name][0] for name in TYPES[kind].optional}
    return _object({"type": schema.literal_schema([kind]), **required}, optional)


MODELS = {kind: _model(kind) for kind in TYPES}
EVENT_SCHEMA = schema.tagged_union_schema({**MODELS}, "type")
