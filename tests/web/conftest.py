import httpx
import pytest

from tests.support.processes import Serve, program, until


class Web(Serve):
    """A decision microservice, with a client for it."""

    def __init__(self, folder, *arguments, **options):
        super().__init__(
            folder / "data", "--broker", "off", *arguments, http="127.0.0.1:0", **options
        )

    def start(self):
        super().start().wait_for("recovered")
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=30)
        until(lambda: self.http.get("/readyz").is_success)
        return self

    def post(self, events, market="m", **options):
        return self.http.post(f"/markets/{market}/events", json=events, **options)


@pytest.fixture
def web(tmp_path):
    with Web(tmp_path, "--mechanism", "sd-safe", "--mechanism", "ttc-excluded") as service:
        yield service


@pytest.fixture
def guarded(tmp_path):
    for name in ("read", "write"):
        (tmp_path / name).write_text(f"{name}-s3cret\r\n")
    files = ["--read-token-file", tmp_path / "read", "--write-token-file", tmp_path / "write"]
    with Web(tmp_path, *files) as service:
        yield service


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    quiet = ["background-networking", "component-update", "sync", "quic"]
    with sync_playwright() as playwright:
        arguments = ["--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
        yield playwright.chromium.launch(executable_path=program("chromium"), args=arguments)


@pytest.fixture
def page(browser):
    faults = []
    with browser.new_page(viewport={"width": 1280, "height": 900}) as page:
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        yield page
    assert not faults
