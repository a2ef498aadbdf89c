"""examples/shift_board, in Chromium."""

import json
import re
import signal
import sys
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from os import environ

import httpx
import pytest
from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.support.hosting import SECRET, text_of, token_entry, webhook_entry, write_access
from tests.support.processes import ROOT, Process, Serve, free_port, is_listening, until
from tests.web.conftest import browser, page  # noqa: F401
from tests.web.test_page import clipped

# ruff: noqa: F811
EXAMPLE = ROOT / "examples/shift_board"
# Two days ahead or more, so that midnight may pass during a test.
MON, TUE, WED, FRI = (
    next(day for n in range(2, 9) if (day := date.today() + timedelta(n)).weekday() == weekday)
    for weekday in (0, 1, 2, 4)
)
pytestmark = pytest.mark.server


def said(day, kind=None):
    return f"{day:%a} {day.day} {day:%b}" + f", {kind}" * bool(kind)


class Ward:
    def __init__(self, page, url):
        self.page, self.url = page, url

    def be(self, name):
        self.page.goto(self.url)
        self.page.get_by_role("link", name=name, exact=True).click()
        self.page.wait_for_url(re.compile("nurses|manager"))

    def shift(self, day, kind):
        return self.page.locator("#roster li").filter(
            has=self.page.locator("div > b", has_text=said(day, kind))
        )

    def offer(self, name, day, kind, *days):
        self.be(name)
        self.shift(day, kind).get_by_role("link", name="Offer").click()
        for each in days:
            self.page.get_by_label(said(each)).check()
        assert not clipped(self.page)
        self.page.get_by_role("button", name="Offer this shift").click()
        expect(self.shift(day, kind).get_by_role("button", name="Withdraw")).to_be_visible()

    def answer(self, button, *lines):
        self.be("The manager")
        expect(self.page.locator("#proposals p")).to_have_text(lines)
        assert not clipped(self.page)
        self.page.get_by_role("button", name=button).click()
        expect(self.page.get_by_text("No swap is waiting")).to_be_visible()

    def has_news(self, name, text):
        self.be(name)
        expect(self.page.locator("#news li").first).to_contain_text(text)
        assert not clipped(self.page)


@contextmanager
def launched(page, data):
    launcher = Process(sys.executable, EXAMPLE / "run.py", data).start()
    try:
        url = re.search(r"http://\S+", launcher.wait_for("The shift board is at"))[0]
        yield Ward(page, url)
    finally:
        assert launcher.end(signal.SIGINT) == 0
    assert len(launcher.lines) == 1, launcher.log
    assert not is_listening(httpx.URL(url).port)


def notice(number, **part):
    decision = {"person": "Ana", "offered": f"{MON} early", "item": f"{WED} late"} | part
    return json.dumps({"market": "ward", "id": number, "type": "decided", "decisions": [decision]})


def post_signed(url, body, secret, sent=None):
    now = datetime.now(UTC)
    headers = {
        "webhook-id": "one",
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret).sign("one", now, body),
    }
    answer = httpx.post(f"{url}webhook", content=sent or body, headers=headers, trust_env=False)
    return answer.status_code


def test_a_week_on_the_ward(page, tmp_path):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.set_viewport_size({"width": 360, "height": 740})
    with launched(page, tmp_path) as ward:
        # Ben's Friday starts eight hours after Ana's Thursday ends.
        ward.offer("Ben", FRI, "early", MON)
        ward.offer("Ana", MON, "early", FRI)
        ward.be("The manager")
        expect(page.get_by_text("No swap is waiting")).to_be_visible()

        ward.offer("Cleo", FRI, "late", MON)
        waiting = f"Waiting for the manager. You would work {said(MON, 'early')}"
        expect(ward.shift(FRI, "late")).to_contain_text(waiting)
        ward.answer(
            "Approve",
            f"Cleo would work {said(MON, 'early')} instead of {said(FRI, 'late')}.",
            f"Ana would work {said(FRI, 'late')} instead of {said(MON, 'early')}.",
        )
        ward.has_news("Ana", f"Approved. You work {said(FRI, 'late')}")

        ward.offer("Cleo", WED, "late", TUE)
        ward.offer("Dev", TUE, "late", WED)
        ward.answer("Decline", re.compile("Dev would work"), re.compile("Cleo would work"))
        ward.has_news("Cleo", "The manager declined")
        expect(ward.shift(WED, "late")).to_contain_text(f"On offer for {said(TUE)}.")
        ward.shift(WED, "late").get_by_role("button", name="Withdraw").click()
        expect(page.locator("#news li").first).to_contain_text("You withdrew")

        assert post_signed(ward.url, notice(1000), SECRET) == 401
        assert httpx.post(f"{ward.url}webhook", content=notice(1000), trust_env=False).is_error
        assert all(url.startswith(ward.url) for url in asked)

    with launched(page, tmp_path) as ward:  # with another port, token and secret
        ward.has_news("Ana", f"Approved. You work {said(FRI, 'late')}")
        expect(ward.shift(FRI, "late")).to_contain_text("Yours by a swap")
        expect(ward.shift(MON, "early")).to_have_count(0)
        ward.be("Ben")
        ward.shift(FRI, "early").get_by_role("button", name="Withdraw").click()
        expect(page.locator("#news li").first).to_contain_text("You withdrew")


