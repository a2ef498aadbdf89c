"""The page, in Chromium."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from ohm_stream.journal.sqlite.folder_lock import keeping_writers_out
from tests.support.browser import button, clipped, column, section_of
from tests.support.history import http, post
from tests.support.markets import SWAP, arrival, departure
from tests.support.probes import get, metric
from tests.support.processes import OHM, Process, Serve, free_port, until
from tests.support.swap_markets import opening, vacancy, withdraw

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>"
HOSTILE_SWAP = [
    arrival(HOSTILE, ["b"], item="</svg>"),
    arrival("b", ["</svg>"]),
    departure(HOSTILE),
]


@pytest.fixture
def other_site(tmp_path):
    (empty := tmp_path / "site").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=empty)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_it_follows_a_market_and_loads_nothing_from_elsewhere(web, page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(web.url)
    expect(page.locator("#markets")).to_contain_text("There is no market yet.")
    web.post(SWAP[:2])
    expect(page.locator("#present")).to_contain_text("room-12")
    made = web.post([SWAP[2], departure("nobody")]).json()["decisions"]
    at = made[0]["at"][:19].replace("T", " ")
    expect(page.locator("#decisions td")).to_have_text(
        ["1", at, "ana", "room-12", "room-7 (rank 1)", "ben", "keeps own"]
    )
    expect(page.locator("#rejections")).to_contain_text("unknown_agent")
    expect(page.locator("#outcomes")).to_contain_text("ttc-excludedshadow")
    expect(page.locator("#timeline .stay")).to_have_count(2)
    expect(page.locator("#timeline .trade")).to_have_count(1)
    assert all(url.startswith(web.url) for url in asked)


def test_a_swap_is_one_row_and_a_vacancy_is_nobody(web, page):
    chain = [arrival("ana", ["b"], person=HOSTILE), arrival("b", ["spare"]), arrival("c")]
    web.post([opening(), vacancy("spare"), vacancy("other"), *chain, departure("ana")])
    page.goto(web.url)
    expect(page.locator("#facts")).to_contain_text("1 present · 2 vacancies · 2 decided")
    assert column(page, "decisions", "Who takes what").inner_text().splitlines() == [
        f"{HOSTILE} gives ana (now vacant) and takes b (rank 1) from b",
        "b gives b and takes the vacant spare (rank 1)",
    ]
    expect(column(page, "items", "Item")).to_have_text(["ana", "other", "c"])
    ring = [arrival(k, [(k + 1) % 40]) for k in range(40)]
    web.post([*ring, departure(0), withdraw("c")])
    expect(column(page, "decisions", "How")).to_have_text(["no swap", "swap of 40"])
    expect(page.locator("#decisions")).to_contain_text("and 29 more")
    expect(page.locator("#decisions")).to_contain_text("c withdraws with c")
    expect(page.locator("#outcomes td")).to_have_text(
        ["sd-safe", "2", "42 of 43 (98%)", "42 of 43 (98%)", "1 of 43 (2%)"]
    )


def test_names_are_text(web, page):
    web.post([*HOSTILE_SWAP, departure(HOSTILE + "!")])
    page.goto(web.url)
    page.fill("#find input", "<SCRIPT>")
    for part in ("#decisions", "#timeline", "#rejections", "#hits"):
        expect(page.locator(part)).to_contain_text("<script>alert(1)</script>")
    page.keyboard.press("Enter")
    expect(page.locator("#agent-name")).to_have_text(HOSTILE)
    assert page.locator("body script, body img").count() == 0


@pytest.mark.parametrize("name", ["..", "a/agents/b", "50% #1?", "Zoë", "x/preview", '"&amp;'])
def test_a_row_links_to_an_agents_own_url(web, page, name):
    web.post([arrival(name, item="hers")])
    page.goto(f"{web.url}/#m")
    for part in ("#present", "#timeline"):
        page.click(f"{part} a")
        expect(page.locator("#agent-name")).to_be_visible()
        page.reload()
        expect(page.locator("#agent-name")).to_have_text(name)
        page.go_back()


def test_a_url_that_names_nothing_says_so(web, page):
    web.post(SWAP)
    for place, words in {
        "n": "'n' has had no event",
        "m/agents/eva": "'eva' has not arrived",
        "ward 7": "'ward 7' cannot name a market: use 1 to 64 letters",
        "m/proposals/1": "has made no proposal 1",
        "..": "'..' cannot name a market",
        "m/proposals/x": '"x" cannot name a proposal',
    }.items():
        page.goto(f"{web.url}/#{place}")
        expect(page.locator("#trouble")).to_contain_text(words)
    page.fill("#find input", "ana")
    expect(column(page, "hits", "Name")).to_have_text(["ana"])
    page.click("text=All markets")
    expect(page.locator("#markets")).to_be_visible()


def test_the_overview_reaches_every_market(web, page):
    for n in range(45):
        web.post(SWAP, f"m{n:02}")
    page.goto(web.url)
    expect(column(page, "markets", "Traded")).to_have_text(["2 of 2 (100%)"] * 40)
    button(page, "markets", "Next").click()
    expect(column(page, "markets", "Market")).to_have_count(5)
    page.reload()
    expect(column(page, "markets", "Market")).to_have_text([f"m{n}" for n in range(40, 45)])
    page.click("#markets >> text=m44")
    expect(page.locator("#name")).to_have_text("m44")


def test_decisions_are_paged_and_an_old_page_stays_put(web, page):
    def leave(numbers):
        web.post([event for n in numbers for event in (arrival(n), departure(n))])

    def shows(newest, oldest):
        numbers = [str(n) for n in range(newest, oldest - 1, -1)]
        expect(column(page, "decisions", "No.")).to_have_text(numbers)

    leave(range(30))
    page.goto(f"{web.url}/#m")
    shows(30, 19)
    button(page, "decisions", "Older").click()
    shows(18, 7)
    leave([30])
    expect(section_of(page, "decisions")).to_contain_text("7 to 18 of 31")
    for label, *numbers in (("Oldest", 12, 1), ("Newer", 24, 13), ("Newest", 31, 20)):
        button(page, "decisions", label).click()
        shows(*numbers)


def test_the_search_box_leads_to_what_it_finds(web, page):
    web.post([opening(), vacancy("Großes Zimmer"), arrival("v1", person="José")], "Dorms")
    web.post(SWAP)
    page.goto(web.url)
    for text, part, shown in (
        ("ORM", "#name", "Dorms"),
        ("JOSE", "#person-name", "José"),
        ("m-12", "#agent-name", "ana"),
        ("gross", "#item-name", "Großes Zimmer"),
    ):
        page.fill("#find input", text)
        page.keyboard.press("Enter")
        expect(page.locator(part).filter(has_text=shown)).to_be_visible()
    page.fill("#find input", "nobody")
    expect(page.locator("#hits")).to_have_text("No name has that in it.")


def test_the_drawings_are_true_to_time_and_have_legends(web, page):
    hour = 3600
    stays = [arrival("a", ["b"], at=0), arrival("b", ["a"], at=hour), departure("a", at=2 * hour)]
    web.post([{"type": "open", "clock": "event", "at": 0}, *stays, arrival("c", at=10 * hour)])
    page.goto(web.url)
    bars = page.locator("#timeline .stay > g > line")
    expect(bars).to_have_count(3)
    (a, a_left), (b, _), (c, _) = bars.evaluate_all(
        "(bars) => bars.map((bar) => [bar.x1.baseVal.value, bar.x2.baseVal.value])"
    )
    assert [(x - a) / (c - a) for x in (b, a_left)] == pytest.approx([0.1, 0.2], abs=0.001)
    expect(page.locator("#timeline .legend span")).to_have_text(
        ["traded", "present", "an item moves"]
    )
    expect(page.locator("#chart .legend span")).to_have_text(["present", "arrivals", "trades"])
    steps = page.locator("#chart .step title").all_text_contents()
    assert [step.partition("1970-01-01 ")[2] for step in steps if "0 arrived, 0" not in step] == [
        "00:00:00: 1 arrived, 0 traded, 1 present",
        "01:00:00: 1 arrived, 0 traded, 2 present",
        "02:00:00: 0 arrived, 1 traded, 1 present",
        "10:00:00: 1 arrived, 0 traded, 2 present",
    ]


def test_with_ten_thousand_agents_nothing_is_clipped_on_a_phone(web, page):
    wide, market = "W" * 256, "m" * 64
    web.post([arrival(f"agent-{n}") for n in range(10_000)], market)
    web.post([arrival(wide, ["w" * 256, "agent-1"]), departure(wide), departure("nobody")], market)
    page.set_viewport_size({"width": 320, "height": 700})
    page.goto(web.url)
    expect(page.locator("#facts")).to_contain_text("10,000 present")
    expect(page.locator("#chart")).to_contain_text("from 0 to 10,000")
    button(page, "present", "Next").click()
    expect(page.locator("#present")).to_contain_text("agent-12")
    page.fill("#find input", "T-9876")
    expect(column(page, "hits", "Name")).to_have_text(["agent-9876"])
    assert clipped(page) == []
    assert page.locator("*").count() < 1500
    page.click("#decisions a")
    expect(page.locator("#reasons")).to_contain_text("w" * 256)
    assert clipped(page) == []


def test_another_sites_page_can_neither_post_nor_read(web, other_site, page):
    page.goto(other_site)
    outcomes = page.evaluate(
        """async (url) => {
          const post = { method: "POST", body: '{"type":"open"}' };
          const json = { headers: { "Content-Type": "application/json" } };
          const tries = [
            fetch(`${url}/markets/m/events`, { ...post, mode: "no-cors" }),
            fetch(`${url}/markets/m/events`, { ...post, ...json }),
            fetch(`${url}/markets`),
          ];
          return (await Promise.allSettled(tries)).map((each) => each.value?.ok ?? false);
        }""",
        web.url,
    )
    assert outcomes == [False] * 3
    assert web.http.get("/markets").json() == {"markets": []}


def test_a_browsers_stream_outlasts_a_restart(page, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    with Serve(tmp_path, "--broker", "off", http=address) as service, http(service) as client:
        until(lambda: get(service, "/readyz")[0] == 200)
        post(client, "m", SWAP[:3])
        page.goto(f"{service.url}/healthz")
        page.evaluate(
            "window.heard = []; new EventSource('/markets/m/decisions').onmessage = "
            "(event) => heard.push(event.lastEventId); 0"
        )
        until(lambda: page.evaluate("heard") == ["1"])
        service.stop()
        with keeping_writers_out(tmp_path):  # so that it is still starting when the browser asks
            service.start()
            until(lambda: metric(service, "ohm_event_streams") == 1)
            assert get(service, "/readyz")[0] == 503
        until(lambda: get(service, "/readyz")[0] == 200)
        post(client, "m", SWAP[3])
        until(lambda: page.evaluate("heard") == ["1", "2"])


def test_the_web_demo_keeps_a_market_running(page):
    with Process(*OHM, "demo", "--web") as demo:
        page.goto(re.search(r"http://\S+", demo.wait_for("Open"))[0])
        expect(page.locator("#timeline .trade").first).to_be_attached()
        expect(page.locator("#decisions")).not_to_have_text(page.text_content("#decisions"))
        assert demo.stop() == 0
