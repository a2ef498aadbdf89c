"""A JSON object that ends in a list. A long one is sent a page at a time."""

from collections.abc import AsyncIterator

from fastapi import Response
from fastapi.responses import StreamingResponse

_JSON = "application/json"


async def listing(name: str, pages: AsyncIterator[list[str]], fields_before: str = "") -> Response:
    """Each entry of a page is JSON."""
    start = f'{{{fields_before}"{name}":[{",".join(await anext(pages, []))}'
    if (second := await anext(pages, None)) is None:
        return Response(start + "]}", media_type=_JSON)

    async def whole(chunk: str) -> AsyncIterator[str]:
        yield chunk
        async for page in pages:
            yield "," + ",".join(page)
        yield "]}"

    return StreamingResponse(whole(",".join([start, *second])), media_type=_JSON)
