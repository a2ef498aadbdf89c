"""Arrivals and departures as msgspec reads them. They allow nothing that the models refuse."""

from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct
from msgspec.json import Decoder

from ohm_stream.market import limits

_Name = Annotated[str, Meta(min_length=1, max_length=limits.NAME_CHARS)]
_Entries = Annotated[list[_Name], Meta(max_length=limits.RANKING_ENTRIES)]
_Time = Annotated[str, Meta(max_length=64)] | float | None


class Visit(Struct, tag_field="type", forbid_unknown_fields=True, kw_only=True, gc=False):
    agent: _Name
    market: str | None = None
    at: _Time = None
    id: _Name | None = None
    meta: Any = UNSET


class Departure(Visit, tag="departure", kw_only=True):
    pass


class Arrival(Visit, tag="arrival", kw_only=True):
    ranking: _Entries
    item: _Name | None = None
    tags: Annotated[list[_Name], Meta(max_length=limits.TAGS)] | None = None
    departs_at: _Time = None
    person: _Name | None = None
    groups: Annotated[dict[_Name, _Entries], Meta(max_length=limits.GROUPS)] | None = None
    expires_at: _Time = None
    priority: int | float | None = None
    # `Any`, because msgspec crashes on a tuple in a union with constrained text.
    slots: Annotated[list[Any], Meta(max_length=limits.SLOTS)] | None = None


read_one = Decoder(Arrival | Departure).decode
read_array = Decoder(list[Arrival | Departure]).decode
