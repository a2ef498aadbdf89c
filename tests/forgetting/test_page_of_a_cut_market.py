"""The page of a market that is cut while it is on show, in Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import button, section_of
from tests.support.cut_markets import OPEN, cut, day, live
from tests.support.history import post
from tests.support.markets import arrival
from tests.web.conftest import browser, page, web

__all__ = ["browser", "page", "web"]
pytestmark = pytest.mark.server


def test_it_shows_only_what_is_kept(web, page):
    post(web.http, "m", [OPEN, arrival("dee"), *day(1)])
    live(web.http, "m", *range(2, 10))
    page.goto(f"{web.url}/#m")
    button(page, "decisions", "Oldest").click()
    expect(page.locator("#decisions")).to_contain_text("ana-1")
    cut(web.http, "m", 4)
    expect(section_of(page, "decisions")).to_contain_text("13 to 24 of 27")
    expect(button(page, "decisions", "Older")).to_be_disabled()
    expect(page.locator("#facts")).to_contain_text("has forgotten all before 1970-01-06")
    expect(page.locator("#chart > svg")).to_have_attribute(
        "aria-label", "15 arrivals and 10 trades over time, with up to 1 present"
    )
    button(page, "decisions", "Newest").click()
    expect(section_of(page, "decisions")).to_contain_text("16 to 27 of 27")
    button(page, "decisions", "Oldest").click()
    page.click("#decisions a:text('ana-5')")
    expect(page.locator("#why-note")).to_contain_text("first choice")
    cut(web.http, "m", 9)
    expect(page.locator("#trouble")).to_contain_text("she has been forgotten")
    page.click("#trail a:text-is('m')")
    expect(page.locator("#decisions")).to_contain_text("Those who have left are forgotten.")
    expect(page.locator("#timeline .stay")).to_have_count(1)
    page.fill("#find input", "ana")
    expect(page.locator("#hits")).to_contain_text("No name has that in it.")
    assert "ana-" not in page.locator("#market").inner_html()
