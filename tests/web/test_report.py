"""The report of `compare`, in Chromium."""

import json

import pytest
from playwright.sync_api import expect

from ohm_stream.mechanisms.catalog import BUILT_IN
from tests.support.browser import clipped, violations
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import LOGS, ohm

pytestmark = pytest.mark.server
HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>"


@pytest.fixture
def show(page, tmp_path):
    def show(*call, **options):
        ohm("compare", *call, "--html", report := tmp_path / "report.html", **options)
        page.goto(report.as_uri())

    return show


def test_the_report_is_one_file_with_plots_and_timelines(page, show):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    swap = [arrival(HOSTILE, ["b"], item="</svg>"), arrival("b", ["</svg>"]), departure(HOSTILE)]
    show("-", "--need", "IR", "--what-if", stdin=jsonl(swap))
    expect(page.locator(".plot .bar")).to_have_count(len(BUILT_IN))
    rules = page.locator(".rules").first.locator("li").all_text_contents()
    assert sorted(rules) == sorted(f"{x.name}: {x.summary}." for x in BUILT_IN.values())
    expect(page.locator(".plot .axis")).to_have_text("0%25%50%75%100%share of agents")
    expect(page.locator("figure .axis").first).to_contain_text("choice0%50%100%123")
    expect(page.locator("details[open] .axis")).to_contain_text("1970-01-01")
    expect(page.locator("body")).to_contain_text("None of these changes would let more")
    expect(page.locator("body")).not_to_contain_text("TIME")
    expect(page.locator("details[open] .trade")).to_have_count(2)
    expect(page.locator("details[open]")).to_contain_text(HOSTILE)
    assert asked == [page.url]


def test_it_begins_with_the_verdict_and_marks_its_rows(page, show):
    page.set_viewport_size({"width": 390, "height": 800})
    show(LOGS / "dorms.jsonl", "--need", "IR,WIC")
    expect(page.locator("h2").first).to_have_text("Use ttc-chain.")
    expect(page.get_by_text("It is truthful")).to_be_in_viewport()
    assert json.loads(page.locator(".verdict code").inner_text())["mechanism"] == "ttc-chain"
    rows = page.locator("tbody").first.locator("tr")
    expect(rows.first).to_contain_text("ttc-chain recommended")
    expect(rows.first).to_contain_text("nobody worse off, truthful")
    expect(rows.filter(has_text="log's own")).to_contain_text("sd-safe")
    expect(page.locator("details[open] summary")).to_have_text("ttc-chain")


@pytest.mark.parametrize(
    "call",
    [
        [LOGS / "paper-ttc.jsonl", "--what-if"],
        [LOGS / "shift-board.jsonl"],
        [LOGS / "groups.jsonl", LOGS / "empty-room.jsonl", "--what-if"],
    ],
    ids=["alone", "board", "sweep"],
)
def test_it_is_accessible_and_whole_on_any_screen(page, show, call):
    show(*call)
    for width in (390, 1000, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert clipped(page) == [], width
        for scheme in ("light", "dark") if width != 1000 else ():
            page.emulate_media(color_scheme=scheme)
            assert violations(page) == [], (width, scheme)
