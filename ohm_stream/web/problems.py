"""Errors as problem+json (RFC 9457), with the receipts' codes."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.types import Scope

from ohm_stream.market.errors import Unavailable, quoted
from ohm_stream.market.events import MARKET_PATTERN

MEDIA_TYPE = "application/problem+json"
# True in the scope of a request whose token does not cover every market.
IS_SCOPED = "ohm.is_scoped"
CURSOR_CUT = "cursor_cut"
_NOT_NOW = "the service cannot answer now, though any events may still be applied"
# For a lone rejected event. Any other code gives 422.
_STATUS_OF_CODE = {
    "invalid_json": 400,
    "unknown_market": 404,
    "unknown_agent": 404,
    "unknown_vacancy": 404,
    "unknown_proposal": 404,
    "proposal_ended": 409,
    "held": 409,
    "committed": 409,
    "unsupported": 409,
    "already_departed": 409,
    "conflicting_arrival": 409,
    "conflicting_open": 409,
    "conflicting_bundle": 409,
    "item_reused": 409,
    "ranking_shrunk": 409,
    "market_closed": 409,
    "market_stopped": 409,
    "set_aside": 409,
    "solver_failed": 409,
}


class Problem(Exception):
    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        headers: Mapping[str, str] | None = None,
        **more: Any,
    ) -> None:
        super().__init__(detail)
        self.code = code
        title = HTTPStatus(status).phrase
        body = {"type": "about:blank", "title": title, "status": status, "code": code}
        self.response = JSONResponse(body | {"detail": detail} | more, status, headers, MEDIA_TYPE)


def status_of(code: str) -> int:
    return _STATUS_OF_CODE.get(code, 422)


def not_a_market(name: str) -> str:
    return f"{quoted(name)} cannot name a market: use 1 to 64 letters, digits, '_' or '-'"


def as_problem(error: Exception, scope: Scope) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, Unavailable):
        # The cause can name a path, a broker or another market.
        cause = _NOT_NOW if scope.get(IS_SCOPED) else error
        return Problem(503, "unavailable", f"{cause}: try again", {"Retry-After": "1"})
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        if first.get("ctx", {}).get("pattern") == MARKET_PATTERN:
            return Problem(422, "invalid_request", not_a_market(first["input"]))
        return Problem(422, "invalid_request", f"{first['loc'][:2][-1]}: {first['msg']}")
    if isinstance(error, HTTPException):
        detail = f"{error.detail}: openapi.json lists the routes"
        return Problem(error.status_code, "invalid_request", detail, error.headers)
    return Problem(500, "internal_error", "a fault in the service: its log says where")


def answer_with_problems(app: FastAPI) -> None:
    async def answer(request: Request, error: Exception) -> JSONResponse:
        return as_problem(error, request.scope).response

    for kind in (Problem, Unavailable, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, answer)
