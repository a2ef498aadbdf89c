"""The bar charts of the HTML report. Widths are percentages, so that they fit any screen."""

from collections.abc import Mapping, Sequence
from html import escape

from ohm_stream.analysis.report.time_axis import draw_legend

_OUTCOMES = {
    "better": ("better off", "#2e9e63"),
    "unchanged": ("unchanged", "#c3c9d3"),
    "worse": ("worse off", "#e5645a"),
}
_RULE = 'stroke="currentColor" opacity=".45"'
# The tops that the axis of shares may have. Half of each is a whole percentage too.
_TOPS = (0.02, 0.04, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
_TOP_Y, _HEIGHT, _LEFT, _WIDTH = 22, 64, 0.19, 0.8


def draw_outcomes(shares: Sequence[tuple[str, Mapping[str, float]]]) -> str:
    """A stacked bar for each name, over one axis."""
    bars = "".join(f"<span>{escape(name)}</span>{_stacked(each)}" for name, each in shares)
    drawn = (key for key in _OUTCOMES if any(each[key] for _, each in shares))
    legend = draw_legend(dict(map(_OUTCOMES.__getitem__, drawn)))
    ticks = "".join(
        f'<line x1="{share:.0%}" x2="{share:.0%}" y2="5" {_RULE}/>'
        f'<text x="{share:.0%}" y="17" text-anchor="{anchor}">{share:.0%}</text>'
        for share, anchor in zip(
            (0, 0.25, 0.5, 0.75, 1), ("start", *["middle"] * 3, "end"), strict=True
        )
    )
    axis = (
        '<svg class="axis" width="100%" height="34" font-size="10" fill="currentColor">'
        f'<line x2="100%" y1=".5" y2=".5" {_RULE}/>{ticks}'
        '<text x="50%" y="31" text-anchor="middle">share of agents</text></svg>'
    )
    return f'{legend}<div class="plot">{bars}<span></span>{axis}</div>'


def _stacked(shares: Mapping[str, float]) -> str:
    parts, start = [], 0.0
    for key, (meaning, colour) in _OUTCOMES.items():
        parts.append(
            f'<rect x="{start:.2%}" width="{shares[key]:.2%}" height="20" fill="{colour}">'
            f"<title>{meaning}: {shares[key]:.1%}</title></rect>"
        )
        if shares[key] > 0.12:
            centre = f'x="{start + shares[key] / 2:.2%}" y="14" text-anchor="middle"'
            parts.append(f'<text {centre} font-size="12" fill="#111">{shares[key]:.0%}</text>')
        start += shares[key]
    return f'<svg class="bar" width="100%" height="20">{"".join(parts)}</svg>'


def draw_ranks(ranks: Sequence[tuple[str, Sequence[float]]]) -> str:
    """A small chart for each name, all on one scale."""
    tallest = max(share for _, shares in ranks for share in shares)
    top = next((top for top in _TOPS if top >= tallest), _TOPS[-1])
    figures = "".join(
        f"<figure><figcaption>{escape(name)}</figcaption>{_columns(shares, top)}</figure>"
        for name, shares in ranks
    )
    return f'<div class="many">{figures}</div>'


def _columns(shares: Sequence[float], top: float) -> str:
    floor, step = _TOP_Y + _HEIGHT, _WIDTH / len(shares)
    axes = [
        '<text y="11">share of agents</text>',
        f'<line x1="{_LEFT:.0%}" x2="{_LEFT:.0%}" y1="{_TOP_Y}" y2="{floor}" {_RULE}/>',
        f'<text x="{_LEFT + _WIDTH / 2:.0%}" y="{floor + 25}" text-anchor="middle">choice</text>',
    ]
    for part in (0, 0.5, 1):
        y, dashes = floor - _HEIGHT * part, "1 3" if part else "none"
        axes.append(
            f'<line x1="{_LEFT - 0.015:.1%}" x2="{_LEFT + _WIDTH:.0%}" y1="{y}" y2="{y}" {_RULE} '
            f'stroke-dasharray="{dashes}"/>'
            f'<text x="{_LEFT - 0.025:.1%}" y="{y + 3}" text-anchor="end">{top * part:.0%}</text>'
        )
    bars = []
    for place, share in enumerate(shares):
        height, centre = _HEIGHT * share / top, _LEFT + step * (place + 0.5)
        axes.append(
            f'<text x="{centre:.1%}" y="{floor + 12}" text-anchor="middle">{place + 1}</text>'
        )
        bars.append(
            f'<rect x="{centre - step * 0.4:.1%}" y="{floor - height:.1f}" '
            f'width="{step * 0.8:.1%}" height="{height:.1f}" fill="#4d8fe0">'
            f"<title>choice {place + 1}: {share:.1%}</title></rect>"
        )
    return (
        f'<svg width="100%" height="{floor + 29}" font-size="10" fill="currentColor">'
        f'<g class="axis">{"".join(axes)}</g>{"".join(bars)}</svg>'
    )
