"""The drawing of stays and trades on a scale of time, for the live page and for the report.

The labels have a column of their own, so that no line can cross one. A page that shows the drawing
needs `STYLE` in its style sheet, since the live page's CSP would block it here.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, tzinfo
from html import escape
from typing import NamedTuple

from ohm_stream.analysis.report.time_axis import AXIS_HEIGHT, PRESENT, TRADED, Scale, draw_keys

STYLE = """
.timeline { display: grid; grid-template-columns: fit-content(36%) minmax(0, 1fr); gap: 16px;
  padding-right: 16px; container-type: inline-size }
.timeline > svg { overflow: visible }
.timeline .label { display: grid; align-content: center; height: 34px; min-width: 24px;
  font-size: 12px; line-height: 15px }
.timeline .label > * { overflow: hidden; white-space: nowrap; text-overflow: ellipsis }
.timeline small { font-size: 11px }
@container (width < 420px) { .timeline .between { display: none } }
.legend svg { vertical-align: middle }
"""
_ROW = 34  # the height of a label in `STYLE`
_MOST_BEND = 22  # half of it, and an arrow's head, fit the gap beside the labels
_ARROW = 'stroke="#c9650f" fill="#c9650f" stroke-width="1.4"'
_DOTTED = 'stroke-dasharray="2 3"'
_MOVES = f'<path d="M2 7H20M20 4l6 3l-6 3z" {_ARROW}/>'
_WAITS = f'<path d="M2 7H26" {_ARROW} {_DOTTED}/>'


class Stay(NamedTuple):
    agent: str
    item: str
    arrived_us: int
    left_us: int | None = None
    took: str | None = None
    owner: str | None = None
    person: str | None = None

    @property
    def name(self) -> str:
        return self.person or self.agent


class _Fate(NamedTuple):
    """The mark at a bar's end says what its colour says."""

    meaning: str
    colour: str
    mark: str

    def draw(self, start: str, end: str, y: int) -> str:
        return (
            f'<g stroke="{self.colour}" fill="{self.colour}" stroke-width="2">'
            f'<line x1="{start}" x2="{end}" y1="{y}" y2="{y}" stroke-width="4"/>'
            f'<svg x="{end}" y="{y}" overflow="visible">{self.mark}</svg></g>'
        )


_TRADED = _Fate("traded", TRADED, '<circle r="4"/>')
_KEPT = _Fate("left with own item", "#788190", '<path d="M0 -6V6" stroke-width="3"/>')
_PRESENT = _Fate("present", PRESENT, '<circle r="4" fill="Canvas"/>')


def draw_timeline(
    stays: Sequence[Stay],
    now_us: int,
    link_to: Callable[[str], str] | None = None,
    zone: tzinfo = UTC,
) -> str:
    """HTML, with every name escaped. `stays` are by arrival, and `link_to` gives an agent's URL."""
    if not stays:
        return ""
    ends_us = [now_us if stay.left_us is None else stay.left_us for stay in stays]
    scale = Scale(min(stay.arrived_us for stay in stays), max(ends_us), 0, 100)
    ends = [round(scale.x(end_us), 2) for end_us in ends_us]
    rows = {stay.agent: row for row, stay in enumerate(stays)}
    fates = [*map(_fate, stays)]
    keys = {x.meaning: x.draw("2", "22", 7) for x in (_TRADED, _KEPT, _PRESENT) if x in fates}
    bars, arrows = [], []
    for row, stay in enumerate(stays):
        bar = fates[row].draw(f"{scale.x(stay.arrived_us):.2f}%", f"{ends[row]}%", _y(row))
        bars.append(f'<g class="stay"><title>{escape(_story(stay))}</title>{bar}</g>')
        if (source := rows.get(stay.owner or "", row)) == row:
            continue
        keys["an item moves"] = _MOVES
        lines = _arrow(ends[row], _y(source), _y(row))
        if ends[source] < ends[row]:
            keys["an item waits after its owner left"] = _WAITS
            lines += _wait(ends[source], ends[row], _y(source))
        title = escape(f"{stay.took}: from {stays[source].name} to {stay.name}")
        arrows.append(f'<g class="trade" {_ARROW}><title>{title}</title>{lines}</g>')
    labels, bottom = "".join(_label(stay, link_to) for stay in stays), _ROW * len(stays)
    return (
        f'{draw_keys(keys)}<div class="timeline"><div>{labels}</div>'
        f'<svg width="100%" height="{bottom + AXIS_HEIGHT}" fill="currentColor" role="group" '
        'aria-label="A bar for each stay, and an arrow for each trade">'
        f"{scale.draw_axis(bottom, zone)}{''.join(bars + arrows)}</svg></div>"
    )


def _y(row: int) -> int:
    return _ROW * row + _ROW // 2


def _fate(stay: Stay) -> _Fate:
    if stay.took is None:
        return _PRESENT
    return _KEPT if stay.owner == stay.agent else _TRADED


def _story(stay: Stay) -> str:
    vacant = "the vacant " * (stay.owner is None)
    fate = "is present" if stay.took is None else f"left with {vacant}{stay.took}"
    return f"{stay.name} brought {stay.item}, and {fate}"


def _label(stay: Stay, link_to: Callable[[str], str] | None) -> str:
    item = "" if stay.item == stay.name else f" <small>{escape(stay.item)}</small>"
    tag, link = ("a", f' href="{escape(link_to(stay.agent))}"') if link_to else ("div", "")
    return (
        f'<{tag} class="label" title="{escape(_story(stay))}"{link}>'
        f"<b>{escape(stay.name)}</b>{item}</{tag}>"
    )


def _wait(start: float, end: float, y: int) -> str:
    return f'<line x1="{start}%" x2="{end}%" y1="{y}" y2="{y}" {_DOTTED}/>'


def _arrow(x: float, from_y: int, to_y: int) -> str:
    """A swap happens at one instant, so its arrows bend apart: by direction and by length."""
    sign = 1 if to_y > from_y else -1
    bend = sign * min(_MOST_BEND, 10 + 2 * abs(to_y - from_y) // _ROW)
    tip = to_y - sign * 6
    neck = tip - sign * 6
    return (
        f'<svg x="{x}%" overflow="visible"><circle cy="{from_y}" r="1.5"/>'
        f'<path d="M0 {from_y}Q{bend} {(from_y + to_y) / 2} {sign * 3} {neck}" fill="none"/>'
        f'<path d="M{sign * 2} {tip}l{-sign * 2} {-sign * 6}l{sign * 6} {sign}z"/></svg>'
    )
