from contextlib import contextmanager

import httpx
import pytest
from anyio.from_thread import start_blocking_portal

from ohm_stream import Service, create_app
from ohm_stream.service import runner_of
from tests.support.history import http
from tests.support.processes import Serve, program, until


class Posting:
    def post(self, events, market="m", **options):
        return self.http.post(f"/markets/{market}/events", json=events, **options)


class Routes(Posting):
    """As `Web`, but in this process and with no socket. It cannot follow a stream."""

    def __init__(self, data, app, portal):
        async def answer(request):
            response = await httpx.ASGITransport(app).handle_async_request(request)
            body = await response.aread()
            return httpx.Response(response.status_code, headers=response.headers, content=body)

        transport = httpx.MockTransport(lambda request: portal.call(answer, request))
        self.data, self.http = data, httpx.Client(transport=transport, base_url="http://localhost")


@contextmanager
def in_process(folder, mechanisms=(), access=None, **tokens):
    service = Service(folder / "data", mechanisms=mechanisms, access=access)
    with start_blocking_portal() as portal, portal.wrap_async_context_manager(service):
        routes = Routes(folder / "data", create_app(service, **tokens), portal)
        (routes.shard,) = runner_of(service).shards()
        yield routes


class Web(Posting, Serve):
    """A decision microservice, with a client for it."""

    def __init__(self, folder, *arguments, **options):
        super().__init__(
            folder / "data", "--broker", "off", *arguments, http="127.0.0.1:0", **options
        )

    def start(self):
        super().start().wait_for("recovered")
        self.http = http(self)
        until(lambda: self.http.get("/readyz").is_success)
        return self


@pytest.fixture
def routes(tmp_path):
    with in_process(tmp_path, ["sd-safe", "ttc-excluded"]) as routes:
        yield routes


@pytest.fixture
def web(tmp_path, starts_a_server):
    with Web(tmp_path, "--mechanism", "sd-safe", "--mechanism", "ttc-excluded") as service:
        yield service


@pytest.fixture
def guarded(tmp_path, starts_a_server):
    for name in ("read", "write"):
        (tmp_path / name).write_text(f"{name}-s3cret\r\n")
    files = ["--read-token-file", tmp_path / "read", "--write-token-file", tmp_path / "write"]
    with Web(tmp_path, *files) as service:
        yield service


@pytest.fixture(scope="module")
def browser(starts_a_server):
    """While it is open its event loop counts as running, so its module can have no other."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    with sync_playwright() as playwright:
        arguments = ["--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
        chromium = playwright.chromium.launch(executable_path=program("chromium"), args=arguments)
        window = chromium.new_context(viewport={"width": 1280, "height": 900}, timezone_id="UTC")
        window.new_page()  # keeps the window open, as a new one costs far more than a new tab
        yield window


@pytest.fixture
def page(browser):
    faults = []
    with browser.new_page() as page:
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        yield page
    assert not faults
