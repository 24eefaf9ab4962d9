"""The result: a small, immutable face on an analysis at one q and p."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._analysis.advice import notes
from .._analysis.advice.anderson_rubin import AndersonRubin, anderson_rubin
from .._analysis.advice.applying import q_matters
from .._analysis.advice.choosing import Advised, advise
from .._analysis.advice.se_rows import named_row, recommended_row, se_rows
from .._analysis.advice.strength import first_stage_f
from .._analysis.advice.verdicts import verdicts
from .._analysis.spec_line import formula_of, spec_line
from .._analysis.table import TableView
from .._analysis.view import View
from .._core.arrays import Array
from .._messages.errors import ClusterSEError, shown
from .._messages.progress import progress_bar
from .._report import citing, words
from .._report.table.comparison import Comparison
from .base import Base

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Base):
    """An estimate and its standard errors, from `clusterse` or `%%clusterse`. It never changes."""

    __module__ = "ccvmagic"
    __slots__ = ()

    def __init__(self, table: TableView) -> None:
        super().__init__(table)
        # The draws are made now, so that the wait and its progress bar belong to the call.
        _ = table.view.draws

    @property
    def _view(self) -> View:
        return self._table.view

    @property
    def estimate(self) -> float:
        """The coefficient on the treatment."""
        return self._view.estimate

    @property
    def nobs(self) -> int:
        """The number of observations that were used."""
        return self._view.design.rows

    @property
    def n_clusters(self) -> int:
        """The number of clusters; with two-way clustering, in the first clustering."""
        return self._view.n_clusters

    @property
    def formula(self) -> str:
        return str(formula_of(self._view))

    @property
    def spec(self) -> str:
        """The line of magic that reproduces this result."""
        return spec_line(self._view)

    @property
    def se(self) -> pd.Series:
        """The standard errors by method: NaN, with a note, where one is undefined."""
        return pd.Series(_std_errors(self._view), name="std_error")

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom of each interval; infinity where it is normal."""
        rows = se_rows(self._view).items()
        return pd.Series({name: x.view.variances.dof[x.method] for name, x in rows}, name="dof")

    @property
    def draws(self) -> Array:
        """The estimate in each draw of the bootstrap (TSCB)."""
        return self._view.draws.copy()

    @property
    def clusters(self) -> pd.DataFrame:
        """Each cluster's size, share treated (or mean treatment) and treatment effect."""
        analysis = self._view.analysis
        design, effects = analysis.design, self._view.cluster_effects
        columns = {"size": design.sizes, "treated_share": design.means, "effect": effects}
        description = analysis.description
        labels = description.labels.to_flat_index().copy(description.cluster, deep=True)
        table = pd.DataFrame(columns, labels, copy=True)
        table = table.iloc[: self.n_clusters]
        with contextlib.suppress(TypeError):  # labels of mixed types have no order
            table = table.sort_index()
        return table

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or assumed, and every doubt about any method, the warnings included."""
        return notes.notes(self._view)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about the recommended answer."""
        return notes.warnings(self._view)

    @property
    def advice(self) -> str:
        """Which standard error to report, and why."""
        return advise(self._view).text

    @property
    def recommended(self) -> str:
        """The name, in `se`, of the standard error to report."""
        return recommended_row(self._view)

    @property
    def advised(self) -> Advised:
        """The standard error and interval to report, with the recommended correction."""
        return advise(self._view).answer

    @property
    def model_std_error(self) -> float | None:
        """The standard error that the fitted model reports; None if the call gave a formula."""
        return self._view.reported_error

    @property
    def first_stage_f(self) -> float | None:
        """The first stage's effective F, by the recommended method; None without instruments.

        With several instrumented terms it is this one's, given the others. For a control or a
        combination it is the smallest.
        """
        return first_stage_f(self._view)

    @property
    def anderson_rubin(self) -> AndersonRubin | None:
        """The confidence set that holds with weak instruments; None unless one term has them."""
        return anderson_rubin(self._view)

    @property
    def methods_sentence(self) -> str:
        """The recommended standard error, as the methods section of a paper would describe it."""
        return citing.methods_sentence(self._view, advise(self._view))

    def tidy(self) -> pd.DataFrame:
        """The estimate, standard error, test and interval, a row for each method."""
        rows = se_rows(self._view)
        tests = (asdict(view.inference(method)) for view, method in rows.values())
        numbers = [{"estimate": self.estimate, **each} for each in tests]
        return pd.DataFrame(numbers, index=list(rows)).drop(columns="dof")

    def sensitivity(self, q: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The standard errors at each q: 0, 0.1, ..., 1 unless given."""
        values = np.arange(11) / 10 if q is None else q
        several = isinstance(values, Iterable) and not isinstance(values, str)
        views = [self._view.at(q=each) for each in (values if several else [values])]  # type: ignore[union-attr]
        rows = []
        with progress_bar("Values of q", len(views), shown=self._view.options.progress) as bar:
            for view in views:
                rows.append(_std_errors(view))
                bar.update(1)
        index = pd.Index([view.q for view in views], name="q", dtype=float)
        return pd.DataFrame(rows, index, list(se_rows(self._view)), dtype=float)

    def breakeven_q(self, null: float = 0, method: str = "ccv") -> float | None:
        """The q at which the method's interval just touches `null`; None if there is none.

        With `method="advised"` it is the recommended interval, and the q that the output gives.
        """
        if not (isinstance(null, numbers.Real) and np.isfinite(float(null))):
            raise ClusterSEError(f"null must be a finite number; it is {shown(null)}.")
        if isinstance(method, str) and method == "advised":
            by_q = verdicts(self._view, float(null), halvings=32) if q_matters(self._view) else None
            return round(by_q.edges[-1], 10) if by_q and by_q.edges else None
        row = named_row(self._view, method, "advised")
        return row.view.breakeven(row.method, float(null))

    def plot(self) -> Figure:
        """Three charts: the standard errors against q, the intervals, and the clusters' effects.

        Where q changes nothing, they are the interval and two of what each cluster contributes.
        """
        from .._report.charts.figure import result_figure

        return result_figure(self._view)

    def to_latex(self, *, digits: int | None = None) -> str:
        """A table for the booktabs package."""
        return Comparison([self._view], digits=digits).to_latex()

    def to_markdown(self, *, digits: int | None = None) -> str:
        return Comparison([self._view], digits=digits).to_markdown()

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        row, at_95 = self.advised, advise(self._view.at(level=0.95)).answer
        columns = {"b": self.estimate, "se": row.std_error, "t": row.statistic, "p": row.p_value}
        effect = self._view.description.title + words.arms(self._view)
        name = pd.Index([effect], name="Coefficient")
        return pd.DataFrame(columns | {"ci95l": at_95.conf_low, "ci95u": at_95.conf_high}, name)


def _std_errors(view: View) -> dict[str, float]:
    return {name: row.view.std_error(row.method) for name, row in se_rows(view).items()}
