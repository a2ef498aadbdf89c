"""Finds out who has sent a request, and admits her or not, before its route looks at anything."""

from collections.abc import Sequence

from fastapi import Request, WebSocketException, status
from fastapi.requests import HTTPConnection

from ohm_stream.access.file import AccessFile
from ohm_stream.access.rules import PERMISSIONS, Rules, digest_of
from ohm_stream.market.errors import Unusable
from ohm_stream.web.access.caller import Caller
from ohm_stream.web.access.needs import NEEDS, NO_TOKEN, READ, Need
from ohm_stream.web.access.other_sites import OtherSites
from ohm_stream.web.access.rates import Rates
from ohm_stream.web.problems import IS_SCOPED, Problem

_CALLER = "ohm.caller"
_TRUSTED = Caller(frozenset(PERMISSIONS))


def caller_of(request: Request) -> Caller:
    """For a route that needs a token."""
    caller: Caller = request.scope[_CALLER]
    return caller


class Access:
    """With an access file or any token set, requests need one. With neither, anyone is trusted."""

    def __init__(
        self,
        file: AccessFile | None,
        read_token: str | None,
        write_token: str | None,
        allowed_hosts: Sequence[str],
    ) -> None:
        reader = Caller(frozenset(READ.one_of), other_tokens="write_token" if write_token else None)
        given = ((read_token, reader), (write_token, _TRUSTED))
        tokens = [token for token, _ in given if token is not None]
        if file and tokens:
            raise Unusable(
                "an access file takes the place of the read token and the write token: leave "
                'those out, and give the file tokens with markets = ["*"]'
            )
        if not all(t.isascii() and t.isprintable() and t and " " not in t for t in tokens):
            raise Unusable("a token must be ASCII, without spaces and not empty: make a new one")
        if len(set(tokens)) < len(tokens):
            raise Unusable("the read token equals the write token, so it could write: change one")
        self._file = file
        self._by_digest = {digest_of(token.encode()): who for token, who in given if token}
        self._rules: Rules | None = None  # from which those come
        self._other_sites = OtherSites(allowed_hosts)
        self.rates = Rates()

    async def guard(self, request: HTTPConnection) -> None:
        """Every route of the app depends on this, and so may a websocket that its host adds."""
        if not isinstance(request, Request):
            if self._file:
                raise WebSocketException(status.WS_1008_POLICY_VIOLATION)
            return
        path = request.scope["route"].path_format
        need = NEEDS.get(f"{request.method} {path}")
        if need is None and self._file:
            raise Problem(403, "forbidden", "this route names no permission, so no token has it")
        if need not in (None, NO_TOKEN):
            market = request.path_params["market"] if "{market}" in path else None
            self.admit(request, need, market)

    def admit(self, request: Request, need: Need, market: str | None = None) -> Caller:
        """However often it is asked, a request counts once."""
        scope = request.scope
        caller: Caller | None = scope.get(_CALLER)
        if caller is None:
            caller = scope[_CALLER] = self.identify(request)
            if caller.token:
                scope[IS_SCOPED] = not caller.markets.is_everything
                self.rates.admit(caller.token)
        caller.require(need, market)
        return caller

    def identify(self, request: Request) -> Caller:
        """By the rules of this moment."""
        if not (self._file or self._by_digest):
            self._other_sites.keep_out(request)
            return _TRUSTED
        scheme, _, text = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            digest = digest_of(text.strip(" \t").encode("latin-1"))
            if self._file and self._file.rules is not self._rules:
                self._rules = self._file.rules
                self._by_digest = {
                    key: Caller(token.may, token.markets, "access_file", token, self._file)
                    for key, token in self._rules.tokens.items()
                }
            if caller := self._by_digest.get(digest):
                return caller
        detail = "send a token as `Authorization: Bearer TOKEN`"
        raise Problem(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
