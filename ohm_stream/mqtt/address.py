"""Where a broker is, and how to get in."""

import ssl
from dataclasses import dataclass, field, replace
from urllib.parse import unquote, urlsplit

from ohm_stream.market.errors import Unusable

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_OTHER_SPELLINGS = {"tcp": "mqtt", "ssl": "mqtts", "tls": "mqtts"}


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        """Without the user or the password, so that it can be logged."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path.partition('?')[0]}"

    def with_a_user(self) -> "Address":
        """MQTT 3.1.1 sends no password without a user name, and a token needs none of its own."""
        return replace(self, username="token") if self.password and not self.username else self


def parse_brokers(
    urls: str,
    username: str | None = None,
    password: str | None = None,
    tls: ssl.SSLContext | None = None,
) -> list[Address]:
    """One URL, or several of one cluster with commas between them."""
    return [_parse(url.strip(), username, password, tls) for url in split_urls(urls)]


def split_urls(urls: str) -> list[str]:
    """A comma in a password splits nothing."""
    parts: list[str] = []
    for part in urls.split(","):
        if parts and "://" in parts[-1] and "://" not in part and "@" in part:
            parts[-1] += f",{part}"
        else:
            parts.append(part)
    return parts


def _parse(
    url: str, username: str | None, password: str | None, tls: ssl.SSLContext | None
) -> Address:
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        scheme = _OTHER_SPELLINGS.get(parts.scheme, parts.scheme)
        port = parts.port or _PORTS[scheme]
        if scheme not in _PORTS or not parts.hostname or "@" in parts.path + parts.fragment:
            raise ValueError
    except (KeyError, ValueError):
        # The URL is not repeated, because it may hold a password.
        raise Unusable(
            "cannot read the broker's URL: write mqtt://HOST:PORT, or mqtts://, ws:// or wss://, "
            "and percent-encode any password in it"
        ) from None
    is_secure = scheme in ("mqtts", "wss")
    if tls and not is_secure:
        raise Unusable(f"TLS is set up, but {scheme}:// does not use it: write {scheme}s://")
    query = f"?{parts.query}" if parts.query else ""
    return Address(
        scheme,
        parts.hostname,
        port,
        (parts.path or "/mqtt") + query if scheme.startswith("ws") else "",
        username or (parts.username and unquote(parts.username)),
        password or (parts.password and unquote(parts.password)),
        (tls or ssl.create_default_context()) if is_secure else None,
    )
