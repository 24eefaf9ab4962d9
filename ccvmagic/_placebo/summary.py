"""What the placebos showed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._analysis.advice.choosing import advise
from .._analysis.view import View
from .._messages.errors import counted
from .._report import html
from .._report.charts.marks import COLOURS, INK, Bars, Chart, Label, Line, Mark, bar_chart
from .._report.text import aligned, printable, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Placebo:
    """What `placebo` gives: how often each method rejected, and the real treatment's rank."""

    __module__ = "ccvmagic"

    def __init__(
        self,
        table: pd.DataFrame,
        real: View,
        *,
        by_estimate: bool,
        in_turn: bool,
        owner: str,
        notes: Sequence[str],
    ) -> None:
        self._table, self._real, self._in_turn = table.dropna(subset="estimate"), real, in_turn
        self._by_estimate = by_estimate or not advise(real).is_trusted
        self._notes, self._owner = list(notes), owner
        self._methods = {real.method(each).public: real.method(each) for each in real.methods}
        self._labels = {name: each.label for name, each in self._methods.items()}
        self._labels["advised"] = "Recommended"
        if lost := len(table) - len(self._table):
            self._notes.append(f"Left out {counted(lost, 'draw')} that gave no estimate.")
        centre, spread = self.estimates.mean(), self.estimates.std()
        if abs(centre) > max(0.5, 4 / np.sqrt(self.draws or 1)) * spread:
            self._notes.append(
                f"The placebo estimates centre on {centre:.3g}, not on zero, so they pick up a "
                "real effect. Neither the rejection rates nor the p-value is reliable. If the "
                "treatment is in an interaction, control for the other variable. In a panel, do so "
                "in each period, as in `| female^year`."
            )

    @property
    def rejections(self) -> pd.Series:
        """Each method's share of rejections, among the draws in which it is defined."""
        p_values = self._table.drop(columns=["estimate", "statistic"])
        rejected = (p_values < 1 - self._real.confidence).sum()
        return (rejected / p_values.count()).rename("rejections")

    @property
    def p_value(self) -> float:
        """The two-sided randomization p-value of the real treatment."""
        column = "estimate" if self._by_estimate else "statistic"
        draws = self._table[column].dropna().abs().to_numpy()
        real = abs(getattr(advise(self._real).answer, column))
        as_large = int((draws >= real * (1 - 1e-9)).sum())
        own = not self._in_turn  # in turn, the real treatment is among the draws already
        return (as_large + own) / (len(draws) + own)

    @property
    def estimate(self) -> float:
        """The estimate for the real treatment."""
        return self._real.estimate

    @property
    def estimates(self) -> pd.Series:
        """The estimates for the placebos."""
        return self._table["estimate"].copy()

    @property
    def draws(self) -> int:
        return len(self._table)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def plot(self) -> Figure:
        """The placebo estimates with the real one, and each method's share of rejections."""
        from .._report.charts.figure import draw, new_figure

        figure = new_figure(8.4, 2.9)
        charts = self._histogram(), self._rates()
        for chart, axes in zip(charts, figure.subplots(1, 2), strict=True):
            draw(chart, axes)
        return figure

    def __repr__(self) -> str:
        lines = [*wrapped("", self._title()), "", *aligned(self._rows()), ""]
        for text in (self._verdict(), *(f"Note: {note}" for note in self._notes)):
            lines += wrapped("", text)
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        head, *rows = self._rows()
        body = html.body_rows(rows)
        return html.card(
            f"<p><strong>{html.escape(self._title())}</strong></p>"
            f"{html.table(head, body, 'ccv-rates')}<p>{self._verdict()}</p>"
            f'<p class="ccv-quiet">{html.escape(" ".join(self._notes))}</p>'
        )

    def _title(self) -> str:
        description, owner = self._real.description, self._owner
        in_turn = f"each {owner} treated in turn"
        how = in_turn if self._in_turn else f"reassigned at random by {owner}"
        if description.blocks:
            how += f" within each {description.blocks.name}"
        return f"{counted(self.draws, 'placebo')} for {description.title}, {how}"

    def _rows(self) -> list[list[str]]:
        rates = self.rejections.dropna().items()
        return [["", "Rejections"], *([self._labels[name], f"{rate:.1%}"] for name, rate in rates)]

    def _verdict(self) -> str:
        size = 1 - self._real.confidence
        margin = 2 * np.sqrt(size * (1 - size) / max(self.draws, 1))
        ranked = "estimate" if self._by_estimate else "recommended t statistic"
        return (
            f"A test with correct size rejects {100 * size:g}% of the placebos, give or take "
            f"{margin:.1%}. The randomization p-value of the real treatment is {self.p_value:.3f}. "
            f"It ranks the {ranked} among those of the placebos."
        )

    def _histogram(self) -> Chart:
        extent = 1.15 * max(self.estimates.abs().max(), abs(self.estimate))
        counts, edges = np.histogram(self.estimates, min(40, max(self.draws // 2, 9)))
        top = 1.2 * counts.max()
        marks: list[Mark] = [
            Bars(edges, counts, COLOURS["robust"]),
            Line([self.estimate] * 2, [0, 0.9 * top], COLOURS["cluster"], 2.4),
            Label(self.estimate, 0.95 * top, "Real"),
        ]
        title = f"Placebo estimates (p-value {self.p_value:.3f})"
        return Chart(title, title, "Estimate", (-extent, extent), (0, top), marks)

    def _rates(self) -> Chart:
        size = 100 * (1 - self._real.confidence)
        bars = [
            (self._labels[name], 100 * rate, getattr(self._methods.get(name), "colour", INK))
            for name, rate in self.rejections.dropna().items()
        ]
        title = f"True nulls rejected (dashed: {size:g}%)"
        return bar_chart(title, title, "% of placebos", bars, size)
