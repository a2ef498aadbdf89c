"""What the server makes of unusual HTTP."""

import asyncio
import json
import re
import socket
from contextlib import suppress
from http.client import HTTPResponse

import pytest

from ohm_stream import Service, create_app
from ohm_stream.runtime.sockets import listening_socket
from ohm_stream.web import protocol
from ohm_stream.web.server import serving
from tests.support.markets import SWAP
from tests.web.conftest import Web

HEAD = "POST /markets/m/events HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"


def connect(web):
    return socket.create_connection(("127.0.0.1", int(web.url.rpartition(":")[2])), timeout=30)


def answer(connection):
    with HTTPResponse(connection) as response:
        response.begin()
        return response.status, response.read()


def test_an_offer_to_upgrade_is_declined_and_the_body_is_kept(web):
    offer = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
    with connect(web) as connection:
        for event in SWAP:
            body = json.dumps(event)
            connection.sendall(f"{HEAD}{offer}Content-Length: {len(body)}\r\n\r\n{body}".encode())
            status, text = answer(connection)
            assert (status, json.loads(text)["receipts"][0]["status"]) == (200, "accepted")


def test_a_head_without_end_is_cut_off(web):
    with connect(web) as connection:
        with suppress(ConnectionError):
            connection.sendall(f"{HEAD}Cookie: {'x' * 100_000}".encode())
        assert answer(connection)[0] == 400
    assert web.post(SWAP, headers={"Cookie": "x" * 30_000}).is_success


async def test_a_request_that_never_finishes_is_ended_and_a_stream_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(protocol, "REQUEST_S", 0.3)
    listener = listening_socket("127.0.0.1", 0, "")
    read = "GET /markets/m/decisions HTTP/1.1\r\nHost: localhost\r\n"

    async def after_sending(text):
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(text.encode())
        return reader, writer

    async with Service(tmp_path) as service, serving(create_app(service), listener):
        stream, still_open = await after_sending(f"{read}Accept: text/event-stream\r\n\r\n")
        for text, last_status in (
            ("", None),
            (HEAD, b"408"),
            (f"{HEAD}Content-Length: 9\r\n\r\n[", b"408"),
            (f"{read}\r\n{HEAD}", b"404"),
            (f"{read}Content-Length: 9\r\n\r\n", b"404"),
        ):
            reader, writer = await after_sending(text)
            statuses = re.findall(rb"HTTP/1.1 (\d+)", await asyncio.wait_for(reader.read(), 30))
            assert [None, *statuses][-1] == last_status
            writer.close()
        await service.submit("m", SWAP)
        await asyncio.wait_for(stream.readuntil(b"id: 2"), 30)
        still_open.close()


def test_head_is_answered_as_get_is(web):
    web.post(SWAP)
    for path in ("/", "/healthz", "/readyz", "/markets/m/decisions", "/markets/x", "/openapi.json"):
        head, whole = web.http.head(path), web.http.get(path)
        assert (head.status_code, head.content) == (whole.status_code, b"")
        assert head.headers["content-length"] == whole.headers["content-length"]
    stream = web.http.head("/markets/m/decisions", headers={"Accept": "text/event-stream"})
    assert stream.headers["content-type"].startswith("text/event-stream")
    assert web.http.head("/markets/m/events").status_code == 405


def test_an_empty_last_event_id_is_none(web):
    web.post(SWAP)
    headers = {"Accept": "text/event-stream", "Last-Event-ID": ""}
    with web.http.stream("GET", "/markets/m/decisions?after=1", headers=headers) as stream:
        assert next(line for line in stream.iter_lines() if line.startswith("id:")) == "id: 2"
    wrong = web.http.get("/markets/m/decisions", headers=headers | {"Last-Event-ID": "x"})
    assert (wrong.status_code, wrong.json()["detail"].split(":")[0]) == (422, "last-event-id")


@pytest.mark.server
def test_a_proxy_that_is_allowed_may_post_and_keeps_its_scheme(tmp_path):
    with Web(tmp_path, "--allow-host", "Board.example") as web:
        for host in ({}, {"Host": "board.example"}):
            for origin, status in (
                ("https://board.example:8443", 200),
                ("https://board.example.evil.example", 403),
                ("null", 403),
            ):
                assert web.post(SWAP, headers=host | {"Origin": origin}).status_code == status
        headers = {"Host": "board.example", "X-Forwarded-Proto": "https"}
        moved = web.http.get("/markets/", headers=headers)
        assert moved.headers["location"] == "https://board.example/markets"


def test_the_specification_is_valid_openapi(routes):
    from openapi_spec_validator import validate

    validate(routes.http.get("/openapi.json").json())
