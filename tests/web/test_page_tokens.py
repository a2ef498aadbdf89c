"""The page with a read token and a write token, in Chromium."""

from playwright.sync_api import expect

from tests.support.browser import column, give_token, violations
from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening
from tests.support.ward import WARD
from tests.web.conftest import Web

WRITER = {"Authorization": "Bearer write-s3cret"}
WISHES = [arrival("ana", ["castle", "b"]), arrival("b", ["ana"]), arrival("c", ["palace"])]
EVENTS = [opening(), *WISHES, departure("b")]


def test_a_wrong_token_is_told_so_and_signs_nobody_out(guarded, page):
    guarded.post(EVENTS, headers=WRITER)
    page.goto(f"{guarded.url}/#m/agents/ana")
    give_token(page, "login", "réad-s3cret")
    expect(page.locator("#login")).to_contain_text("That token is wrong.")
    assert violations(page) == []
    give_token(page, "login", "read-s3cret")
    expect(page.locator("#stay")).to_contain_text("Left withb (rank 2)FrombItem taken byb")
    expect(page.locator("#unlock")).to_contain_text("give the write token")
    for text, words in (("write-secret", "is wrong"), ("read-s3cret", "may not explain")):
        give_token(page, "unlock", text)
        expect(page.locator("#unlock")).to_contain_text(words)
    assert violations(page) == []
    page.reload()
    expect(page.locator("#swap-title")).to_have_text("A swap of 2")
    assert "castle" not in page.content()
    give_token(page, "unlock", "write-s3cret")
    expect(page.locator("#reasons dt")).to_have_text(["Choice 1: castle"])
    page.click("#sign-out")
    expect(page.locator("#login")).to_be_visible()
    assert "castle" not in page.content()


def test_only_the_write_token_answers_and_sees_what_is_wanted(guarded, page):
    guarded.post([*WARD, WISHES[2]], headers=WRITER)
    page.goto(f"{guarded.url}/#m")
    give_token(page, "login", "read-s3cret")
    expect(column(page, "proposals", "No.")).to_have_text(["3"])
    assert "palace" not in page.content()
    expect(page.locator("#proposals button")).to_have_count(0)
    expect(column(page, "items", "Wanted by")).to_have_count(0)
    give_token(page, "proposals-lock", "write-s3cret")
    expect(page.locator("#items")).to_contain_text("palace")
    page.get_by_role("button", name="Confirm proposal 3").click()
    page.click("#answer-yes")
    expect(column(page, "ended", "Outcome").first).to_have_text("Confirmed")


def test_it_asks_for_no_token_that_does_not_exist(page, tmp_path):
    with Web(tmp_path) as web:
        web.post(WARD)
    (tmp_path / "read").write_text("read-s3cret")
    with Web(tmp_path, "--read-token-file", tmp_path / "read") as web:
        page.goto(f"{web.url}/#m")
        give_token(page, "login", "read-s3cret")
        for place, part in (("m", "proposals-lock"), ("m/agents/a1", "unlock")):
            page.goto(f"{web.url}/#{place}")
            expect(page.locator(f"#{part}")).to_contain_text("started with only a read token")
            expect(page.locator("input[type=password]:visible")).to_have_count(0)
        refusal = web.post(WARD, headers={"Authorization": "Bearer read-s3cret"})
        assert "start the service with a write token" in refusal.json()["detail"]
