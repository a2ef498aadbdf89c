"""Python's values, as any other way in would bring them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, SupportsIndex

from ohm_stream.market.errors import Rejected
from ohm_stream.market.names import clean_name

AnyEvent = Mapping[str, Any] | str | bytes
Name = str | SupportsIndex
Mechanisms = str | dict[str, Any] | Sequence[str | dict[str, Any]]


def event_json(event: AnyEvent) -> bytes:
    if isinstance(event, bytes):
        return event
    if isinstance(event, str):
        return event.encode(errors="surrogatepass")
    try:
        try:
            return json.dumps(dict(event), default=_plain).encode()
        except TypeError:  # `default` is not asked about keys
            return json.dumps(_with_plain_keys(dict(event)), default=_plain).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise Rejected("invalid_event", f"{error}: use lists, dicts, text and numbers") from None


def name_of(name: Name) -> str:
    return str(clean_name(name.tolist() if hasattr(name, "tolist") else name))


def one_or_many(mechanisms: Any) -> list[Any]:
    """A name, or a dict with settings, is one mechanism, although Python can iterate over it."""
    if isinstance(mechanisms, str | dict):
        return [mechanisms] if mechanisms else []
    if isinstance(mechanisms, Iterable):
        return list(mechanisms)
    return [] if mechanisms is None else [mechanisms]


def _plain(value: Any) -> object:
    """numpy's and pandas' values are known by `tolist`, so that neither is imported."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    # Of these two kinds, `tolist` may give bare nanoseconds.
    if kind == "M":
        return value.astype(str).tolist()
    if kind != "m" and hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not JSON")


def _with_plain_keys(value: object) -> object:
    if isinstance(value, Mapping):
        keys = (key.tolist() if hasattr(key, "tolist") else key for key in value)
        return dict(zip(keys, map(_with_plain_keys, value.values()), strict=True))
    return [*map(_with_plain_keys, value)] if isinstance(value, list | tuple) else value
