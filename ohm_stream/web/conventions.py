"""What clients and proxies expect of any HTTP service, and FastAPI leaves out."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Set in the scope of a HEAD request, which the routes see as a GET.
IS_HEAD = "ohm.is_head"


class HttpConventions:
    """HEAD is answered as GET is, and a redirect keeps the scheme that a proxy was asked in."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        # Anyone may send this, since it only changes where she herself is redirected.
        forwarded = dict(scope["headers"]).get(b"x-forwarded-proto", b"")
        if (scheme := forwarded.partition(b",")[0].strip().lower()) in (b"http", b"https"):
            scope = {**scope, "scheme": scheme.decode()}
        if scope["method"] != "HEAD":
            return await self._app(scope, receive, send)

        async def send_no_body(message: Message) -> None:
            await send({**message, "body": b""} if "body" in message else message)

        return await self._app({**scope, "method": "GET", IS_HEAD: True}, receive, send_no_body)
