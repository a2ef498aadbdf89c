"""What the server makes of unusual HTTP."""

import json
import socket
from contextlib import suppress
from http.client import HTTPResponse

from tests.support.markets import SWAP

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
