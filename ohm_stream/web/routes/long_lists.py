"""A JSON object that ends in lists. A long one is sent a page at a time."""

from collections.abc import AsyncIterator, Callable, Iterable

from fastapi import Response
from fastapi.responses import StreamingResponse

from ohm_stream.journal.table_reads import PAGE_OF_DECISIONS_CHARS

_JSON = "application/json"

Pages = AsyncIterator[list[str]]  # each entry is JSON


async def listing(
    lists: dict[str, Pages], fields_before: str = "", fields_after: Callable[[], str] = str
) -> Response:
    """Each field ends in a comma."""
    chunks = _chunks("{" + fields_before, lists, fields_after)
    start = await anext(chunks)
    if (second := await anext(chunks, None)) is None:
        return Response(start, media_type=_JSON)

    async def whole(chunk: str) -> AsyncIterator[str]:
        yield chunk
        async for chunk in chunks:
            yield chunk

    return StreamingResponse(whole(start + second), media_type=_JSON)


async def in_pages(entries: Iterable[str]) -> Pages:
    page, size = list[str](), 0
    for entry in entries:
        page.append(entry)
        if (size := size + len(entry)) >= PAGE_OF_DECISIONS_CHARS:
            yield page
            page, size = [], 0
    if page:
        yield page


async def _chunks(text: str, lists: dict[str, Pages], end: Callable[[], str]) -> AsyncIterator[str]:
    """Just one, unless a list has a second page."""
    for name, pages in lists.items():
        text += f'"{name}":[{",".join(await anext(pages, []))}'
        async for page in pages:
            yield text
            text = "," + ",".join(page)
        text += "],"
    yield (text + end())[:-1] + "}"
