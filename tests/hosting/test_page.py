"""The page in Chromium, with a token that covers some markets."""

import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.hosting.tenants import OPEN, Host
from tests.support.browser import give_token
from tests.support.cluster import LoneNats
from tests.support.hosting import text_of, token_entry, webhook_entry
from tests.support.markets import SWAP
from tests.support.receiver import Receiver
from tests.support.ward import WARD, pair
from tests.web.conftest import browser, page

__all__ = ["browser", "page"]


def test_it_shows_her_markets_and_asks_nothing_that_she_may_not(page, tmp_path):
    entries = token_entry("acme", may=["read"]), token_entry("boss", ["*"], ["read", "explain"])
    with Host(tmp_path, *entries) as host:
        for market in ("acme-1", "acme-2", "rival-1"):
            host.fill(market, OPEN, *SWAP)
        statuses = set()
        page.on("response", lambda answer: statuses.add(answer.status))
        page.goto(host.serve.url)
        give_token(page, "login", text_of("acme"))
        expect(page.locator("#markets a")).to_have_text(["acme-1", "acme-2"])
        page.locator("#find input").fill("ana")
        expect(page.locator('#hits td[data-title="In market"]')).to_have_text(["acme-1", "acme-2"])
        page.locator("#hits a").first.click()
        expect(page.locator("#unlock")).to_contain_text("give a token that may explain")
        page.locator("#trail a").last.click()
        expect(page.locator("#chart svg").last).to_be_visible()
        assert statuses == {200, 401}
        page.goto(f"{host.serve.url}/#rival-1/agents/ana")
        expect(page.locator("#trouble")).to_contain_text("does not cover")
        give_token(page, "login", text_of("boss"))
        expect(page.locator("#why-note")).to_contain_text("first choice")


def test_it_keeps_to_her_rate_and_locks_when_she_is_revoked(page, tmp_path):
    with Host(tmp_path, token_entry("acme", rate=1)) as host:
        host.fill("acme-1", OPEN, *SWAP)
        page.goto(host.serve.url)
        with page.expect_response(lambda answer: answer.status == 429):
            give_token(page, "login", text_of("acme"))
        expect(page.locator("#decisions")).to_contain_text("room-7")
        expect(page.locator("#chart svg").last).to_be_visible()
        host.reload()
        expect(page.locator("#login")).to_contain_text("no longer takes your token")
        expect(page.locator("#app")).to_be_hidden()


def test_a_second_token_only_adds_to_the_first(page, tmp_path):
    reader, clerk = token_entry("acme", may=["read"]), token_entry("clerk", ["ac*-1"], ["write"])
    others = token_entry("rival"), token_entry("asker", ["acme-*"], ["explain"])
    with Host(tmp_path, reader, clerk, *others) as host:
        for market in ("acme-1", "acme-2"):
            host.fill(market, *WARD, *pair(4))
        page.goto(f"{host.serve.url}/#acme-1")
        give_token(page, "login", text_of("clerk"))
        expect(page.locator("#login")).to_contain_text("known, but it may not read")
        give_token(page, "login", text_of("acme"))
        expect(lock := page.locator("#proposals-lock")).to_contain_text("a token that may write")
        for name, words in (("rival", "does not cover"), ("asker", "may not write")):
            give_token(page, "proposals-lock", text_of(name))
            expect(lock).to_contain_text(words)
        give_token(page, "proposals-lock", text_of("clerk"))
        expect(lock).to_be_empty()
        page.goto(f"{host.serve.url}/#acme-2")
        expect(lock).to_contain_text("a token that may write")
        page.go_back()
        page.get_by_role("button", name="Confirm proposal 3").click()
        page.click("#answer-yes")
        expect(page.locator("#answered")).to_have_text("Proposal 3 is confirmed.")
        host.reload(reader)
        page.get_by_role("button", name="Confirm proposal 4").click()
        page.click("#answer-yes")
        expect(page.locator("#answer")).to_contain_text("may not write")
        expect(lock).to_contain_text("a token that may write")
        expect(page.locator("#login")).to_be_hidden()


@pytest.mark.parametrize("is_cluster", [False, True])
def test_it_shows_a_webhook_for_as_long_as_it_fails(is_cluster, page, tmp_path):
    status = [500]
    with ExitStack() as stack:
        receiver = stack.enter_context(Receiver(lambda _: status[0]))
        nats = stack.enter_context(LoneNats(tmp_path)) if is_cluster else None
        hooks = [webhook_entry(name, receiver.url) for name in ("acme", "rival")]
        hooks.append(webhook_entry("archive", receiver.url, ["*"]))
        host = stack.enter_context(Host(tmp_path, token_entry("acme"), *hooks, nats=nats))
        for market in ("acme-1", "acme-2", "rival-1"):
            host.fill(market, OPEN, *SWAP)
        page.goto(host.serve.url)
        give_token(page, "login", text_of("acme"))
        hers = "The notices of markets acme-1, acme-2 are kept"
        expect(page.locator("#alerts p")).to_contain_text(
            [
                f"The webhook acme is failing: it answered 500. {hers}",
                f"A webhook is failing. {hers}",
            ]
        )
        assert not re.search("rival|archive", page.inner_text("body"))
        page.click("#markets >> text=acme-2")
        expect(page.locator("#alerts p")).to_contain_text(["of market acme-2 are"] * 2)
        status[0] = 204
        expect(page.locator("#alerts")).to_be_hidden()
