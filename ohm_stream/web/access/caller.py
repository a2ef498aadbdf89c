"""Whoever has sent a request, and what she may do."""

import asyncio
from dataclasses import dataclass
from typing import Literal

from ohm_stream.access.file import AccessFile
from ohm_stream.access.rules import Permission, Token
from ohm_stream.journal.views import Summary
from ohm_stream.market.patterns import EVERY_MARKET, Patterns
from ohm_stream.web.access.needs import Need
from ohm_stream.web.problems import Problem

_HIDDEN_CAUSE = "a fault, whose cause only a token for every market may see"


@dataclass(frozen=True, slots=True)
class Caller:
    may: frozenset[Permission]
    markets: Patterns = EVERY_MARKET
    # Where a token that may do more would come from.
    other_tokens: Literal["write_token", "access_file"] | None = None
    # Only under an access file.
    token: Token | None = None
    file: AccessFile | None = None

    def require(self, need: Need, market: str | None = None) -> None:
        """It looks at no market, so a refusal says nothing of any."""
        if self.may.isdisjoint(need.one_of):
            detail = f"this token may not {' or '.join(need.one_of)}: use one that may"
            if self.other_tokens == "write_token":
                detail = "this token can only read: use the write token"
            elif self.other_tokens is None:
                detail = "this token can only read: start the service with a write token too"
        elif need.of_every_market and not self.markets.is_everything:
            detail = "this concerns the whole service: use a token whose `markets` has `*`"
        elif market is not None and not self.markets.covers(market):
            detail = "this token does not cover that market: check the name, or use another token"
        else:
            return
        raise Problem(403, "forbidden", detail)

    def cause(self, of_a_stop: str) -> str:
        """The true one can name a path, or another market whose damage was met."""
        return of_a_stop if self.markets.is_everything else _HIDDEN_CAUSE

    def shown(self, summary: Summary) -> Summary:
        return summary | {"cause": self.cause(summary["cause"])} if "cause" in summary else summary

    def has_changed(self) -> bool:
        """Whether her token has been revoked, or has other markets or permissions."""
        if self.token is None or self.file is None:
            return False
        now = self.file.rules.tokens.get(self.token.sha256)
        return now is not self.token and not (
            now and (now.markets, now.may) == (self.markets, self.may)
        )

    async def until_changed(self) -> None:
        while not self.has_changed():
            await (self.file.other_than(self.file.rules) if self.file else asyncio.Event().wait())
