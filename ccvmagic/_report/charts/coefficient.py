"""The charts of one coefficient's standard errors.

The axes depend on neither q nor p, so nothing jumps as a slider moves.
"""

from dataclasses import replace

import numpy as np

from ..._analysis.advice.applying import applying, q_matters
from ..._analysis.advice.choosing import advise
from ..._analysis.advice.instruments import set_to_report
from ..._analysis.methods import METHODS
from ..._analysis.view import View
from ..._core.arrays import Array
from ..numbers import percent
from ..rows import Row, method_rows
from ..words import axis_label, usual_program
from .clusters import contribution_charts, effects_chart
from .marks import COLOURS, FAINT, INK, Bars, Chart, Dots, Label, Line, Mark, shortened

_THIN, _BOLD = 1.2, 3.4
_LONGEST_LABEL = 17
# The curves are steepest near q = 1.
_Q = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1])
# Above this bootstrap cost, TSCB is drawn at the present q alone and not as a curve.
_CURVE_COST = 2e5


def main_charts(view: View) -> list[Chart]:
    """The two that a panel has in view."""
    if q_matters(view):
        return [errors_chart(view), intervals_chart(view)]
    return contribution_charts(view) if view.description.has_clusters else [intervals_chart(view)]


def all_charts(view: View) -> list[Chart]:
    """The three of a figure, or with no clusters the one."""
    if not view.description.has_clusters:
        return main_charts(view)
    charts = main_charts(view) if q_matters(view) else [intervals_chart(view), *main_charts(view)]
    return charts if len(charts) == 3 else [*charts, effects_chart(view)]


def errors_chart(view: View) -> Chart:
    top = 1.1 * _bounds(view)[0]
    marks: list[Mark] = [Line([view.q] * 2, [0, top], INK)]
    for row in method_rows(view):
        method, width = row.method, _BOLD if row.is_advised else _THIN
        if method == "tscb":
            x, y = _bootstrap_curve(view)
        else:
            ends = [replace(row.view, q=q).variance(method) for q in (0, 1)]
            variance = np.interp(_Q, (0, 1), ends)
            x, y = _Q, np.sqrt(np.where(variance >= 0, variance, np.nan))
        flat = not METHODS[method].follows_q and not row.is_advised
        label = shortened(row.label, _LONGEST_LABEL)
        marks.append(Line(x, y, COLOURS[method], width, flat, label=label))
        if row.is_advised or method == "tscb":
            marks.append(Dots([view.q], [row.view.std_error(method)], COLOURS[method], 1.9 + width))
    caption = "Each standard error at every q."
    if advise(view).is_trusted and not set_to_report(view):
        caption += " Report the bold one."
    x_label = "q, the share of clusters sampled"
    return Chart("Standard error against q", caption, x_label, (-0.02, 1.02), (0, top), marks)


def intervals_chart(view: View) -> Chart:
    """Each method's interval, under the histogram of TSCB draws where there are any."""
    error, critical = _bounds(view)
    extent = error * max(3, 1.05 * critical)
    limits, shown = (view.estimate - extent, view.estimate + extent), method_rows(view)
    if len(shown) < 2 and view.description.has_clusters:
        program = usual_program(view)
        usual = Row("cluster", view.as_usual, f"{program}'s clustered" if program else "Usual")
        shown = [usual, *(replace(each, label="Recommended") for each in shown)]
    has_draws = "tscb" in applying(view)
    bottom, top = -len(shown) - 0.6, 4.2 if has_draws else -0.4
    marks: list[Mark] = [Line([view.estimate] * 2, [bottom, top], FAINT)]
    if limits[0] < 0 < limits[1]:
        marks.append(Line([0, 0], [bottom, top], INK, dashed=True))
    rows: dict[float, str] = {}
    for place, row in enumerate(shown, 1):
        inference, width = row.view.inference(row.method), _BOLD if row.is_advised else _THIN
        ends = np.clip([inference.conf_low, inference.conf_high], *limits)
        rows[-place] = shortened(row.label, _LONGEST_LABEL)
        marks.append(Line(ends, [-place] * 2, COLOURS[row.method], 1.5 * width, label=rows[-place]))
    level = f"{percent(view)} interval"
    if not has_draws:
        caption = f"Each method's {level} for the effect."
        return Chart(f"{level}s", caption, axis_label(view), limits, (bottom, top), marks, rows)
    if (spread := view.std_error("tscb")) > 0:
        # The bins follow the spread and the tallest bar is fixed, so that any q fills the room.
        edges = np.clip(spread * np.linspace(-4, 4, 25), -extent, extent)
        counts, _ = np.histogram(view.draws - view.draws.mean(), edges)
        heights = 4 * counts / max(counts.max(), 1)
        marks.append(Bars(view.estimate + edges, heights, COLOURS["tscb"]))
    elif view.pending:
        marks.append(Label(view.estimate, 2, "Not drawn yet at this q"))
    caption = f"The bootstrap's draws, and each method's {level}."
    rows[2] = "TSCB draws"
    return Chart(
        f"TSCB draws and {level}s", caption, axis_label(view), limits, (bottom, top), marks, rows
    )


def _bootstrap_curve(view: View) -> tuple[Array, Array]:
    def compute() -> Array:
        return np.array([replace(view, q=q, pending=False).std_error("tscb") for q in _Q.tolist()])

    if not 0 < view.bootstrap_cost <= _CURVE_COST or view.analysis.keeps_rows:
        return np.empty(0), np.empty(0)
    return _Q, view.analysis.memo(("curve", view.fixed_effects), compute)


def _bounds(view: View) -> tuple[float, float]:
    """The largest standard error and critical value that any line has, at any q and p."""

    def compute() -> tuple[float, float]:
        ends = [replace(view, q=q, p=0.0, pending=True) for q in (0.0, 1.0)]
        rows = [(x.view, x.method) for end in ends for x in method_rows(end)]
        rows += [(ends[0], "cluster")]
        errors = [end.std_error(method) for end, method in rows]
        if "tscb" in applying(view):
            # At q = 0 TSCB has the cluster variance and a second helping of the rest.
            method = "ccv_splitfree" if "ccv_splitfree" in view.methods else "ccv"
            both = view.std_error("cluster"), replace(view, q=1.0, p=1.0).std_error(method)
            errors += list(_bootstrap_curve(view)[1]) or [float(np.hypot(*both))]
        largest = max((error for error in errors if error > 0), default=abs(view.estimate) or 1.0)
        return largest, min(max(end.critical_value(method) for end, method in rows), 15)

    return view.analysis.memo(("bounds", view.fixed_effects, view.ssc, view.confidence), compute)
