"""An event from Python, as the bytes that any other way in would bring."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ohm_stream.market.errors import Rejected

AnyEvent = Mapping[str, Any] | str | bytes


def event_json(event: AnyEvent) -> bytes:
    def as_json(value: object) -> object:
        if isinstance(value, datetime):
            return value.isoformat()
        if isinstance(value, Mapping):
            return dict(value)
        raise TypeError(f"a {type(value).__name__} is not JSON")

    if isinstance(event, bytes):
        return event
    if isinstance(event, str):
        return event.encode(errors="surrogatepass")
    try:
        return json.dumps(dict(event), default=as_json).encode()
    except (TypeError, ValueError, RecursionError) as error:
        raise Rejected("invalid_event", f"{error}: use lists, dicts, text and numbers") from None
