"""Takes posts of events straight to their handler, on the service's own server.

FastAPI's layers would take longer than deciding and storing the event, and this route needs none.
An app that is mounted elsewhere keeps them, for its host may have added some.
"""

from fastapi import FastAPI, Request
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from ohm_stream.engine.unavailable import Unavailable
from ohm_stream.web.problems import Problem, as_problem


def with_shortcut(app: FastAPI) -> ASGIApp:
    (route,) = (r for r in app.routes if isinstance(r, APIRoute) and r.name == "post_events")

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        found = route.path_regex.match(scope["path"]) if scope.get("method") == "POST" else None
        if found is None:
            await app(scope, receive, send)
            return
        scope["path_params"] = found.groupdict()
        try:
            response = await route.endpoint(Request(scope, receive))
        except (Problem, Unavailable) as refusal:
            response = as_problem(refusal).response
        except Exception as fault:
            await as_problem(fault).response(scope, receive, send)
            raise  # for the server's log
        await response(scope, receive, send)

    return answer
