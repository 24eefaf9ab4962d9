"""What each plot shows, as marks in data coordinates. `svg` and `figure` draw them.

The axes depend on neither q nor p, so nothing jumps as a slider moves.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._analysis.advice import advise
from .._analysis.level import not_applying
from .._analysis.methods import METHODS
from .._analysis.view import View
from .._core.arrays import Array
from . import words
from .text import printable

COLOURS = {key: each.colour for key, each in METHODS.items()}
INK, FAINT = "#1f2328", "#b6bdc6"
_THIN, _BOLD = 1.2, 3.4
# The curves are steepest near q = 1.
_Q = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1])
# Above this bootstrap cost, TSCB is drawn at the present q alone and not as a curve.
_CURVE_COST = 2e5
_MOST_POINTS = 300


@dataclass(frozen=True)
class Line:
    x: Any
    y: Any
    colour: str
    width: float = 0.8
    dashed: bool = False
    opacity: float = 1
    label: str = ""


@dataclass(frozen=True)
class Dots:
    x: Any
    y: Any
    colour: str
    radius: Any = 3.2
    opacity: float = 1


@dataclass(frozen=True)
class Bars:
    edges: Array
    heights: Array
    colour: str


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str


Mark = Line | Dots | Bars | Label


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str  # it is the alt text too
    x_label: str
    x_limits: tuple[float, float]
    y_limits: tuple[float, float]
    marks: list[Mark]
    rows: Mapping[float, str] = field(default_factory=dict)  # names in place of a y scale
    x_ticks: Mapping[float, str] = field(default_factory=dict)  # in place of round numbers
    height: int = 156  # for a width of 380


def errors_chart(view: View) -> Chart:
    advice, top = advise(view), 1.1 * _largest_error(view)
    marks: list[Mark] = [Line([view.q] * 2, [0, top], INK)]
    for method, source, label, width, opacity in _series(view):
        if method == "tscb":
            x, y = _bootstrap_curve(view)
        else:
            variance = np.interp(
                _Q, (0, 1), [replace(source, q=q).variance(method) for q in (0, 1)]
            )
            x, y = _Q, np.sqrt(np.where(variance >= 0, variance, np.nan))
        flat = not METHODS[method].follows_q and width == _THIN
        marks.append(Line(x, y, COLOURS[method], width, flat, opacity, label))
        if width == _BOLD or method == "tscb":
            marks.append(
                Dots([view.q], [source.std_error(method)], COLOURS[method], 1.9 + width, opacity)
            )
    bold = " Bold is advised." * advice.is_trusted
    caption = f"Each standard error at every q.{bold}"
    return Chart("Standard error against q", caption, "q", (-0.02, 1.02), (0, top), marks)


def intervals_chart(view: View) -> Chart:
    """Each method's interval, under the histogram of TSCB draws where there are any."""
    reach = _largest_error(view) * max(3, 1.05 * _largest_critical_value(view))
    limits = view.estimate - reach, view.estimate + reach
    series = _series(view, always_apart=True)
    has_draws = view.analysis.has_bootstrap
    bottom, top = -len(series) - 0.6, 4.2 if has_draws else -0.4
    marks: list[Mark] = [Line([view.estimate] * 2, [bottom, top], FAINT)]
    if limits[0] < 0 < limits[1]:
        marks.append(Line([0, 0], [bottom, top], INK, dashed=True))
    rows = {}
    for place, (method, source, label, width, opacity) in enumerate(series):
        row, height = source.inference(method), -1.0 - place
        ends = np.clip([row.conf_low, row.conf_high], *limits)
        marks.append(Line(ends, [height] * 2, COLOURS[method], 1.5 * width, False, opacity, label))
        rows[height] = "Advised" if width == _BOLD else printable(words.short_label(view, method))
    level = f"{100 * view.level:g}% intervals"
    if not has_draws:
        caption = f"Each method's {level[:-1]} for the effect."
        return Chart(level, caption, "Effect", limits, (bottom, top), marks, rows)
    if (spread := view.std_error("tscb")) > 0:
        # The bins follow the spread and the tallest bar is fixed, so that any q fills the room.
        edges = np.clip(spread * np.linspace(-4, 4, 25), -reach, reach)
        counts, _ = np.histogram(view.draws - view.draws.mean(), edges)
        marks.append(
            Bars(view.estimate + edges, 4 * counts / max(counts.max(), 1), COLOURS["tscb"])
        )
    elif view.pending:
        marks.append(Label(view.estimate, 2, "Not drawn yet at this q"))
    caption = f"Centred TSCB draws, over the {level}."
    rows[2] = "Draws"
    return Chart(f"TSCB draws and {level}", caption, "Effect", limits, (bottom, top), marks, rows)


