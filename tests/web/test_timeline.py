"""The drawing of stays and trades, measured in Chromium."""

import random
import re
from datetime import UTC, timedelta, timezone
from importlib.resources import files
from zoneinfo import ZoneInfo

import pytest

from ohm_stream.analysis.report.timeline import STYLE, Stay, draw_timeline
from ohm_stream.market.times import LAST_US

HOUR = 3_600_000_000
STYLES = {"report": STYLE, "page": (files("ohm_stream.web") / "static/page.css").read_text()}
NAMES = ["i", "Ana", "W" * 256, "Sam Lee of the night ward", "護" * 40, "<b>&", "שרה כהן"]
FAULTS = """() => [...document.querySelectorAll('.timeline')].flatMap((drawing) => {
  const boxes = (selector) => [...drawing.querySelectorAll(selector)]
    .map((node) => [node, node.getBoundingClientRect()]).filter(([, x]) => x.width + x.height);
  const words = boxes('.label, text'), shapes = boxes('line, path, circle');
  const meet = (a, b, gap) => a.left - gap < b.right && b.left - gap < a.right
    && a.top - gap < b.bottom && b.top - gap < a.bottom;
  const frame = drawing.getBoundingClientRect(), labels = boxes('.label');
  const say = (fault) => ([node]) => `${fault}: ${node.outerHTML}`;
  return [
    ...words.filter(([, a]) => shapes.some(([, b]) => meet(a, b, 1))).map(say('crossed')),
    ...words.filter(([x, a]) => words.some(([y, b]) => x != y && meet(a, b, -1))).map(say('met')),
    ...[...words, ...shapes].filter(([, a]) => a.left < frame.left || a.right > frame.right)
      .map(say('outside')),
    ...boxes('.stay').filter(([, a], n) => Math.abs(a.y - labels[n][1].y - 12) > 3)
      .map(say('off its row')),
  ];
})"""


def random_stays(seed):
    rng = random.Random(seed)
    count, step = rng.randint(2, 14), rng.choice([0, 1, 999, HOUR])
    names, stays = rng.sample(NAMES, rng.randint(1, 3)), []
    for n, at in enumerate(sorted(rng.choices([0, 0, 1, 5, 9], k=count))):
        left = (at + rng.choice([0, 0, 3, 9])) * step, "x", f"a{rng.randrange(count)}"
        stay = Stay(f"a{n}", rng.choice(names), at * step, *left[: rng.choice([0, 3, 3])])
        stays.append(stay._replace(person=rng.choice(names)))
    return stays, 18 * step


def text_of(html):
    return re.sub("<[^>]*>", "|", html).replace("&nbsp;", " ")


def legend(*stays):
    return re.findall(r"\| (\w[^|]*)", text_of(draw_timeline(stays, 9).partition("</p>")[0]))


@pytest.mark.server
@pytest.mark.parametrize("style", STYLES)
def test_no_line_crosses_a_label_at_any_width(page, style):
    zone = ZoneInfo("America/North_Dakota/New_Salem")
    drawings = "".join(draw_timeline(*random_stays(n), "#{}".format, zone) for n in range(30))
    page.set_content(f"<!doctype html><style>{STYLES[style]}</style><section>{drawings}</section>")
    assert page.locator(".trade line").count() > 10
    for width in (320, 390, 455, 480, 700, 1400):
        page.set_viewport_size({"width": width, "height": 700})
        assert page.evaluate(FAULTS) == [], width


def test_the_legend_has_only_what_is_drawn():
    ana, ben = Stay("ana", "a", 0), Stay("ben", "b", 0, 2, "a", "ana")
    assert legend(ana) == ["present"]
    assert legend(ana._replace(left_us=1, took="a", owner="ana")) == ["left with own item"]
    assert legend(ben) == ["traded"]
    assert legend(ana, ben) == ["traded", "present", "an item moves"]
    assert legend(ana._replace(left_us=1, took="b", owner="ben"), ben) == [
        "traded", "an item moves", "an item waits after its owner left",
    ]  # fmt: skip


def test_a_label_names_the_person_and_links_to_the_listing():
    stays = [Stay("o1", "mon", 0, person="Ana"), Stay("o2", "tue", 0, 2, "mon", "o1", "Ben")]
    drawing = draw_timeline(stays, 9, "#{}".format)
    assert 'href="#o1"><b>Ana</b>' in drawing
    assert "mon: from Ana to Ben" in drawing
    assert "o1" not in text_of(drawing)


@pytest.mark.parametrize(
    ("at_us", "zone", "shown"),
    [
        (0, UTC, "UTC 1970-01-01 00:00:00"),
        (0, timezone(-timedelta(hours=5)), "UTC-05:00 1969-12-31 19:00:00"),
        (4400 * HOUR, ZoneInfo("America/New_York"), "America/New_York 1970-07-03 04:00:00"),
        (LAST_US, ZoneInfo("Asia/Tokyo"), "Asia/Tokyo 10000-01-01 08:59:59.999"),
    ],
)
def test_times_are_in_the_zone_that_the_caption_names(at_us, zone, shown):
    drawing = draw_timeline([Stay("ana", "a", at_us)], at_us, zone=zone)
    assert f", in {shown}|" in re.sub(r"\|+(?=\d)", " ", text_of(drawing))
