"""A JSON object that ends in a list of decisions. A long one is sent a page at a time."""

from collections.abc import AsyncIterator

from fastapi import Response
from fastapi.responses import StreamingResponse

_JSON = "application/json"


async def listing(fields_before: str, pages: AsyncIterator[list[str]]) -> Response:
    start = f'{{{fields_before}"decisions":[{",".join(await anext(pages, []))}'
    if (second := await anext(pages, None)) is None:
        return Response(start + "]}", media_type=_JSON)

    async def whole(chunk: str) -> AsyncIterator[str]:
        yield chunk
        async for page in pages:
            yield "," + ",".join(page)
        yield "]}"

    return StreamingResponse(whole(",".join([start, *second])), media_type=_JSON)
