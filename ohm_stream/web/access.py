"""Who may read and who may write."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import Request

from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.web.problems import Problem


@lru_cache(maxsize=16)  # each request asks twice
def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _name_in(host_or_url: str) -> str:
    with suppress(ValueError):
        return urlsplit(host_or_url if "://" in host_or_url else f"//{host_or_url}").hostname or ""
    return ""


def _digest(token: str) -> bytes:
    """Digests have one length, so comparing them does not even give a token's length away."""
    return sha256(token.encode()).digest()


class Access:
    """With any token set, every request needs one. With none, other sites' pages are kept out."""

    def __init__(
        self, read_token: str | None, write_token: str | None, allowed_hosts: Sequence[str]
    ) -> None:
        tokens = [token for token in (read_token, write_token) if token is not None]
        if not all(t.isascii() and t.isprintable() and t and " " not in t for t in tokens):
            raise Unusable("a token must be ASCII, without spaces and not empty: make a new one")
        if len(set(tokens)) < len(tokens):
            raise Unusable("the read token equals the write token, so it could write: change one")
        self._readers = [_digest(token) for token in tokens]
        self._writers = [_digest(write_token)] if write_token else []
        self._hosts = {_name_in(host) for host in allowed_hosts} - {""}

    async def to_read(self, request: Request) -> None:
        if not self._readers:
            self._keep_other_sites_out(request)
        elif not self._holds(request, self._readers):
            detail = "send a token as `Authorization: Bearer TOKEN`"
            raise Problem(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})

    async def to_write(self, request: Request) -> None:
        await self.to_read(request)
        if self._readers and not self._holds(request, self._writers):
            raise Problem(403, "forbidden", "this token can only read: use the write token")

    @staticmethod
    def _holds(request: Request, digests: list[bytes]) -> bool:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        given = _digest(token.strip())
        matches = [compare_digest(given, digest) for digest in digests]
        return any(matches) and scheme.lower() == "bearer"

    def _keep_other_sites_out(self, request: Request) -> None:
        headers = request.headers
        host = headers.get("host", "").lower()
        # A page can point its own name at 127.0.0.1, but it cannot change the Host that it sends.
        if is_loopback((request.scope.get("server") or [""])[0]) and not self._knows(host):
            detail = f"Host {quoted(host)} is not this machine: set a token, or allow that host"
            raise Problem(403, "forbidden", detail)
        origin = headers.get("origin")
        # A proxy may send another Host than the browser did, or leave its port out.
        is_foreign = origin is not None and not (
            origin.lower().partition("://")[2] == host or _name_in(origin) in self._hosts
        )
        is_included = (
            headers.get("sec-fetch-site") in ("cross-site", "same-site")
            and headers.get("sec-fetch-dest") != "document"
        )
        if is_foreign or is_included:
            detail = "another site's page may not use this service: call it from your back end"
            detail += ", or if it is your proxy's, allow that host" * is_foreign
            raise Problem(403, "forbidden", detail)

    def _knows(self, host: str) -> bool:
        return is_loopback(name := _name_in(host)) or name in self._hosts
