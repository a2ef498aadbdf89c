"""The page's chart: those present, above the arrivals and the trades of each step of time."""

from collections.abc import Sequence
from datetime import tzinfo
from itertools import accumulate
from operator import sub

from ohm_stream.analysis.report.time_axis import (
    AXIS_HEIGHT,
    PRESENT,
    TRADED,
    Scale,
    day_and_time,
    draw_legend,
)
from ohm_stream.journal.activity import Activity
from ohm_stream.market.times import LAST_US, format_duration

_ARRIVALS = "#a06cd5"
_PLOT, _TITLE = 70, 22
_UPPER, _LOWER = _TITLE + _PLOT, 2 * (_TITLE + _PLOT)


def draw_activity(activity: Activity, zone: tzinfo) -> str:
    """HTML. The two plots have scales of their own, for a crowd would flatten the flows."""
    arrivals, trades, step_us = activity["arrivals"], activity["trades"], activity["step_us"]
    changes = map(sub, arrivals, activity["departures"])
    present = list(accumulate(changes, initial=activity.get("present_at_cut", 0)))[1:]
    starts_us = [activity["start_us"] + n * step_us for n in range(len(arrivals))]
    scale = Scale(starts_us[0], min(starts_us[-1] + step_us, LAST_US))
    width = (scale.right - scale.left) / len(arrivals)
    step, fullest, busiest = format_duration(step_us), max(present), max(*arrivals, *trades)
    parts = [
        _frame(scale, _UPPER, f"Present at the end of each {step}, from 0 to {fullest:,}"),
        _frame(scale, _LOWER, f"Arrivals and trades in each {step}, from 0 to {busiest:,}"),
    ]
    for n, at_us in enumerate(starts_us):
        x = scale.left + n * width
        counts = f"{arrivals[n]:,} arrived, {trades[n]:,} traded, {present[n]:,} present"
        bars = (
            _bar(x, width, _UPPER, present[n] / (fullest or 1), PRESENT),
            _bar(x + width * 0.05, width * 0.45, _LOWER, arrivals[n] / (busiest or 1), _ARRIVALS),
            _bar(x + width * 0.5, width * 0.45, _LOWER, trades[n] / (busiest or 1), TRADED),
        )
        parts.append(_step(f"{step} from {' '.join(day_and_time(at_us, zone))}: {counts}", bars))
    legend = draw_legend({"present": PRESENT, "arrivals": _ARRIVALS, "trades": TRADED})
    return (
        f'{legend}<svg width="100%" height="{_LOWER + AXIS_HEIGHT}" font-size="11" '
        f'fill="currentColor" role="img" aria-label="{sum(arrivals):,} arrivals and '
        f'{sum(trades):,} trades over time, with up to {fullest:,} present">'
        f"{scale.draw_axis(_LOWER, zone)}{''.join(parts)}</svg>"
    )


def _frame(scale: Scale, floor: int, title: str) -> str:
    lines = (
        f'<line x1="{scale.left}%" x2="{scale.right}%" y1="{y}" y2="{y}" stroke="currentColor" '
        'opacity=".2"/>'
        for y in (floor - _PLOT, floor)
    )
    return f'<text x="{scale.left + 1}%" y="{floor - _PLOT - 5}">{title}</text>{"".join(lines)}'


def _step(title: str, bars: Sequence[str]) -> str:
    return f'<g class="step"><title>{title}</title>{"".join(bars)}</g>'


def _bar(x: float, width: float, floor: int, share: float, colour: str) -> str:
    height = max(1, share * _PLOT)
    return (
        f'<rect x="{x:.2f}%" width="{width:.2f}%" y="{floor - height:.1f}" height="{height:.1f}" '
        f'fill="{colour}"/>'
    ) * (share > 0)
