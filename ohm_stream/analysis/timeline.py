"""The drawing of stays and trades, for the live page and for the report.

Events are evenly spaced in their order, so that arrows at one instant do not cover each other.
Widths are percentages, so it fits any screen, and there is no style that a CSP would block.
"""

from collections.abc import Sequence
from html import escape
from itertools import groupby
from typing import NamedTuple

from ohm_stream.market.times import format_time

_ROW, _TOP, _BAR = 19, 22, 7
_AXIS, _TICKS = 32, 3  # more times would not fit a phone
_LEFT, _RIGHT = 29.0, 97.5
_TRADED, _KEPT, _PRESENT, _ARROW = "#2e9e63", "#98a1b0", "#4d8fe0", "#d9731a"


class Stay(NamedTuple):
    agent: str
    item: str
    arrived_us: int
    left_us: int | None = None
    took: str | None = None
    owner: str | None = None
    seq: int = 0  # the same for all who left in one swap


def draw_timeline(stays: Sequence[Stay], now_us: int, *, has_axis: bool = False) -> str:
    """SVG, with every name escaped. `stays` are by arrival."""
    if not stays:
        return ""
    moments = [(stay.arrived_us, 0, row, row) for row, stay in enumerate(stays)]
    moments += [(s.left_us, 1, s.seq, row) for row, s in enumerate(stays) if s.left_us is not None]
    if any(stay.left_us is None for stay in stays):
        moments.append((now_us, 2, 0, -1))
    moments.sort()
    step = (_RIGHT - _LEFT) / (len({moment[:3] for moment in moments}) - 1)
    together = enumerate(groupby(moments, lambda moment: moment[:3]))
    x = {(kind, row): _LEFT + n * step for n, (_, part) in together for _, kind, _, row in part}
    ends = [x.get((1, row), _RIGHT) for row in range(len(stays))]
    rows = {stay.agent: row for row, stay in enumerate(stays)}
    parts = [_bar(stay, row, x[0, row], ends[row]) for row, stay in enumerate(stays)]
    for row, stay in enumerate(stays):
        if (source := rows.get(stay.owner or "", row)) != row:
            parts.append(_arrow(stay, ends[source], _y(source), ends[row], _y(row)))
    height = _y(len(stays))
    if has_axis:
        parts.append(_axis({x[kind, row]: at_us for at_us, kind, _, row in moments}, height))
    else:
        first, last = (" ".join(_day_and_time(moments[end][0])) for end in (0, -1))
        parts.append(f'<text y="11" opacity=".65">{first}</text>')
        parts.append(f'<text x="100%" y="11" text-anchor="end" opacity=".65">{last}</text>')
    return (
        f'<svg width="100%" height="{height + _AXIS * has_axis}" font-size="11" '
        'fill="currentColor" role="img" '
        f'aria-label="A bar for each stay, and an arrow for each trade">{"".join(parts)}</svg>'
    )


def _day_and_time(at_us: int) -> list[str]:
    return format_time(at_us)[:19].split("T")


def _axis(times_us: dict[float, int], y: int) -> str:
    """A few of the events, with their times."""
    places = list(times_us)
    ticks = dict.fromkeys(
        places[round(n * (len(places) - 1) / (_TICKS - 1))] for n in range(_TICKS)
    )
    parts = [
        f'<text y="{y + 16}">time, in UTC</text>',
        f'<line x1="{_LEFT}%" x2="{_RIGHT}%" y1="{y}" y2="{y}" stroke="currentColor"/>',
    ]
    for x in ticks:
        anchor = "start" if x == places[0] else "end" if x == places[-1] else "middle"
        parts.append(
            f'<line x1="{x:.2f}%" x2="{x:.2f}%" y1="{y}" y2="{y + 5}" stroke="currentColor"/>'
        )
        for line, text in enumerate(_day_and_time(times_us[x])):
            parts.append(
                f'<text x="{x:.2f}%" y="{y + 16 + 12 * line}" text-anchor="{anchor}">{text}</text>'
            )
    return f'<g class="axis" font-size="10" opacity=".75">{"".join(parts)}</g>'


def _y(row: int) -> int:
    return _TOP + _ROW * row + _ROW // 2


def _bar(stay: Stay, row: int, start: float, end: float) -> str:
    colour, fate = _PRESENT, "is present"
    if stay.took is not None:
        colour = _KEPT if stay.owner == stay.agent else _TRADED
        fate = f"left with {'the vacant ' * (stay.owner is None)}{stay.took}"
    label = stay.agent if stay.item == stay.agent else f"{stay.agent} · {stay.item}"
    return (
        f'<g class="stay"><title>{escape(f"{stay.agent} brought {stay.item}, and {fate}")}</title>'
        f'<svg width="{_LEFT - 1}%"><text y="{_y(row) + 4}">{escape(label)}</text></svg>'
        f'<rect x="{start:.2f}%" y="{_y(row) - _BAR / 2}" width="{end - start:.2f}%" '
        f'height="{_BAR}" rx="2" fill="{colour}"/></g>'
    )


def _arrow(stay: Stay, owner_end: float, from_y: int, x: float, to_y: int) -> str:
    """An item whose owner has left waits, dotted, on her row."""
    sign = 1 if to_y > from_y else -1
    tip = to_y - sign * _BAR / 2
    return (
        f'<g class="trade" stroke="{_ARROW}" fill="{_ARROW}" stroke-width="1.3">'
        f"<title>{escape(f'{stay.took}: from {stay.owner} to {stay.agent}')}</title>"
        f'<line x1="{min(owner_end, x):.2f}%" x2="{x:.2f}%" y1="{from_y}" y2="{from_y}" '
        'stroke-dasharray="2 3"/>'
        f'<line x1="{x:.2f}%" x2="{x:.2f}%" y1="{from_y}" y2="{tip}"/>'
        f'<circle cx="{x:.2f}%" cy="{from_y}" r="2"/>'
        f'<svg x="{x:.2f}%" y="{tip}" overflow="visible">'
        f'<path d="M0 0l-3 {-6 * sign}h6z"/></svg></g>'
    )
