"""The drawing of stays and trades on a scale of time, for the live page and for the report.

Widths are percentages, so it fits any screen, and there is no style that a CSP would block.
"""

from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

from ohm_stream.analysis.report.time_axis import AXIS_HEIGHT, PRESENT, TRADED, Scale, draw_legend

_ROW, _TOP, _BAR = 28, 20, 7
_KEPT, _ARROW = "#98a1b0", "#d9731a"
_LEGEND = {"traded": TRADED, "kept her item": _KEPT, "present": PRESENT, "an item moves": _ARROW}
# In widths of a narrow letter, what fits a phone.
_LABEL_WIDTH = 42
_MOST_BEND = 22


class Stay(NamedTuple):
    agent: str
    item: str
    arrived_us: int
    left_us: int | None = None
    took: str | None = None
    owner: str | None = None


def draw_timeline(
    stays: Sequence[Stay], now_us: int, link_to: Callable[[str], str] | None = None
) -> str:
    """HTML, with every name escaped. `stays` are by arrival, and `link_to` gives an agent's URL."""
    if not stays:
        return ""
    ends_us = [now_us if stay.left_us is None else stay.left_us for stay in stays]
    scale = Scale(min(stay.arrived_us for stay in stays), max(ends_us), right=95)
    ends = [*map(scale.x, ends_us)]
    rows = {stay.agent: row for row, stay in enumerate(stays)}
    parts = [
        _bar(stay, row, scale.x(stay.arrived_us), ends[row], link_to)
        for row, stay in enumerate(stays)
    ]
    for row, stay in enumerate(stays):
        if (source := rows.get(stay.owner or "", row)) != row:
            parts.append(_arrow(stay, ends[source], _y(source), ends[row], _y(row)))
    bottom = _y(len(stays)) - _ROW // 2
    return (
        f'{draw_legend(_LEGEND)}<svg width="100%" height="{bottom + AXIS_HEIGHT}" font-size="11" '
        'fill="currentColor" role="group" aria-label="A bar for each stay, and an arrow for each '
        f'trade">{scale.draw_axis(bottom)}{"".join(parts)}</svg>'
    )


def _y(row: int) -> int:
    return _TOP + _ROW * row


def _bar(
    stay: Stay, row: int, start: float, end: float, link_to: Callable[[str], str] | None
) -> str:
    colour, fate = PRESENT, "is present"
    if stay.took is not None:
        colour = _KEPT if stay.owner == stay.agent else TRADED
        fate = f"left with {'the vacant ' * (stay.owner is None)}{stay.took}"
    label = stay.agent if stay.item == stay.agent else f"{stay.agent} · {stay.item}"
    text = f'<text x="1" y="{_y(row) - _BAR}">{escape(_shortened(label))}</text>'
    if link_to:
        text = f'<a href="{escape(link_to(stay.agent))}">{text}</a>'
    # Round ends keep the shortest stay visible.
    return (
        f'<g class="stay"><title>{escape(f"{stay.agent} brought {stay.item}, and {fate}")}</title>'
        f'{text}<line x1="{start:.2f}%" x2="{end:.2f}%" y1="{_y(row)}" y2="{_y(row)}" '
        f'stroke="{colour}" stroke-width="{_BAR}" stroke-linecap="round"/></g>'
    )


def _shortened(label: str) -> str:
    width = 0.0
    for place, char in enumerate(label):
        is_wide = char in "mwMW@%" or char > "\u0fff"
        width += 2 if is_wide else 1.4 if char.isupper() or char > "\u036f" else 1
        if width > _LABEL_WIDTH:
            return label[:place] + "…"
    return label


def _arrow(stay: Stay, owner_end: float, from_y: int, x: float, to_y: int) -> str:
    """An item whose owner has left waits, dotted, on her row.

    A swap happens at one instant, so its arrows bend apart: by their direction and their length.
    """
    sign = 1 if to_y > from_y else -1
    bend = sign * min(_MOST_BEND, 8 + 2 * abs(to_y - from_y) // _ROW)
    tip = to_y - sign * _BAR / 2
    neck = tip - sign * 6
    return (
        f'<g class="trade" stroke="{_ARROW}" fill="{_ARROW}" stroke-width="1.3" opacity=".8">'
        f"<title>{escape(f'{stay.took}: from {stay.owner} to {stay.agent}')}</title>"
        f'<line x1="{min(owner_end, x):.2f}%" x2="{x:.2f}%" y1="{from_y}" y2="{from_y}" '
        f'stroke-dasharray="2 3"/><svg x="{x:.2f}%" overflow="visible">'
        f'<circle cy="{from_y}" r="2"/>'
        f'<path d="M0 {from_y}Q{bend} {(from_y + to_y) / 2} {sign * 3} {neck}" fill="none"/>'
        f'<path d="M{sign * 2} {tip}l{-sign * 2} {-sign * 6}l{sign * 6} {sign}z"/></svg></g>'
    )
