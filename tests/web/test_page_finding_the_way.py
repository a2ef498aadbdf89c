"""The page's URLs, its scrolling and the keyboard's focus, in Chromium."""

from playwright.sync_api import expect

from tests.support.browser import button, column, section_of
from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening, vacancy
from tests.support.ward import WARD, confirm, pair


def crowd(web):
    web.post([opening(), *(arrival(f"a{n}") for n in range(60)), *map(vacancy, "uvw")])
    web.post([departure(f"a{n}") for n in range(30)])


def test_reload_back_and_a_copied_link_keep_the_pages_and_the_search(web, page):
    def has_them(page):
        expect(column(page, "present", "Who").first).to_have_text("a42")
        expect(column(page, "decisions", "No.").first).to_have_text("18")
        expect(column(page, "items", "Item").first).to_have_text("a51")
        expect(page.locator("#find input")).to_have_value("a5")
        expect(column(page, "hits", "Name")).to_have_count(11)

    crowd(web)
    page.goto(f"{web.url}/#m")
    for table, label in (("present", "Next"), ("decisions", "Older"), ("items", "Last")):
        button(page, table, label).click()
    page.locator("#find input").press_sequentially("a5", delay=200)
    has_them(page)
    page.reload()
    has_them(page)
    with page.context.new_page() as other:
        other.goto(page.url)
        has_them(other)
    page.click("#hits >> text=a59")
    expect(page.locator("#agent-name")).to_have_text("a59")
    expect(page.locator("#found")).to_be_hidden()
    page.go_back()
    has_them(page)
    page.go_back()
    expect(page.locator("#find input")).to_have_value("")
    page.go_back()
    expect(column(page, "items", "Item").first).to_have_text("u")
    page.goto(f"{web.url}/#m?present=99&decisions=x&items=-1")
    expect(section_of(page, "present")).to_contain_text("25 to 30 of 30")


def test_a_link_to_a_page_of_the_only_market_outlasts_its_being_the_only_one(web, page):
    crowd(web)
    page.goto(web.url)
    button(page, "present", "Next").click()
    expect(column(page, "present", "Who").first).to_have_text("a42")
    web.post(arrival("ana"), "another")
    page.reload()
    expect(column(page, "markets", "Market")).to_have_count(2)
    expect(column(page, "present", "Who").first).to_have_text("a42")


def test_on_a_phone_next_leads_to_the_top_of_the_table_and_back_to_the_same_row(web, page):
    crowd(web)
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(f"{web.url}/#m")
    for table, label, first in (("present", "Next", "43"), ("decisions", "Older", "18")):
        button(page, table, label).click()
        expect(column(page, table, "No.").first).to_have_text(first)
        expect(column(page, table, "No.").first).to_be_in_viewport()
    (row := page.locator("#present a:text-is('a50')")).click()
    expect(page.locator("#agent-name")).to_be_focused()
    expect(page.locator("#agent-name")).to_be_in_viewport()
    page.go_back()
    expect(row).to_be_in_viewport()


def test_an_update_leaves_the_focus_where_it_is(web, page):
    web.post([*WARD, *pair(4)])
    page.goto(f"{web.url}/#m")
    selectors = [
        "#timeline a[href$='/b1']",
        "#decisions a:text-is('b1') >> nth=0",
        "[aria-label='Confirm proposal 4']",
        "#line a:text-is('b2')",
        "#items a:text-is('mon2')",
    ]
    for n, selector in enumerate(selectors, 5):
        (held := page.locator(selector)).focus()
        web.post([*pair(n), confirm(n), arrival(f"c{n}", priority=-n)])
        expect(column(page, "line", "Who").first).to_have_text(f"c{n}")
        expect(held).to_be_focused()
    web.post([*map(arrival, range(12))])
    page.focus("[aria-label='Confirm proposal 3']")
    web.post(confirm(3))
    expect(page.locator("#proposals")).to_be_focused()  # and not the next row's button
    (last := button(page, "line", "Last")).press("Enter")
    expect(last).to_be_disabled()
    expect(last).to_be_focused()


def test_a_rejected_event_names_its_agent(web, page):
    rerank = {"type": "rerank", "agent": "a3", "ranking": []}
    web.post([*WARD, rerank, departure("eva"), arrival("fay", colour="red"), confirm(9)])
    page.goto(f"{web.url}/#m")
    expect(column(page, "rejections", "Agent")).to_have_text(["", "fay", "eva", "a3 of ana"])
    page.click("#rejections a:text-is('a3')")
    expect(page.locator("#stay")).to_contain_text("is held for proposal 3")
