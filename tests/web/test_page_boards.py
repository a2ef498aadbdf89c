"""Proposals, persons, items, lines and rounds on the page, in Chromium."""

import re
import time

import pytest
from playwright.sync_api import expect

from tests.support.browser import button, clipped, column, section_of, violations
from tests.support.markets import SWAP, arrival, departure
from tests.support.swap_markets import opening, vacancy, withdraw
from tests.support.ward import LIVE_WARD, NIGHT, OPEN_WARD, WARD, confirm, pair

AT_NINE = {"clock": "event", "at": "2027-01-05T09:00:00Z"}
SEATS = opening(copies=True, waitlist=True, **AT_NINE)
RING = [arrival(f"r{n}", [f"r{(n + 1) % 15}"], person=f"Tenant {n}") for n in range(17)]
SPRING = {"type": "round", "id": "spring", "aims": ["trades", "ranks"]}


def answer(page, verb, number):
    page.get_by_role("button", name=f"{verb} proposal {number}", exact=True).click()
    expect(page.locator("#answer-title")).to_have_text(f"{verb} proposal {number}?")


def rows_of(page, table):
    return page.locator(f"#{table} tr:not(.titles)")


def test_an_open_proposal_has_its_time_left_and_an_ended_one_its_fate(web, page):
    clash = {"type": "book", "id": "x", "person": "b4", "item": "x", "slots": ["mon4"]}
    web.post([OPEN_WARD | AT_NINE, *WARD[1:], *pair(4), clash, *pair(5), withdraw("b5")])
    web.post(pair(6, at="2027-01-05T09:45:30Z"))
    page.goto(f"{web.url}/#m")
    expect(column(page, "proposals", "Time left")).to_contain_text(
        ["14 min 30 s", "market's own clock"]
    )
    assert column(page, "proposals", "Who takes what").first.inner_text().splitlines() == [
        "b3 would give fri3 and take mon3 (rank 1) from ana",
        "ana would give mon3 and take fri3 (rank 1) from b3",
    ]
    web.post({"type": "tick", "at": "2027-01-05T10:30:00Z"})
    expect(column(page, "proposals", "No.")).to_have_text(["6"])
    web.post({"type": "close"})
    fates = ["closed", "withdrawn", "clashed", "Lapsed", "Declined", "Confirmed"]
    expect(column(page, "ended", "Outcome")).to_contain_text(fates)
    page.click("#ended a:text-is('3')")
    expect(page.locator("#terms dd")).to_contain_text(["Lapsed", "2027-01-05 10:00:00"])
    expect(page.locator("#takes")).to_contain_text("ana was to give mon3")


def test_the_time_left_runs_by_the_services_clock_whatever_the_readers_says(web, page):
    web.post(LIVE_WARD)
    page.clock.set_system_time(time.time() + 86_400)
    page.goto(f"{web.url}/#m")
    expect(left := column(page, "proposals", "Time left")).to_contain_text(re.compile(r"5\d min"))
    expect(left).not_to_have_text(left.text_content())


def test_an_answer_is_sent_only_once_it_is_meant(web, page):
    web.post([*WARD, *pair(4), *pair(5)])
    page.goto(f"{web.url}/#m")
    answer(page, "Confirm", 3)
    page.click("#answer-no")
    answer(page, "Decline", 4)
    page.select_option("#answer select", label="b4, for fri4")
    with page.expect_request(lambda request: request.method == "POST") as sent:
        page.click("#answer-yes")
    assert sent.value.post_data_json == {"type": "decline", "proposal": 4, "agent": "b4"}
    expect(column(page, "proposals", "No.")).to_have_text(["3", "5"])
    answer(page, "Decline", 5)
    web.post(confirm(5))
    expect(page.locator("#answer")).to_contain_text("has ended or moved meanwhile")
    expect(page.locator("#answer-yes")).to_be_hidden()
    page.keyboard.press("Escape")
    expect(page.locator("#proposals a:text-is('3')")).to_be_focused()
    page.click("#proposals a:text-is('ana')")
    expect(page.locator("#person-name")).to_have_text("ana")
    answer(page, "Confirm", 3)
    page.click("#answer-yes")
    expect(page.locator("#answered")).to_have_text("Proposal 3 is confirmed.")
    expect(column(page, "swaps", "How")).to_contain_text(["proposal 3", "proposal 5", "proposal 1"])
    assert web.http.get("/markets/m/agents/a3").json()["decision"]["item"] == "fri3"


@pytest.mark.parametrize(
    ("verb", "words"),
    [("Confirm", "Proposal 3 had already been confirmed."), ("Decline", "3 was confirmed, and")],
)
def test_an_answer_that_comes_second_is_told_so(verb, words, web, page):
    web.post(WARD)
    page.goto(f"{web.url}/#m")
    answer(page, verb, 3)
    waiting = []
    page.route("**/events?", lambda route: waiting.append(route))
    page.click("#answer-yes")
    expect(page.locator("#answer")).to_contain_text("closing this will not take it back")
    web.post(confirm(3))
    expect(column(page, "ended", "No.")).to_have_count(3)
    waiting[0].continue_()
    expect(page.get_by_text(words)).to_be_in_viewport()


