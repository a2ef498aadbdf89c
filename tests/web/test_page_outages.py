"""The page must not look live when it is not, and must mend itself afterwards. In Chromium."""

import signal
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
from playwright.sync_api import expect

from tests.service.test_clock import FakeTime
from tests.support import plug_ins
from tests.support.brokers import Deployment
from tests.support.browser import column, violations
from tests.support.cluster import LoneNats, are_settled
from tests.support.history import http, post
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import until
from tests.support.swap_markets import opening, vacancy
from tests.support.ward import LIVE_WARD, WARD, pair
from tests.web.conftest import Web


class Gateway(ThreadingHTTPServer):
    """A proxy that puts the service below /ohm. It answers paths that hold `broken` by itself."""

    def __init__(self, client):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.url = f"http://127.0.0.1:{self.server_port}/ohm"
        self.client, self.broken, self.status = client, None, 502
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Relay(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway = self.server
        answer = httpx.Response(gateway.status, html="<h1>Bad Gateway</h1>")
        if gateway.broken is None or gateway.broken not in self.path:
            answer = gateway.client.get(self.path.removeprefix("/ohm"))
        with suppress(OSError):
            self.send_response(answer.status_code)
            self.send_header("Content-Type", answer.headers["Content-Type"])
            self.end_headers()
            self.wfile.write(answer.content)

    def log_message(self, *arguments):
        pass


@contextmanager
def frozen(process):
    process.popen.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.popen.send_signal(signal.SIGCONT)


def says(page, status, words):
    expect(page.locator("#status")).to_have_text(status)
    expect(page.locator("#alerts")).to_contain_text(words)


def is_live(page):
    expect(page.locator("#status")).to_have_text("live")
    expect(page.locator("#alerts")).to_be_hidden()


def test_a_frozen_service_is_not_live(web, page):
    web.post(WARD)
    page.goto(f"{web.url}/#m")
    expect(column(page, "proposals", "No.")).to_have_text(["3"])
    with frozen(web):
        says(page, "no answer", "This page is out of date")
        page.mouse.wheel(0, 5000)
        expect(page.locator("#alerts")).to_be_in_viewport()
        assert violations(page) == []
    web.post(pair(4))
    is_live(page)
    expect(column(page, "proposals", "No.")).to_have_text(["3", "4"])


def test_a_proxys_answers_are_told_from_the_services_and_no_error_stays(web, page):
    web.post([opening(), *SWAP, vacancy("spare")])
    with Gateway(web.http) as gateway:
        page.goto(f"{gateway.url}/#m")
        is_live(page)
        for gateway.status in (502, 200, 401, 404):
            gateway.broken = "/"
            says(page, "no answer", f"in its place, with status {gateway.status}.")
            expect(page.locator("#decisions")).to_contain_text("room-7")
        gateway.broken, gateway.status = None, 502
        is_live(page)
        for broken, place, part, words in (
            ("/search", "m?q=ana", "hits", "agent"),
            ("/why", "m/agents/ana", "why-note", "room-7"),
            ("/board", "m?items=2", "items", "spare"),
            ("/chart", "m", "chart", "Arrivals"),
        ):
            gateway.broken = broken
            web.post(arrival(broken))
            page.goto(f"{gateway.url}/#{place}")
            expect(page.locator(f"#{part}")).to_contain_text("status 502")
            gateway.broken = None
            expect(page.locator(f"#{part}")).to_contain_text(words)
            assert "502" not in page.inner_text(f"#{part}")


def test_it_says_that_the_broker_is_down(page, tmp_path):
    with (
        Deployment("mosquitto", tmp_path, http="127.0.0.1:0") as live,
        http(live.service) as client,
    ):
        post(client, "m", SWAP)
        page.goto(f"{live.service.url}/#m")
        is_live(page)
        live.outside.kill()
        for place in ("m", "", "yet-to-start"):
            page.goto(f"{live.service.url}/#{place}")
            page.reload()
            says(page, "not ready", "broker")
        live.outside.start()
        is_live(page)


def test_it_says_that_deadlines_are_held(page, tmp_path):
    fake = FakeTime(tmp_path)
    with Web(tmp_path, "--hold-deadlines", env=fake.env, fresh=True) as web:
        web.post(LIVE_WARD)
        page.goto(f"{web.url}/#m/persons/ana")
        says(page, "deadlines held", "until `ohm-stream resume --deadlines` is run")
        web.http.post("/deadlines/resume")
        is_live(page)
        fake.set(86_400)
        says(page, "deadlines held", "clock has jumped")
        fake.set(0)
        is_live(page)


def test_a_stopped_market_is_not_live_until_it_is_resumed(page, tmp_path):
    with Web(tmp_path, env=plug_ins.install_trouble(tmp_path)) as web:
        web.post([plug_ins.OPEN, arrival("ana"), departure("ana"), arrival("broken")])
        web.post(departure("broken"))
        page.goto(f"{web.url}/#m/agents/ana")
        says(page, "stopped", "ZeroDivisionError")
        expect(page.locator("#why-note")).to_contain_text("fault stopped")
        web.http.post("/markets/m/resume")
        is_live(page)
        expect(page.locator("#why-note")).to_contain_text("was empty")


@pytest.mark.long
def test_on_a_cluster_it_follows_each_market_wherever_that_is_decided(page, tmp_path):
    with LoneNats(tmp_path) as nats:
        one, other = (nats.worker(tmp_path, "--shards", 2, "--hold-deadlines") for _ in range(2))
        with one, other, http(one) as client:
            until(lambda: are_settled([one, other], 2))
            for market in ("a", "b"):  # one in each shard
                post(client, market, LIVE_WARD)
                page.goto(f"{other.url}/#{market}")
                says(page, "deadlines held", "Deadlines are held")
                page.get_by_role("button", name="Confirm proposal 3").click()
                page.click("#answer-yes")
                expect(column(page, "ended", "No.")).to_have_text(["3", "2", "1"])
            client.post("/deadlines/resume")
            page.goto(other.url)
            is_live(page)
            with frozen(one):
                expect(page.locator("#alerts")).to_contain_text("out of date")
                is_live(page)  # the other has taken its shard
            with frozen(nats):
                expect(page.locator("#status")).to_have_text("not ready")
            is_live(page)
