"""A query parameter that a route lacks must not pass for a filter that was applied."""

from collections.abc import Callable, Coroutine
from typing import Any
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.routing import APIRoute

from ohm_stream.market.errors import quoted, suggestion
from ohm_stream.runtime.logs import log
from ohm_stream.web.problems import Problem

_NAMES_SHOWN, _NAME_CHARS = 8, 64

Handler = Callable[[Request], Coroutine[Any, Any, Response]]


class Lenient(APIRoute):
    """Released routes ignore one, and programs may count on that. So they only say so."""

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        known = [parameter.alias for parameter in self.dependant.query_params]
        has_warned = False

        async def handle_and_tell(request: Request) -> Response:
            nonlocal has_warned
            if not (unknown := [name for name in request.query_params if name not in known]):
                return await handle(request)
            self.check(unknown[0], known)
            response = await handle(request)
            names = ", ".join(quote(name[:_NAME_CHARS], "") for name in unknown[:_NAMES_SHOWN])
            response.headers["Ohm-Ignored-Parameters"] = names
            if not has_warned:
                has_warned = True
                log.warning("ignored unknown query parameters", route=self.path_format, names=names)
            return response

        return handle_and_tell

    def check(self, unknown: str, known: list[str]) -> None:
        pass


class Strict(Lenient):
    def check(self, unknown: str, known: list[str]) -> None:
        cure = suggestion(unknown, known) if known else "leave it out"
        detail = f"{quoted(unknown)} is not a parameter of this route: {cure}"
        raise Problem(422, "invalid_request", detail)