def test_an_item_says_who_has_it_where_each_leaves_alone(web, page):
    web.post(SWAP[:3])
    for item, is_on_offer, takers in (("room-7", "no", ["ana"]), ("room-12", "yes", [])):
        page.goto(f"{web.url}/#m/items/{item}")
        expect(page.locator("#stock dd")).to_have_text([is_on_offer])
        expect(column(page, "takers", "Who")).to_have_text(takers)


def test_a_person_is_one_view_that_reaches_all_that_she_has(web, page):
    offers = [arrival(f"sam-{n}", person="Sam Lee", item=f"day-{n}") for n in range(30)]
    swap = [arrival("o1", ["x"], person="Sam Lee"), arrival("o2", ["o1"], item="x", person="Bo")]
    night = {"type": "book", "id": "night", "person": "Sam Lee", "item": "night", "slots": NIGHT}
    web.post([OPEN_WARD, night, *offers, *swap, confirm(1)])
    page.goto(web.url)
    page.fill("#find input", "sam")
    expect(column(page, "hits", "Name")).to_have_text(["Sam Lee"])
    page.keyboard.press("Enter")
    expect(page.locator("#person-facts")).to_have_text(
        "30 listings on offer · 32 bookings · 1 decision"
    )
    expect(page.locator("#swaps")).to_contain_text("Sam Lee gives o1 and takes x (rank 1) from Bo")
    expect(rows_of(page, "bookings").first).to_contain_text(re.compile("night.*7 Jan 2027, 22:00"))
    for first in (0, 12, 24):
        names = [f"sam-{n}" for n in range(30)][first : first + 12]
        expect(column(page, "listings", "Listing")).to_have_text(names)
        button(page, "listings", "Next").click(force=True)
    page.click("#listings >> text=day-29")
    expect(page.locator("#agent-name")).to_have_text("Sam Lee, with day-29")


def test_an_item_is_one_row_with_its_vacancies_and_those_who_want_it(web, page):
    seats = [vacancy("bio-mon", id=f"seat-{n}") for n in range(20)]
    group = {"ranking": ["one:any"], "groups": {"any": ["tag:art"]}}
    waiting = [
        arrival("o1", ["art-1"], item="(nothing)", person="Cy", priority=2030),
        arrival("o2", ["art-1"], item="(nothing)", person="Cy", priority=2030),
        arrival("o3", item="(nothing)", person="Bo", priority=2027) | group,
        arrival("o4", ["not:art-1", "tag:art", "tag:law"], item="(nothing)", person="Di"),
    ]
    web.post([SEATS, *seats, vacancy("zoo"), arrival("al", item="art-1", tags=["art"]), *waiting])
    page.goto(f"{web.url}/#m")
    expect(rows_of(page, "items")).to_have_count(4)
    assert [
        row.split("\n\t\n") for row in map(str.strip, rows_of(page, "items").all_inner_texts())
    ] == [
        ["bio-mon", "20", "0", "0"],
        ["zoo", "1", "0", "0"],
        ["art-1", "0", "1", "2"],
        ["anything tagged law", "0", "0", "1"],
    ]
    expect(column(page, "line", "Who")).to_have_text(["Bo", "Cy", "Cy", "al", "Di"])
    page.click("#items >> text=art-1")
    expect(column(page, "waiting", "Priority")).to_have_text(["2027", "2030", "2030"])
    expect(column(page, "offers", "Who")).to_have_text(["al"])
    page.goto(f"{web.url}/#m/items/tag:art")
    expect(page.locator("#stock dd")).to_have_text(["0", "1", "2 people"])


def test_whatever_an_event_changes_is_shown_though_no_count_has_changed(web, page):
    web.post(
        [SEATS, vacancy("a"), vacancy("b"), arrival("x", priority=1), arrival("y", priority=2)]
    )
    page.goto(f"{web.url}/#m")
    expect(column(page, "items", "Item")).to_have_text(["a", "b", "x", "y"])
    gone = [{"type": "withdraw", "item": item, "id": f"no-{item}"} for item in "ab"]
    web.post([*gone, vacancy("c"), vacancy("d")])
    expect(column(page, "items", "Item")).to_have_text(["c", "d", "x", "y"])
    web.post({"type": "rerank", "agent": "y", "ranking": [], "priority": 0})
    expect(column(page, "line", "Who")).to_have_text(["y", "x"])