@pytest.fixture
def apart(tmp_path):
    """The service and the board, which can be restarted one at a time."""
    port, url = free_port(), f"http://127.0.0.1:{free_port()}/"
    entries = token_entry("board", ["ward"]), webhook_entry("board", f"{url}webhook", ["ward"])
    settings = {
        "BOARD_SERVICE": f"http://127.0.0.1:{port}",
        "BOARD_TOKEN": text_of("board"),
        "BOARD_SECRET": SECRET,
        "BOARD_PORT": str(httpx.URL(url).port),
        "BOARD_DATABASE": str(tmp_path / "news.db"),
    }
    flags = "--broker", "off", "--access", write_access(tmp_path, *entries)
    with (
        Serve(tmp_path / "data", *flags, http=port) as service,
        Process(sys.executable, EXAMPLE / "app.py", env=environ | settings) as board,
    ):
        until_up(url)
        yield service, board, url
    assert "Traceback" not in board.log


def until_up(url):
    until(lambda: is_listening(httpx.URL(url).port) and httpx.get(url, trust_env=False).is_success)


def test_either_may_be_killed_while_the_other_goes_on(apart, page):
    service, board, url = apart
    ward = Ward(page, url)
    ward.offer("Ana", MON, "early", FRI)
    service.kill()
    ward.be("Ana")
    expect(page.get_by_text("cannot be reached")).to_be_visible()
    service.start().wait_for("recovered")
    until_up(f"{url}manager")
    ward.offer("Cleo", FRI, "late", MON)
    board.kill()
    headers = {"Authorization": f"Bearer {text_of('board')}"}
    confirm, events = {"type": "confirm", "proposal": 1}, f"{service.url}/markets/ward/events"
    httpx.post(events, json=confirm, headers=headers, trust_env=False).raise_for_status()
    board.start()
    expect(page.locator("#news li").first).to_contain_text("Approved")


def test_a_slow_double_click_answers_one_swap(apart, page):
    ward = Ward(page, apart[2])
    ward.offer("Ana", MON, "early", FRI)
    ward.offer("Cleo", FRI, "late", MON)
    ward.offer("Cleo", WED, "late", TUE)
    ward.offer("Dev", TUE, "late", WED)
    ward.be("The manager")
    expect(approve := page.get_by_role("button", name="Approve")).to_have_count(2)
    approve.first.click()
    page.wait_for_url("**answered*")
    page.mouse.down()
    page.mouse.up()
    ward.be("The manager")
    expect(approve).to_have_count(1)


def test_repeats_and_stale_or_foreign_forms_change_nothing(apart):
    *_, url = apart
    assert [post_signed(url, notice(7), SECRET) for _ in range(2)] == [204, 204]
    assert post_signed(url, notice(8), SECRET, sent=notice(9)) == 401
    with httpx.Client(base_url=url, trust_env=False) as http:

        def offer(shift, *days, **headers):
            form = {"params": {"shift": shift}, "data": {"day": days}, "headers": headers}
            return http.post("nurses/Ana/offer", **form).status_code

        assert offer(f"{MON} early", str(FRI), Origin="http://other.example") == 403
        assert offer(f"{MON} early") == 422
        assert offer(f"{FRI} late", str(MON)) == 303  # it is Cleo's
        assert "On offer" not in http.get("nurses/Ana/").text
        assert [offer(f"{MON} early", str(FRI)) for _ in range(2)] == [303, 303]
        shown = http.get("nurses/Ana/").text
        assert (shown.count("On offer"), shown.count("Approved.")) == (1, 1)
        assert http.post("manager/5/confirm").status_code == 409
        assert http.get("nurses/Nobody/").status_code == 404


def test_it_is_what_make_starts_and_does_not_import_the_package():
    assert "python examples/shift_board/run.py\n" in (ROOT / "Makefile").read_text()
    for file in EXAMPLE.glob("*.py"):
        assert not re.search(r"(import|from) ohm_stream", file.read_text("utf-8"))
