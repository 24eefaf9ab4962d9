"""Charts in matplotlib. The Figures are bare: pyplot never hears of them, so none can leak."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..._analysis.table import TableView
from ..._analysis.view import View
from ..citing import standard_error_sentences
from ..table.words import of_outcome
from ..text import printable, wrapped
from ..words import axis_label
from .coefficient import all_charts
from .effects import shared_caption, table_charts
from .marks import COLOURS, FAINT, INK, Bars, Chart, Dots, Line, tick_locator

_FONT = 8.5


class ShownFigure(Figure):
    """A Figure that shows itself in a notebook even if pyplot has never been imported there."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float, height: float) -> Figure:
    figure = ShownFigure((width, height), dpi=100, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def result_figure(view: View) -> Figure:
    charts = all_charts(view)
    figure = new_figure(max(3.6 * len(charts), 5), 3.1)
    for chart, axes in zip(charts, figure.subplots(1, len(charts), squeeze=False)[0], strict=True):
        draw(chart, axes)
    return figure


def table_figure(table: TableView) -> Figure:
    """A plot for each outcome, with its tests under it."""
    charts = table_charts(table)
    columns = min(len(charts), 2 if table.is_event_study or len(charts) == 4 else 3)
    rows, width = -(-len(charts) // columns), 6.4 if columns == 1 else 10.8 / columns
    height = max(each.height for each in charts) / 190 * 2.9 + 0.75
    height = 3.65 if table.is_event_study else height
    figure = new_figure(width * columns, height * rows + 0.3)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for chart, own, axes in zip(charts, table.by_outcome.values(), grid, strict=False):
        findings = [x for text in of_outcome(own) for x in wrapped("", text, int(15 * width))]
        lines = [chart.x_label, "", *map(printable, findings)] if findings else [chart.x_label]
        draw(replace(chart, x_label="\n".join(lines)), axes)
        if table.is_event_study:
            axes.set_ylabel(axis_label(table.view), fontsize=_FONT, color=INK)
    for axes in grid[len(charts) :]:
        axes.remove()
    sentences = standard_error_sentences(table.lead, table.advice, str)
    facts = table.lead.fitted.facts
    errors = " ".join(sentences[: 2 if facts.citation or facts.estimation else 1])
    caption = wrapped("", f"{shared_caption(charts)} {errors}", int(17 * width * columns), "")
    footer = "\n".join(map(printable, caption))
    figure.supxlabel(footer, fontsize=_FONT - 1, color=COLOURS["robust"], parse_math=False)
    return figure


def table_png(table: TableView) -> bytes:
    figure = table_figure(table)
    figure.set_dpi(70)
    return png([_drawn(figure)])


def picture(chart: Chart) -> Image.Image:
    width, height = chart.width / 380 * 4.4, max(chart.height / 156 * 1.85, 1.3) + 0.35
    figure = Figure((width, height), dpi=100, facecolor="white")
    has_legend = not chart.rows and any(getattr(mark, "label", "") for mark in chart.marks)
    left = max(0.7, 0.18 + 0.068 * max(map(len, chart.rows.values()), default=0)) / width
    right, bottom = 0.68 if has_legend else 0.97, 0.42 / height
    axes = figure.add_axes((left, bottom, right - left, 1 - bottom - 0.27 / height))
    draw(chart, axes, beside=True)
    return _drawn(figure)


def _drawn(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def png(pictures: Sequence[Image.Image]) -> bytes:
    """Side by side. This is saved with a notebook, where size matters."""
    width, height = pictures[0].size
    whole, buffer = Image.new("RGB", (width * len(pictures), height)), io.BytesIO()
    for place, each in enumerate(pictures):
        whole.paste(each, (place * width, 0))
    whole.quantize(64, Image.Quantize.MAXCOVERAGE).save(buffer, format="png")
    return buffer.getvalue()


def draw(chart: Chart, axes: Axes, *, beside: bool = False) -> None:
    """The legend goes under the axes, or `beside` them."""
    dress(axes, chart.title, chart.x_label)
    for mark in chart.marks:
        if isinstance(mark, Line):
            (line,) = axes.plot(mark.x, mark.y, color=mark.colour, label=mark.label or None)
            line.set(linewidth=mark.width, alpha=mark.opacity, solid_capstyle="butt")
            line.set_linestyle((0, (4, 2)) if mark.dashed else "-")
        elif isinstance(mark, Dots):
            area = 3 * np.asarray(mark.radius) ** 2
            face, edge = ("white", 1) if mark.is_hollow else (mark.colour, 0)
            dots = axes.scatter(mark.x, mark.y, area, face, edgecolors=mark.colour, linewidths=edge)
            dots.set(alpha=mark.opacity, zorder=3)
        elif isinstance(mark, Bars):
            axes.stairs(mark.heights, mark.edges, fill=True, color=mark.colour, alpha=0.55, lw=0)
        else:
            style = {"ha": "center", "va": "center", "fontsize": _FONT - 1, "color": INK}
            label = axes.text(mark.x, mark.y, mark.text, style, parse_math=False, usetex=False)
            label.set_in_layout(False)
    axes.set(xlim=chart.x_limits, ylim=chart.y_limits)
    if chart.x_ticks:
        axes.set_xticks(list(chart.x_ticks), list(chart.x_ticks.values()), parse_math=False)
    if chart.rows:
        axes.set_yticks(list(chart.rows), list(chart.rows.values()), parse_math=False)
        axes.tick_params(axis="y", length=0)
    elif axes.get_legend_handles_labels()[0]:
        legend = axes.legend(
            loc="upper left" if beside else "upper center",
            bbox_to_anchor=(1.01, 1) if beside else (0.44, -0.2),
            ncols=1 if beside else 3,
            frameon=False,
            fontsize=_FONT - 1,
            labelcolor=INK,
            handlelength=1.5,
            columnspacing=1.0,
            borderaxespad=0,
        )
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)


def dress(axes: Axes, title: str, label: str) -> None:
    """Every colour is set here, so that a user's matplotlib style cannot hide anything."""
    axes.set_facecolor("white")
    axes.grid(False)
    font = {"fontsize": _FONT + 1, "fontweight": "bold", "color": INK}
    axes.set_title(title, font, loc="left", parse_math=False)
    axes.set_xlabel(label, fontsize=_FONT, color=INK, labelpad=2, parse_math=False)
    axes.tick_params(labelsize=_FONT - 0.5, color=FAINT, labelcolor=INK, length=3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(FAINT)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(tick_locator(5))
        axis.get_offset_text().set(fontsize=_FONT - 1, color=INK)
