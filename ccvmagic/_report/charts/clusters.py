"""Charts with a mark for each cluster."""

import numpy as np

from ..._analysis.advice.choosing import advise
from ..._analysis.view import View
from ..._core.arrays import Array, ratio
from ..._core.variance.corrections import cluster_scores
from .marks import COLOURS, FAINT, Chart, Dots, Label, Line, Mark, bar_chart, padded, shortened

_MOST_POINTS = 300
_MOST_BARS = 8


def contribution_charts(view: View) -> list[Chart]:
    """What the recommended clusters contribute; of two clusterings, the one with more variance."""
    way = max(advise(view).source.ways, key=lambda each: (each.components.scores**2).sum())
    squares = np.nan_to_num(cluster_scores(way.components, way.fitted.setting, way.ssc)[:, 0] ** 2)
    charts = [_largest(way, way.information, "the identifying variation")]
    if advise(view).is_trusted and not advise(view).is_by_design:
        charts.append(_largest(way, ratio(squares, squares.sum()), "the variance of the estimate"))
    return charts


def _largest(view: View, shares: Array, what: str) -> Chart:
    order = np.argsort(-shares.round(9), kind="stable")[:_MOST_BARS]
    which = f"These {len(order)} of the {len(shares):,} clusters have"
    caption = f"{which} {shares[order].sum():.0%} of {what}."
    if len(order) == len(shares):
        caption = f"Each {view.description.cluster}'s share of {what}."
    return bar_chart(
        f"Share of {what}",
        f"{caption} The dashed line is an equal share.",
        f"Share of {what} (%)",
        [(_name(view, each), 100 * shares[each], COLOURS["cluster"]) for each in order],
        100 / len(shares),
    )


def _name(view: View, cluster: int) -> str:
    """A bare number would pass for a value on the axis."""
    description = view.description
    label = str(description.labels[cluster]).removesuffix(".0")
    is_number = label.replace(".", "").isdecimal()
    return (f"{shortened(description.cluster, 10)} " if is_number else "") + shortened(label, 16)


def effects_chart(view: View) -> Chart:
    description, design = view.description, view.design
    x, y, what = design.means, view.cluster_effects, "treatment effect"
    if np.isnan(y).all():
        y, what = view.information, "share of the identifying variation"
    known = np.flatnonzero(~np.isnan(y))
    sizes = design.sizes
    influence = sizes[known] * (y[known] - np.average(y[known], weights=sizes[known]))
    named = known[sorted({influence.argmin(), influence.argmax()})]
    shown = np.union1d(known[:: -(-len(known) // _MOST_POINTS)], named)
    x_limits, y_limits = padded(x[shown], 0.12), padded(y[shown], 0.2)
    radius = np.sqrt(min(60, 2500 / len(shown) + 2) * sizes[shown] / sizes[shown].max() + 1)
    marks: list[Mark] = [Dots(x[shown], y[shown], COLOURS["ccv"], radius, 0.4)]
    if what == "treatment effect" and y_limits[0] < view.estimate < y_limits[1]:
        marks.insert(0, Line(x_limits, [view.estimate] * 2, FAINT))
    for cluster in named:
        side = np.sign(influence[known == cluster][0]) * 0.085 * np.ptp(y_limits)
        marks.append(Label(x[cluster], y[cluster] + side, _name(view, cluster)))
    x_label = "Share treated" if design.has_arms else "Mean of the treatment"
    x_label = "Mean of the instrument" if len(description.instruments) == 1 else x_label
    some = f" ({len(shown):,} of {design.clusters:,})" if len(shown) < design.clusters else ""
    caption = f"Each cluster's {what}{some}. Larger dots are larger clusters."
    return Chart(f"Each cluster's {what}", caption, x_label, x_limits, y_limits, marks)
