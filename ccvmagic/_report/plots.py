"""The three plots. Each draws what q and p cannot move once; `update` moves the rest."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._analysis.view import View
from .._core.cells import Array
from .._core.regression import treated_shares, within_cluster_effects
from .text import printable
from .words import LABELS

COLOURS = {
    "robust": "#6b7280",
    "cluster": "#c8500a",
    "ccv": "#0a68b4",
    "tscb": "#0b8a64",
    "ccv_splitfree": "#9446b0",
}
INK, _FAINT = "#1f2328", "#b6bdc6"
_FONT = 8.5
_Q = np.linspace(0, 1, 101)
# Above this bootstrap cost, TSCB is drawn at the present q alone and not as a curve.
_CURVE_COST = 2e6
_MOST_POINTS = 2000


class ErrorPlot:
    """Standard errors against q."""

    description = "Standard errors against q"

    def __init__(self, axes: Axes, view: View) -> None:
        dress(axes, "Standard error against q", "q, the share of clusters sampled")
        self._curves, self._dots, self._breakevens = {}, {}, {}
        for method in view.methods:
            style: dict[str, Any] = {
                "color": COLOURS[method],
                "label": LABELS[method],
                "linewidth": 1.6,
            }
            if method == "ccv":
                style["linewidth"] = 3  # so that it still shows where the split-free CCV lies on it
            if method in ("robust", "cluster"):
                axes.axhline(view.std_error(method), linestyle=(0, (4, 2)), **style)
                continue
            if method != "tscb":
                (self._curves[method],) = axes.plot([], [], **style)
                self._breakevens[method] = axes.axvline(
                    np.nan, color=COLOURS[method], ls=":", lw=1.2
                )
            elif view.analysis.has_bootstrap:
                axes.plot(*_bootstrap_curve(view), **style)
            (self._dots[method],) = axes.plot(
                [],
                [],
                "o",
                color=COLOURS[method],
                markersize=6,
                markeredgecolor="white",
                clip_on=False,
                zorder=5,
            )
        self._marker = axes.axvline(view.q, color=INK, linewidth=0.8)
        axes.set(xlim=(-0.02, 1.02), ylim=(0, 1.12 * _largest_error(view)))
        axes.legend(
            loc="upper center",
            bbox_to_anchor=(0.44, -0.2),
            ncols=3 if len(view.methods) > 4 else 4,
            frameon=False,
            fontsize=_FONT - 0.5,
            labelcolor=INK,
            handlelength=1.5,
            columnspacing=1.0,
            borderaxespad=0,
        )
        self._p: float | None = None

    def update(self, view: View) -> list[Artist]:
        if view.p != self._p:
            self._p = view.p
            for method, curve in self._curves.items():
                ends = [replace(view, q=q).variance(method) for q in (0.0, 1.0)]
                variance = np.interp(_Q, (0, 1), ends)
                curve.set_data(_Q, np.sqrt(np.where(variance >= 0, variance, np.nan)))
                breakeven = view.breakeven(method)
                self._breakevens[method].set_xdata([np.nan if breakeven is None else breakeven] * 2)
        self._marker.set_xdata([view.q] * 2)
        for method, dot in self._dots.items():
            dot.set_data([view.q], [view.std_error(method)])
        lines = (*self._curves.values(), *self._breakevens.values())
        return [*lines, self._marker, *self._dots.values()]


class DrawsPlot:
    """The histogram of TSCB draws, over each method's interval."""

    description = "Histogram of TSCB draws, with each method's interval"

    def __init__(self, axes: Axes, view: View) -> None:
        dress(axes, f"TSCB draws and {100 * view.level:g}% intervals", "Estimate")
        self._heights = {method: -0.14 * (row + 1) for row, method in enumerate(view.methods)}
        widest = max(replace(view, q=0.0, pending=True).critical_value("ccv"), 3.0)
        reach = widest * _largest_error(view)
        centres = view.estimate, _centre_of_draws(view)
        axes.set(
            xlim=(min(centres) - reach, max(centres) + reach),
            ylim=(-0.14 * len(view.methods) - 0.1, 1.05),
        )
        labels = [LABELS[method].removesuffix(" CCV") for method in view.methods]
        axes.set_yticks([*self._heights.values(), 0.5], [*labels, "Draws"])
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.axhline(0, color=_FAINT, linewidth=0.8)
        axes.axvline(view.estimate, color=_FAINT, linewidth=0.8)
        if min(centres) - reach < 0 < max(centres) + reach:
            axes.axvline(0, color=INK, linewidth=0.8, linestyle=":")
        self._bars = axes.stairs(
            [0], [0, 0], fill=True, color=COLOURS["tscb"], alpha=0.55, linewidth=0
        )
        self._intervals = {
            method: axes.plot([], [], color=COLOURS[method], linewidth=3.5, solid_capstyle="butt")[
                0
            ]
            for method in view.methods
        }
        self._message = axes.text(
            0.5, 0.7, "", transform=axes.transAxes, ha="center", fontsize=_FONT, color=INK
        )

    def update(self, view: View) -> list[Artist]:
        for method, line in self._intervals.items():
            row = view.inference(method)
            line.set_data([row.conf_low, row.conf_high], [self._heights[method]] * 2)
        spread = view.std_error("tscb")
        self._bars.set_visible(spread > 0)
        if spread > 0:
            # The bins follow the spread and the tallest bar is 1, so that any q fills the axes.
            edges = view.draws.mean() + spread * np.linspace(-6, 6, 49)
            counts, _ = np.histogram(view.draws, edges)
            self._bars.set_data(counts / max(counts.max(), 1), edges)
        self._message.set_text(
            "" if spread > 0 else "Drawing…" if view.pending else "No TSCB draws: see the notes"
        )
        return [self._bars, *self._intervals.values(), self._message]


