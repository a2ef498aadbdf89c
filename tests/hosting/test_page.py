"""The page in Chromium, with a token that covers some markets."""

from playwright.sync_api import expect

from tests.hosting.tenants import OPEN, Host
from tests.support.hosting import text_of, token_entry
from tests.support.markets import SWAP
from tests.web.conftest import browser, page

__all__ = ["browser", "page"]
expect.set_options(timeout=30_000)


def give_token(page, form, name):
    page.locator(f"#{form} input").fill(text_of(name))
    page.locator(f"#{form} button").click()


def test_it_shows_her_markets_and_asks_nothing_that_she_may_not(page, tmp_path):
    entries = token_entry("acme", may=["read"]), token_entry("boss", ["*"], ["read", "explain"])
    with Host(tmp_path, *entries) as host:
        for market in ("acme-1", "acme-2", "rival-1"):
            host.fill(market, OPEN, *SWAP)
        statuses = set()
        page.on("response", lambda answer: statuses.add(answer.status))
        page.goto(host.serve.url)
        give_token(page, "login", "acme")
        expect(page.locator("#markets a")).to_have_text(["acme-1", "acme-2"])
        page.locator("#find input").fill("ana")
        expect(page.locator('#hits td[data-title="In market"]')).to_have_text(["acme-1", "acme-2"])
        page.locator("#hits a").first.click()
        expect(page.locator("#why-note")).to_contain_text("need a token that may explain")
        page.locator("#trail a").last.click()
        expect(page.locator("#chart svg").last).to_be_visible()
        assert statuses == {200, 401}
        page.goto(f"{host.serve.url}/#rival-1/agents/ana")
        expect(page.locator("#trouble")).to_contain_text("does not cover")
        give_token(page, "login", "boss")
        expect(page.locator("#why-note")).to_contain_text("no entry higher")


def test_it_keeps_to_her_rate_and_locks_when_she_is_revoked(page, tmp_path):
    with Host(tmp_path, token_entry("acme", rate=1)) as host:
        host.fill("acme-1", OPEN, *SWAP)
        page.goto(host.serve.url)
        with page.expect_response(lambda answer: answer.status == 429):
            give_token(page, "login", "acme")
        expect(page.locator("#decisions")).to_contain_text("room-7")
        expect(page.locator("#chart svg").last).to_be_visible()
        host.reload()
        expect(page.locator("#login")).to_be_visible()
        expect(page.locator("#app")).to_be_hidden()
