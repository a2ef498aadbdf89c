"""The scale of time, and the legend, of a drawing that is as wide as its page."""

from collections.abc import Mapping
from typing import NamedTuple

from ohm_stream.market.times import SECOND_US, format_time

AXIS_HEIGHT = 46
# The chart and the timeline stand together, so these must mean the same in both.
PRESENT, TRADED = "#4d8fe0", "#2e9e63"
_TICKS = 3  # more times would not fit a phone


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

    def draw_axis(self, y: int) -> str:
        span_us = self.end_us - self.start_us
        times_us = sorted({self.start_us + span_us * n // (_TICKS - 1) for n in range(_TICKS)})
        anchors = ("start", "middle", "end") if len(times_us) > 1 else ("middle",)
        caption = "time, in UTC" if span_us else "all at one instant, in UTC"
        parts = [
            f'<line x1="{self.left}%" x2="{self.right}%" y1="{y}" y2="{y}" stroke="currentColor"/>',
            f'<text x="{(self.left + self.right) / 2}%" y="{y + 42}" text-anchor="middle">'
            f"{caption}</text>",
        ]
        for at_us, anchor in zip(times_us, anchors, strict=False):
            x, (day, time) = f"{self.x(at_us):.2f}%", format_time(at_us)[:-1].split("T")
            time = time[:12] if span_us < 10 * SECOND_US else time[:8]
            parts += [
                f'<line x1="{x}" x2="{x}" y1="0" y2="{y + 5}" stroke="currentColor" opacity=".2"/>',
                f'<text x="{x}" y="{y + 16}" text-anchor="{anchor}">{day}</text>',
                f'<text x="{x}" y="{y + 28}" text-anchor="{anchor}">{time}</text>',
            ]
        return f'<g class="axis" font-size="10" opacity=".8">{"".join(parts)}</g>'


def draw_legend(colours: Mapping[str, str]) -> str:
    """HTML, so that it wraps. No-break spaces keep each swatch with its words."""
    keys = (
        f'<span><svg width="14" height="8" aria-hidden="true"><rect width="14" height="8" rx="3" '
        f'fill="{colour}"/></svg>&nbsp;{meaning.replace(" ", "&nbsp;")}</span>'
        for meaning, colour in colours.items()
    )
    return f'<p class="legend">{" &ensp; ".join(keys)}</p>'
