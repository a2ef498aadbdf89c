"""A cursor holds a place in each shard's feed. Those count everyone's commits, so it is sealed.

The seal is SIV: a keyed digest of the text both vouches for it and seeds the stream that hides it.
So one place always has one cursor, which stays the same while only others' markets move.
"""

import hmac
import re
import struct
from base64 import urlsafe_b64decode, urlsafe_b64encode
from hashlib import shake_256
from typing import NamedTuple

from ohm_stream.engine.reads.notice_feed import Place
from ohm_stream.web.problems import Problem

SALT_BYTES = 6
_DIGEST_BYTES = 12
_PLACE = struct.Struct(">QII")
_TOLD = struct.Struct(">Q")
# It ends a cursor that has `told`. The others have an even length, as those of earlier releases do.
_HAS_TOLD = b"\x01"
_START_ANEW = "leave `after` out to read from the beginning"


class Position(NamedTuple):
    places: list[Place]
    # For each shard, the number of the last cut of her markets that the reader has gone past.
    told: list[int]
    # Random after `after=now`, or two such cursors would show whether others' markets had moved.
    salt: bytes = bytes(SALT_BYTES)


def sealed(position: Position, key: bytes) -> str:
    plain = position.salt + b"".join(_PLACE.pack(*place) for place in position.places)
    if any(position.told):
        plain += b"".join(map(_TOLD.pack, position.told)) + _HAS_TOLD
    digest = _digest(plain, key)
    return urlsafe_b64encode(digest + _masked(plain, key, digest)).decode().rstrip("=")


def bytes_of(cursor: str) -> bytes:
    """Raises `Problem` if no journal could have given it."""
    is_base_64 = re.fullmatch(r"[A-Za-z0-9_-]+", cursor) and len(cursor) % 4 != 1
    data = urlsafe_b64decode(cursor + "==") if is_base_64 else b""
    if _shards_in(data) < 1:
        detail = f"after: this is no cursor: give a page's `next` whole, or `now`, or {_START_ANEW}"
        raise Problem(422, "invalid_request", detail)
    return data


def unsealed(data: bytes, key: bytes) -> Position:
    digest = data[:_DIGEST_BYTES]
    plain = _masked(data[_DIGEST_BYTES:], key, digest)
    if not hmac.compare_digest(digest, _digest(plain, key)):
        raise unknown_cursor()
    end = SALT_BYTES + _shards_in(data) * _PLACE.size
    places = [Place(*each) for each in _PLACE.iter_unpack(plain[SALT_BYTES:end])]
    told = [number for (number,) in _TOLD.iter_unpack(plain[end:-1])]
    return Position(places, told or [0] * len(places), plain[:SALT_BYTES])


def unknown_cursor() -> Problem:
    detail = (
        "the cursor is of another journal, or this one has been restored or moved since: "
        f"{_START_ANEW}, and compare the notices with those that you have"
    )
    return Problem(410, "unknown_cursor", detail)


def _shards_in(data: bytes) -> int:
    """Less than 1 if no cursor has its length."""
    size, has_told = len(data) - _DIGEST_BYTES - SALT_BYTES, len(data) % 2
    shards, rest = divmod(size - has_told, _PLACE.size + has_told * _TOLD.size)
    return 0 if rest else shards


def _digest(plain: bytes, key: bytes) -> bytes:
    return hmac.digest(key, plain, "sha256")[:_DIGEST_BYTES]


def _masked(data: bytes, key: bytes, digest: bytes) -> bytes:
    mask = shake_256(key + digest).digest(len(data))
    return (int.from_bytes(data) ^ int.from_bytes(mask)).to_bytes(len(data))
