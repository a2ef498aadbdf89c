"""For tests of the HTTP routes. The tokens are those of the fixture `guarded`."""

READER, WRITER = ({"Authorization": f"Bearer {role}-s3cret"} for role in ("read", "write"))


def problem(response):
    assert response.headers["content-type"] == "application/problem+json"
    return response.status_code, response.json()["code"]
