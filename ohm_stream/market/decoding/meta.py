"""The producer's own data, which a market keeps as JSON text."""

from typing import Any

from ohm_stream.market import limits
from ohm_stream.market.decision import compact_json
from ohm_stream.market.errors import Rejected


def meta_text(meta: Any) -> str:
    try:
        text = compact_json(meta)
    except ValueError:
        raise Rejected("invalid_event", "meta: a number is out of range: send it as text") from None
    if len(text.encode()) > limits.META_BYTES or _deeper_than(meta, limits.META_DEPTH):
        raise Rejected(
            "limit_exceeded",
            f"meta: over {limits.META_BYTES:,} bytes or {limits.META_DEPTH} levels deep: "
            "send a key to your own records instead",
        )
    return text


def _deeper_than(value: Any, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(child, depth - 1) for child in children)
