"""A chart as SVG. It takes a fraction of a millisecond, and a page can swap it with no kernel."""

import math
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np

from ..html import plot
from .marks import FAINT, INK, Bars, Chart, Dots, Label, Line, Mark, tick_locator

_LETTER = 5.6  # about how wide one is

Draw = Callable[[Chart], str]


def svg(chart: Chart) -> str:
    legend = [each for each in chart.marks if isinstance(each, Line) and each.label]
    legend = [] if chart.rows else legend
    y_ticks = dict(chart.rows) or _ticks(*chart.y_limits, 4)
    left = 10 + _LETTER * max(map(len, y_ticks.values()), default=4)
    right, top, bottom = chart.width - (112 if legend else 8), 4, chart.height - 30

    def x(values: Any) -> Any:
        return np.round(np.interp(values, chart.x_limits, (left, right)), 1)

    def y(values: Any) -> Any:
        return np.round(np.interp(values, chart.y_limits, (bottom, top)), 1)

    parts = [f'<path d="M{left:.0f} {top}V{bottom}H{right}" fill="none" stroke="{FAINT}"/>']
    for value, text in (chart.x_ticks or _ticks(*chart.x_limits, 5)).items():
        parts += [f'<path d="M{x(value)} {bottom}v3" stroke="{FAINT}"/>']
        parts += [_text(x(value), bottom + 14, text, "middle")]
    parts += [_text(left - 5, y(value) + 3.5, text, "end") for value, text in y_ticks.items()]
    parts += [_text((left + right) / 2, chart.height - 3, chart.x_label, "middle")]
    parts += [_mark(mark, x, y) for mark in chart.marks]
    for place, line in enumerate(legend):
        height = top + 9 + 15 * place
        parts += [_path(line, [right + 6, right + 20], [height - 3.5] * 2)]
        parts += [_text(right + 24, height, line.label, "start")]
    return (
        f'<svg viewBox="0 0 {chart.width} {chart.height}" role="img" '
        f'aria-label="{escape(chart.caption)}" '
        f'font-size="10.5" fill="{INK}">{"".join(parts)}</svg>'
    )


def figures(charts: Iterable[Chart], draw: Draw = svg) -> str:
    """Side by side, with their captions."""
    return f'<div class="ccv-figures">{"".join(plot(draw(x), x.caption) for x in charts)}</div>'


def _mark(mark: Mark, x: Any, y: Any) -> str:
    if isinstance(mark, Line):
        known = np.isfinite(mark.x) & np.isfinite(mark.y)
        return _path(mark, x(mark.x)[known], y(mark.y)[known])
    if isinstance(mark, Label):
        return _text(x(mark.x), y(mark.y) + 3, mark.text, "middle")
    if isinstance(mark, Bars):
        corners = zip(x(mark.edges[1:]), y(mark.heights), strict=True)
        steps = "".join(f"V{b:.0f}H{a}" for a, b in corners)
        outline = f"M{x(mark.edges[0])} {y(0):.0f}{steps}V{y(0):.0f}"
        return f'<path d="{outline}" fill="{mark.colour}" opacity=".55"/>'
    assert isinstance(mark, Dots)
    dots = zip(x(mark.x), y(mark.y), np.broadcast_to(mark.radius, len(mark.x)), strict=True)
    circles = "".join(f'<circle cx="{a}" cy="{b}" r="{r:.1f}"/>' for a, b, r in dots if b == b)
    if mark.is_hollow:
        return f'<g fill="white" stroke="{mark.colour}">{circles}</g>'
    return f'<g fill="{mark.colour}" fill-opacity="{mark.opacity}">{circles}</g>'


def _path(line: Line, x: Any, y: Any) -> str:
    points = " ".join(f"{a},{b}" for a, b in zip(x, y, strict=True))
    style = f'stroke="{line.colour}" stroke-width="{line.width:.2g}" opacity="{line.opacity}"'
    dashes = ' stroke-dasharray="4 2.5"' if line.dashed else ""
    return f'<polyline points="{points}" fill="none" {style}{dashes}/>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _ticks(low: float, high: float, most: int) -> dict[float, str]:
    if not high > low:
        return {}
    ticks = np.asarray(tick_locator(most + 1).tick_values(low, high))
    digits = min(max(math.ceil(math.log10(max(-low, high) / (ticks[1] - ticks[0]))) + 1, 6), 15)
    values = [each + 0.0 for each in ticks.tolist() if low <= each <= high]
    return {value: f"{value:.{digits}g}".replace("-", "−") for value in values}