def clusters_chart(view: View) -> Chart:
    about, design = view.analysis.about, view.analysis.design
    x, y, what = design.means, view.cluster_effects, "effect"
    if np.isnan(y).all() or about.level == "clusters":
        y, what = view.information, "share of the information"
    known = np.flatnonzero(~np.isnan(y))
    sizes = design.sizes
    pull = sizes[known] * (y[known] - np.average(y[known], weights=sizes[known]))
    named = known[sorted({pull.argmin(), pull.argmax()})]
    shown = np.union1d(known[:: -(-len(known) // _MOST_POINTS)], named)
    x_limits, y_limits = padded(x[shown], 0.12), padded(y[shown], 0.2)
    radius = np.sqrt(min(60, 2500 / len(shown) + 2) * sizes[shown] / sizes[shown].max() + 1)
    marks: list[Mark] = [Dots(x[shown], y[shown], COLOURS["ccv"], radius, 0.4)]
    if what == "effect" and y_limits[0] < view.estimate < y_limits[1]:
        marks.insert(0, Line(x_limits, [view.estimate] * 2, FAINT))
    for cluster in named:
        label = printable(str(about.labels[cluster]))
        side = np.sign(pull[known == cluster][0]) * 0.085 * np.ptp(y_limits)
        marks.append(Label(x[cluster], y[cluster] + side, label[:15] + "…" * (len(label) > 15)))
    x_label = "Treated share" if view.analysis.design.has_arms else "Mean of what was assigned"
    some = f" ({len(shown):,} of {design.clusters:,})" * (len(shown) < design.clusters)
    caption = f"Each cluster's {what}{some}. The area is its size."
    return Chart(f"Each cluster's {what}", caption, x_label, x_limits, y_limits, marks)


CHARTS = (errors_chart, intervals_chart, clusters_chart)


def _series(view: View, *, always_apart: bool = False) -> list[tuple[str, View, str, float, float]]:
    """Each line's method, view, label, width and opacity. The advised one comes last."""
    advice, faint = advise(view), not_applying(view)
    found = [
        (
            method,
            view,
            printable(words.short_label(view, method)),
            _THIN,
            0.4 if method in faint else 1.0,
        )
        for method in words.shown_methods(view)
        if method != "tscb" or view.analysis.has_bootstrap
        if method != "ccv" or not view.has_several_terms
        if always_apart or method != advice.method or not advice.is_row_of(view)
    ]
    if advice.is_trusted:
        label = words.advised_label(view).replace(" of three", "")
        found.append((advice.method, advice.source(view), label, _BOLD, 1.0))
    return found


def _bootstrap_curve(view: View) -> tuple[Array, Array]:
    def compute() -> Array:
        return np.array([replace(view, q=q, pending=False).std_error("tscb") for q in _Q.tolist()])

    if not 0 < view.analysis.bootstrap_cost <= _CURVE_COST or view.analysis.keeps_rows:
        return np.empty(0), np.empty(0)
    return _Q, view.analysis.memo(("curve", view.fixed_effects), compute)


def _ends(view: View) -> list[tuple[View, str]]:
    """The views and methods that bound every line, at any q and p."""
    ends = [replace(view, q=q, p=0.0, pending=True) for q in (0.0, 1.0)]
    advised = [(advise(end).source(end), advise(end).method) for end in ends]
    return [(end, method) for end in ends for method in view.methods] + advised


def _largest_error(view: View) -> float:
    def compute() -> float:
        errors = [end.std_error(method) for end, method in _ends(view)]
        errors += [*_bootstrap_curve(view)[1]]
        if view.analysis.has_bootstrap and not len(_bootstrap_curve(view)[1]):
            # At q = 0 TSCB has the cluster variance and a second helping of the rest.
            at_one = replace(view, q=1.0, p=1.0)
            smaller = at_one.std_error(
                "ccv_splitfree" if "ccv_splitfree" in view.methods else "ccv"
            )
            errors.append(float(np.hypot(view.std_error("cluster"), smaller)))
        return max((error for error in errors if error > 0), default=abs(view.estimate) or 1.0)

    return view.analysis.memo(("largest", view.fixed_effects, view.ssc, view.level), compute)


def _largest_critical_value(view: View) -> float:
    def compute() -> float:
        return min(max(end.critical_value(method) for end, method in _ends(view)), 15)

    return view.analysis.memo(("critical", view.fixed_effects, view.ssc, view.level), compute)


def padded(values: Array, share: float) -> tuple[float, float]:
    margin = share * (float(np.ptp(values)) or abs(float(values[0])) or 1)
    return float(values.min()) - margin, float(values.max()) + margin
