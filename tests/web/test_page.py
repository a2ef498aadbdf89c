"""The page and the report, in Chromium."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from ohm_stream.mechanisms.catalog import BUILT_IN
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import OHM, Process, ohm
from tests.support.swap_markets import opening, vacancy, withdraw

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>"
HOSTILE_SWAP = [
    arrival(HOSTILE, ["b"], item="</svg>"),
    arrival("b", ["</svg>"]),
    departure(HOSTILE),
]
expect.set_options(timeout=30_000)


@pytest.fixture
def other_site(tmp_path):
    (empty := tmp_path / "site").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=empty)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_it_follows_a_market_and_loads_nothing_from_elsewhere(web, page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(web.url)
    expect(page.locator("#nothing")).to_be_visible()
    web.post(SWAP[:2])
    expect(page.locator("#present")).to_contain_text("room-12")
    web.post([SWAP[2], departure("nobody")])
    expect(page.locator("#decisions td")).to_have_text(
        ["1", "ana", "room-12", "room-7 (#1)", "keeps own"]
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
    assert page.locator("#decisions td").all_inner_texts()[1:] == [
        "swap of 2",
        f"ana ({HOSTILE})\nb",
        "ana (now vacant)\nb",
        "b (#1)\nspare (vacancy, #1)",
    ]
    ring = [arrival(k, [(k + 1) % 40]) for k in range(40)]
    web.post([*ring, departure(0), withdraw("c")])
    expect(page.locator("#decisions tr")).to_have_count(3)
    expect(page.locator("#decisions")).to_contain_text("swap of 4029 more")
    expect(page.locator("#decisions")).to_contain_text("withdrew")
    expect(page.locator("#outcomes td")).to_have_text(
        ["sd-safe", "2", "42 (98%)", "42 (98%)", "1 (2%)"]
    )


def test_names_are_text(web, page):
    web.post([*HOSTILE_SWAP, departure(HOSTILE + "!")])
    page.goto(web.url)
    for part in ("#decisions", "#timeline", "#rejections"):
        expect(page.locator(part)).to_contain_text("<script>alert(1)</script>")
    assert page.locator("body script, body img").count() == 0


def test_ten_thousand_agents_on_a_phone(web, page):
    web.post([arrival(f"agent-{n}") for n in range(10_000)])
    web.post([arrival("w" * 256), departure("w" * 256)])
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(web.url)
    expect(page.locator("#facts")).to_contain_text("10,000 present")
    page.click("#next")
    expect(page.locator("#present")).to_contain_text("agent-12")
    page.fill("#find input", "agent-9876")
    page.keyboard.press("Enter")
    expect(page.locator("#found")).to_contain_text("is present")
    assert fits(page)
    assert page.locator("*").count() < 1000


def test_it_asks_for_a_token(guarded, page):
    guarded.post(SWAP, headers={"Authorization": "Bearer write-s3cret"})
    page.goto(guarded.url)
    page.fill("#login input", "read-s3cret")
    page.keyboard.press("Enter")
    expect(page.locator("#decisions")).to_contain_text("ana")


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


def test_the_web_demo_keeps_a_market_running(page):
    with Process(*OHM, "demo", "--web") as demo:
        page.goto(re.search(r"http://\S+", demo.wait_for("Open"))[0])
        expect(page.locator("#timeline .trade").first).to_be_attached()
        expect(page.locator("#decisions")).not_to_have_text(page.text_content("#decisions"))
        assert demo.stop() == 0


def test_the_report_is_one_file_with_plots_and_timelines(page, tmp_path):
    asked, report = [], tmp_path / "report.html"
    ohm("compare", "-", "--html", report, "--need", "IR", "--what-if", stdin=jsonl(HOSTILE_SWAP))
    page.on("request", lambda request: asked.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(report.as_uri())
    expect(page.locator(".plot .bar")).to_have_count(len(BUILT_IN))
    expect(page.locator(".rules").first.locator("li")).to_have_text(
        [f"{entry.name}: {entry.summary}." for entry in BUILT_IN.values()]
    )
    expect(page.locator(".plot .axis")).to_have_text("0%25%50%75%100%share of agents")
    expect(page.locator("figure .axis").first).to_contain_text("choice0%50%100%123")
    expect(page.locator("details[open] .axis")).to_contain_text("1970-01-01")
    expect(page.locator("body")).to_contain_text("None of these changes would let more")
    expect(page.locator("details[open] .trade")).to_have_count(2)
    expect(page.locator("details[open]")).to_contain_text(HOSTILE)
    assert asked == [report.as_uri()]
    assert fits(page)
