"""For tests of the HTTP routes. The tokens are those of the fixture `guarded`."""

import httpx

from ohm_stream import create_app

READER, WRITER = ({"Authorization": f"Bearer {role}-s3cret"} for role in ("read", "write"))


def problem(response):
    assert response.headers["content-type"] == "application/problem+json"
    return response.status_code, response.json()["code"]


def client_of(service):
    """It calls the routes in this process, with no socket."""
    transport = httpx.ASGITransport(create_app(service))
    return httpx.AsyncClient(transport=transport, base_url="http://localhost")