def test_a_search_and_an_explanation_follow_what_comes_later(web, page):
    web.post([arrival("ana", ["attic"]), departure("ana")])
    page.goto(f"{web.url}/#m/agents/ana?q=zoe")
    expect(page.locator("#hits")).to_have_text("No name has that in it.")
    expect(page.locator("#reasons")).to_contain_text("misspelt")
    web.post(arrival("Zoe"), "other")
    expect(column(page, "hits", "In market")).to_have_text(["other"])
    web.post(arrival("bo", item="attic"))
    expect(page.locator("#reasons")).to_contain_text("attic came on offer")


def test_a_round_says_what_it_did_and_what_it_proved(web, page):
    web.post([opening(), *RING, SPRING, {"type": "round", "id": "summer", "takes": []}])
    web.post([opening(confirm_within="1h"), *RING, *SWAP[:2], SPRING], "asks")
    page.goto(f"{web.url}/#m")
    expect(results := column(page, "rounds", "Result")).to_have_count(2)
    assert results.last.inner_text().splitlines() == [
        "15 of 17 listings traded, in 1 swap.",
        "Trades chosen: 15. Proved the most possible.",
        "Sum of their ranks: 15. Proved the lowest possible, given the aims above.",
    ]
    expect(results.first).to_contain_text("No swap was made among 2 listings.")
    expect(results.first).not_to_contain_text("Proved")
    expect(column(page, "decisions", "How")).to_have_text("swap of 15round spring")
    page.goto(f"{web.url}/#asks")
    expect(results).to_contain_text(["17 of 19 listings went into 2 proposed swaps"])
    page.click("#proposals >> text=and 3 more")
    button(page, "takes", "Next").click()
    expect(rows_of(page, "takes")).to_have_count(3)


def test_every_time_is_in_the_readers_zone(web, browser):
    wishes = [
        arrival("ana", ["late", "b"], departs_at="2027-01-06T09:00:00Z"),
        arrival("b", ["ana"]),
    ]
    later = arrival("late", at="2027-01-07T09:00:00Z")
    web.post([opening(**AT_NINE), *wishes, later])
    web.post([OPEN_WARD | AT_NINE, *WARD[1:]], "ward")
    with browser.browser.new_context(timezone_id="Asia/Kathmandu") as window:
        page = window.new_page()
        for place, parts in {
            "": ["markets"],
            "m": ["facts", "decisions", "present", "timeline"],
            "m/agents/ana": ["stay", "why-note", "reasons", "agent-timeline"],
            "ward": ["proposals", "ended"],
        }.items():
            page.goto(f"{web.url}/#{place}")
            for part in parts:
                expect(page.locator(f"#{part}")).to_contain_text(re.compile("1[45]:45"))
            assert not re.search("UTC(?!.05:45)|09:00", page.inner_text("body"))
        expect(page.locator("#chart")).to_contain_text("14:45:00")
        expect(page.locator("#zone")).to_contain_text("Times are in Asia/Kat")
        page.goto(f"{web.url}/#ward/persons/ana")
        expect(page.locator("#bookings")).to_contain_text("8 Jan 2027, 03:45 to 11:45")


def test_the_hour_that_comes_twice_has_its_offset(web, browser):
    slots = [["2027-10-31T00:30:00Z", "2027-10-31T01:15:00Z"]]
    web.post([OPEN_WARD, {"type": "book", "id": "1", "person": "al", "item": "x", "slots": slots}])
    with browser.browser.new_context(timezone_id="Europe/Paris") as window:
        (page := window.new_page()).goto(f"{web.url}/#m/persons/al")
        expect(page.locator("#bookings")).to_contain_text("02:30 GMT+2 to 02:15 GMT+1")


@pytest.mark.parametrize(("width", "scheme"), [(390, "dark"), (1280, "light")])
def test_every_view_fits_the_screen_and_passes_axe(width, scheme, web, page):
    wide = "W" * 200
    odd = [arrival("o", ["spare", "x", wide], person=wide, item=wide[1:]), departure(wide)]
    web.post([*WARD, vacancy("spare"), *odd], "ward")
    web.post([opening(), *RING, SPRING], "draw")
    web.post(SWAP)
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)
    for place, last_to_come in {
        "?q=w": "#hits a",
        "m": "#chart svg",
        "draw": "#items a",
        "draw/agents/r3": "#why-note >> text=Tenant 3",
        "ward/persons/ana": "#bookings td",
        f"ward/persons/{wide}": "#listings a",
        "ward/items/spare": "#waiting a",
        "ward/proposals/3": "#terms button",
        "nowhere": "#trouble:text('no event')",
        "ward": "#items a",
    }.items():
        page.goto(f"{web.url}/#{place}")
        expect(page.locator(last_to_come).first).to_be_visible()
        assert (violations(page), clipped(page)) == ([], []), place
    answer(page, "Decline", 4)
    assert (violations(page), clipped(page)) == ([], [])
    page.keyboard.press("Escape")
    lines = section_of(page, "proposals").locator("td.prose > div").all()[:2]
    above, below = (each.bounding_box() for each in lines)
    assert width > 700 or below["y"] >= above["y"] + above["height"] + 4
