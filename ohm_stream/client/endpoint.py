"""Where a service is, and what to tell someone who cannot reach it or is refused."""

import json
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from http.client import BadStatusLine, HTTPConnection, HTTPException
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.runtime.retry_after import asked_wait_s

WHICH_URL = "give the address of the service's page, such as http://127.0.0.1:8383"
_LONGEST_WAIT_S = 86_400


def is_http(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


class Wording(NamedTuple):
    """How to warn a caller, and what it calls its settings. The defaults are the commands'."""

    warn: Callable[[str], object]
    token: str
    url: str = "--http"
    authority: str = "--ca-file"
    certificate: str = "--cert-file"
    resume: str = "give --after="  # a cursor follows


class Response(NamedTuple):
    status: int
    body: dict[str, Any]
    location: str | None
    asked_wait_s: float

    @classmethod
    def of(cls, status: int, text: bytes, header: Callable[[str], str | None]) -> "Response":
        parsed = None
        with suppress(ValueError, RecursionError):
            parsed = json.loads(text)
        wait_s = min(asked_wait_s(header("Retry-After") or ""), _LONGEST_WAIT_S)
        return cls(status, parsed if isinstance(parsed, dict) else {}, header("Location"), wait_s)

    def __str__(self) -> str:
        detail = self.body.get("detail")
        return f"{self.status} ({str(detail)[:300]})" if detail else str(self.status)


class Endpoint:
    def __init__(
        self, url: str, token: str | None, tls: ssl.SSLContext | None, wording: Wording
    ) -> None:
        self.tls, self.wording = tls, wording
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if not (is_http(parts.geturl()) and parts.hostname) or "@" in url or parts.query:
                raise ValueError
            self.has_tls = parts.scheme == "https"
            self.host = parts.hostname.encode("idna").decode()
            self.port = parts.port or (443 if self.has_tls else 80)
            HTTPConnection(self.host, self.port)  # it checks the host, and opens nothing
        except (ValueError, HTTPException):
            # The URL is not repeated, because it may hold a secret.
            raise Unusable(
                "cannot use the service's URL: write http://HOST:PORT or https://HOST/PATH, "
                f"and give any token as {wording.token}"
            ) from None
        if tls and not self.has_tls:
            raise Unusable("TLS is set up, but http:// does not use it: write https://")
        self.mount = quote(parts.path.rstrip("/"), "/%")
        self.url = f"{parts.scheme}://{parts.netloc}{self.mount}"
        self.headers = {}
        if token is not None:
            if not (token and token.isascii() and token.isprintable() and " " not in token):
                raise Unusable("the token must be one word of ASCII: check what you gave")
            self.headers["Authorization"] = f"Bearer {token}"

    def passing_trouble(self, error: BaseException) -> str:
        """Raises `Unusable` if trying again cannot help."""
        if isinstance(error, ssl.SSLCertVerificationError):
            cure = f"check the host's name, or give its authority as {self.wording.authority}"
            raise Unusable(f"cannot trust {self.url} ({error.verify_message}): {cure}")
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            plain = "write http:// if no proxy adds TLS to the service"
            cure = f"check {self.wording.certificate}, or {plain}"
            raise Unusable(f"TLS with {self.url} failed ({error.reason}): {cure}")
        if isinstance(error, socket.gaierror) and error.errno != socket.EAI_AGAIN:
            raise Unusable(f"cannot find the host of {self.url}: check the spelling")
        if isinstance(error, BadStatusLine) and not isinstance(error, ConnectionError):
            raise Unusable(f"{self.url} does not speak HTTP: {WHICH_URL}")
        if isinstance(error, ConnectionRefusedError):
            return f"{self.url} refuses the connection: check that the service runs there"
        if isinstance(error, TimeoutError):
            return f"{self.url} does not answer"
        cause = getattr(error, "strerror", None) or "it was closed"
        return f"the connection to {self.url} failed ({cause})"

    def refusal(self, response: Response, needed: str, other_cure: str) -> Unusable:
        """`needed` says what a token must be allowed, as in `read this market`."""
        give = f"that may {needed} as {self.wording.token}"
        if response.status == 401 and self.headers:
            why = "does not know this token, which may have been revoked"
            return Unusable(f"{self.url} answers 401. It {why}: give one {give}")
        if response.status == 401:
            return Unusable(f"{self.url} answers 401. Give a token {give}")
        cure = other_cure
        if response.status == 403:
            cure = f". Give a token {give}"
        elif response.location:
            cure = (
                f", which redirects to {quoted(response.location)}. No redirect is followed: "
                f"if you trust that address, give it as {self.wording.url}"
            )
        return Unusable(f"{self.url} answers {response}{cure}")
