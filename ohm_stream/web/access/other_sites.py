"""Where no token is set, other sites' pages must not use the service through a browser."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from fastapi import Request

from ohm_stream.market.errors import quoted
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


class OtherSites:
    def __init__(self, allowed_hosts: Sequence[str]) -> None:
        self._hosts = {_name_in(host) for host in allowed_hosts} - {""}

    def keep_out(self, request: Request) -> None:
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