class ClusterPlot:
    """Each cluster's effect against its treated share."""

    description = "The clusters' effects against their treated shares"

    def __init__(self, axes: Axes, view: View) -> None:
        cells, about = view.analysis.cells, view.analysis.about
        size, share = cells.count.sum(axis=0), treated_shares(cells.count)
        effect = within_cluster_effects(cells)
        shown = np.arange(0, len(size), -(-len(size) // _MOST_POINTS))
        if view.analysis.design.assignment == "clustered":
            dress(axes, "Mean outcome by cluster, centred", "Treated share (area: size)")
            total = (cells.mean[0] * cells.count).sum(axis=0)
            effect = total / size - total.sum() / size.sum()
        else:
            dress(axes, "Effect in each cluster", "Treated share (area: size)")
            axes.axhline(view.estimate, color=_FAINT, linewidth=0.8, zorder=0)
            axes.axvline(cells.count[1].sum() / size.sum(), color=_FAINT, linewidth=0.8, zorder=0)
            one_arm = np.unique(share[np.isnan(effect)])
            axes.plot(one_arm, [view.estimate] * len(one_arm), "x", color=COLOURS["robust"])
            if len(one_arm):
                axes.set_xlabel("Treated share (area: size; ×: one arm)")
        named = _most_telling(size, effect)
        shown = np.union1d(shown, list(named))
        if len(shown) < len(size):
            axes.set_xlabel(f"Treated share ({len(shown):,} of {len(size):,} clusters)")
        area = min(220, 9000 / len(shown) + 6) * size[shown] / size[shown].max() + 3
        axes.scatter(
            share[shown], effect[shown], s=area, color=COLOURS["ccv"], alpha=0.4, linewidths=0
        )
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        axes.margins(0.12, 0.22)
        for cluster, side in named.items():
            label = printable(str(about.labels[cluster]))
            axes.annotate(
                label if len(label) <= 16 else label[:15] + "…",
                (share[cluster], effect[cluster]),
                xytext=(0, 17 * side),
                va="center",
                arrowprops={
                    "arrowstyle": "-",
                    "color": INK,
                    "linewidth": 0.5,
                    "shrinkA": 0,
                    "shrinkB": 0,
                },
                textcoords="offset points",
                ha="center",
                fontsize=_FONT - 1,
                color=INK,
                parse_math=False,
                usetex=False,
                annotation_clip=True,
            ).set_in_layout(False)

    def update(self, view: View) -> list[Artist]:
        return []


Plot = ErrorPlot | DrawsPlot | ClusterPlot
PLOTS: tuple[type[Plot], ...] = (ErrorPlot, DrawsPlot, ClusterPlot)


def dress(axes: Axes, title: str, label: str) -> None:
    """Every colour is set here, so that a user's matplotlib style cannot hide anything."""
    axes.set_facecolor("white")
    axes.grid(False)
    axes.set_title(title, loc="left", fontsize=_FONT + 1, fontweight="bold", color=INK)
    axes.set_xlabel(label, fontsize=_FONT, color=INK, labelpad=2)
    axes.tick_params(labelsize=_FONT - 0.5, color=_FAINT, labelcolor=INK, length=3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(_FAINT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.get_offset_text().set(fontsize=_FONT - 1, color=INK)


def _bootstrap_curve(view: View) -> tuple[Array, Array]:
    if not 0 < view.analysis.bootstrap_cost <= _CURVE_COST or view.analysis.deviations is not None:
        return np.empty(0), np.empty(0)
    # The curve is steepest near q = 1.
    grid = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1])
    errors = [replace(view, q=q, pending=False).std_error("tscb") for q in grid.tolist()]
    return grid, np.array(errors)


def _largest_error(view: View) -> float:
    """A bound on every standard error at any q and p, so that the axes need never move."""
    at_one = replace(view, q=1.0, p=0.0, pending=True)
    errors = [at_one.std_error(method) for method in view.methods]
    curve = _bootstrap_curve(view)[1]
    # Without the curve: at q = 0 TSCB has the cluster variance and a second helping of the rest.
    smaller = at_one.std_error("ccv" if view.fixed_effects else "ccv_splitfree")
    bound = np.hypot(at_one.std_error("cluster"), smaller) * view.analysis.has_bootstrap
    errors += [*curve] if len(curve) else [bound, view.std_error("tscb")]
    return max((error for error in errors if error > 0), default=abs(view.estimate) or 1.0)


def _centre_of_draws(view: View) -> float:
    """Roughly: the clusters' effects, weighted by size."""
    residuals = view.model.residuals
    gap = np.average(residuals.line()[1][0], weights=residuals.cluster_sum(0, 0))
    return view.estimate + float(gap)


def _most_telling(size: Array, effect: Array) -> dict[int, int]:
    """The clusters that pull hardest on the estimate, one in each direction."""
    known = np.flatnonzero(~np.isnan(effect))
    pull = size[known] * (effect[known] - np.average(effect[known], weights=size[known]))
    return {int(known[pull.argmin()]): -1, int(known[pull.argmax()]): 1}
