"""The scale of time, and the legend, of a drawing that is as wide as its page."""

from collections.abc import Mapping
from datetime import UTC, timedelta, tzinfo
from html import escape
from typing import NamedTuple

from ohm_stream.market.times import SECOND_US, to_datetime

AXIS_HEIGHT = 48
# The chart and the timeline stand together, so these must mean the same in both. Each colour of a
# drawing has a contrast of 3 to 1 on a light ground and on a dark one.
PRESENT, TRADED = "#3f80d4", "#23915a"
_TICKS = 3  # more times would not fit a phone
_CYCLE_YEARS, _CYCLE = 400, timedelta(days=146_097)  # after which the calendar repeats


class Scale(NamedTuple):
    """`left` and `right` are percentages of the width."""

    start_us: int
    end_us: int
    left: float = 2
    right: float = 98

    def x(self, at_us: int) -> float:
        span_us = self.end_us - self.start_us
        share = (at_us - self.start_us) / span_us if span_us else 0.5
        return self.left + share * (self.right - self.left)

    def draw_axis(self, y: int, zone: tzinfo = UTC) -> str:
        span_us = self.end_us - self.start_us
        times_us = sorted({self.start_us + span_us * n // (_TICKS - 1) for n in range(_TICKS)})
        anchors = {1: ["middle"], 2: ["start", "end"]}.get(
            len(times_us), ["start", "middle", "end"]
        )
        caption = f"{'time' if span_us else 'one instant'}, in {zone}"
        parts = [
            f'<line x1="{self.left}%" x2="{self.right}%" y1="{y}" y2="{y}" stroke="currentColor"/>',
            f'<text x="{self.right}%" y="{y + 44}" text-anchor="end">{escape(caption)}</text>',
        ]
        for at_us, anchor in zip(times_us, anchors, strict=True):
            x, (day, time) = f"{self.x(at_us):.2f}%", day_and_time(at_us, zone)
            time = time[:12] if span_us < 10 * SECOND_US else time[:8]
            kind = "between" if self.start_us < at_us < self.end_us else "edge"
            parts.append(
                f'<g class="{kind}" text-anchor="{anchor}">'
                f'<line x1="{x}" x2="{x}" y1="0" y2="{y + 4}" stroke="currentColor" opacity=".2"/>'
                f'<text x="{x}" y="{y + 16}">{day}</text>'
                f'<text x="{x}" y="{y + 29}">{time}</text></g>'
            )
        return f'<g class="axis" font-size="10" opacity=".8">{"".join(parts)}</g>'


def day_and_time(at_us: int, zone: tzinfo) -> tuple[str, str]:
    """East of Greenwich the last hours of 9999 lie in a year that `datetime` does not have."""
    moment = to_datetime(at_us)
    cycles = int(moment.year == moment.max.year)
    local = (moment - cycles * _CYCLE).astimezone(zone)
    return f"{local.year + cycles * _CYCLE_YEARS}-{local:%m-%d}", local.time().isoformat()


def draw_legend(colours: Mapping[str, str]) -> str:
    swatch = '<rect x="4" y="3" width="22" height="8" rx="3" fill="{}"/>'
    return draw_keys({meaning: swatch.format(colour) for meaning, colour in colours.items()})


def draw_keys(shapes: Mapping[str, str]) -> str:
    """HTML, so that it wraps. No-break spaces keep each shape, 28 by 14, with its words."""
    keys = (
        f'<span><svg width="28" height="14" aria-hidden="true">{shape}</svg>'
        f"&nbsp;{meaning.replace(' ', '&nbsp;')}</span>"
        for meaning, shape in shapes.items()
    )
    return f'<p class="legend">{" &ensp; ".join(keys)}</p>'
