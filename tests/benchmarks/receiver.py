"""A webhook's receiver that only counts, and checks each market's order. GET gives the count."""

import asyncio
import json
import re
import sys

import uvloop

last_ids = {}


async def answer(reader, writer):
    while head := await reader.readuntil(b"\r\n\r\n"):
        count = b""
        if head.startswith(b"POST"):
            size = int(re.search(rb"(?i)content-length: (\d+)", head)[1])
            notice = json.loads(await reader.readexactly(size))
            if notice["id"] == last_ids.get(notice["market"], 0) + 1:
                last_ids[notice["market"]] = notice["id"]
        else:
            count = b"%d" % sum(last_ids.values())
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(count), count))


async def until_it_hangs_up(reader, writer):
    try:
        await answer(reader, writer)
    except (asyncio.IncompleteReadError, OSError):
        writer.close()


async def main():
    server = await asyncio.start_server(until_it_hangs_up, "127.0.0.1", int(sys.argv[1]))
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(main())
