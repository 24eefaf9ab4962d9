"""The figure of a simulation."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._analysis.methods import METHODS
from .._report.charts.figure import dress, new_figure
from .._report.charts.marks import COLOURS, INK

_NAMES = {"ols": "OLS", "fe": "Fixed effects"}


def coverage_figure(details: pd.DataFrame, level: float, samples: int, title: str) -> Figure:
    methods = details.index.get_level_values("method")
    rows = details[methods.isin(list(METHODS)) & details["coverage"].notna()]
    colours = [COLOURS[method] for _, method in rows.index]
    heights = -np.arange(len(rows)) - 0.5 * (rows.index.get_level_values("estimator") == "fe")
    figure = new_figure(8.4, 1.2 + 0.25 * max(len(rows), 3))
    figure.suptitle(title, x=0.01, ha="left", fontsize=8.5, color=INK)
    left, right = figure.subplots(1, 2, sharey=True)

    dress(left, "Coverage", f"Band: {level:g} ± twice the Monte Carlo error")
    margin = 2 * np.sqrt(level * (1 - level) / samples)
    left.axvspan(level - margin, level + margin, color="#e3e8ee")
    left.scatter(rows["coverage"], heights, c=colours or None, s=42, zorder=3, clip_on=False)
    lowest = min([level - 0.1, *rows["coverage"]])
    left.set_xlim(lowest - 0.16 * (1 - lowest), 1 + 0.02 * (1 - lowest))
    for coverage, height in zip(rows["coverage"], heights, strict=True):
        offset = {"xytext": (-7, 0), "textcoords": "offset points", "ha": "right", "va": "center"}
        left.annotate(f"{coverage:.3f}", (coverage, height), fontsize=8, color=INK, **offset)  # type: ignore[arg-type]

    dress(right, "Width", "Mean width, as a multiple of that from the true spread")
    ideal = details.xs("sd", level="method")["width"]
    ratios = rows["width"].div(ideal, level="estimator")
    bars = right.barh(heights, ratios, 0.55, color=colours or None)
    right.bar_label(bars, fmt="%.2f", padding=3, fontsize=8, color=INK, backgroundcolor="white")
    right.axvline(1, color=INK, linewidth=0.8)
    right.margins(x=0.15)
    labels = [f"{_NAMES[name]}: {METHODS[method].label}" for name, method in rows.index]
    left.set_yticks(heights, labels)
    return figure
