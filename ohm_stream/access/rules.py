"""What an access file says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Literal

from ohm_stream.market.patterns import Patterns

Permission = Literal["read", "write", "explain", "operate"]
PERMISSIONS: tuple[Permission, ...] = ("read", "write", "explain", "operate")


def digest_of(token: bytes) -> str:
    """Looking a digest up takes a time that tells nothing of any token."""
    return sha256(token).hexdigest()


@dataclass(frozen=True)
class Token:
    name: str
    sha256: str
    markets: Patterns
    may: frozenset[Permission]
    rate: float | None = None  # a second
    max_markets: int | None = None


@dataclass(frozen=True)
class Webhook:
    name: str
    url: str = field(repr=False)  # it may hold a password or a key
    markets: Patterns
    secret_file: Path
    # Each signs, so that a receiver can change from one to the next.
    keys: tuple[bytes, ...] = field(repr=False)


@dataclass(frozen=True)
class Rules:
    tokens: Mapping[str, Token]  # by `sha256`
    webhooks: Mapping[str, Webhook]  # by name

    def token_for(self, text: bytes) -> Token | None:
        return self.tokens.get(digest_of(text))
