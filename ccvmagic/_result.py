"""The result: a small, immutable face on an analysis at one q and p."""

from __future__ import annotations

import contextlib
import numbers
import os
from collections.abc import Iterable
from dataclasses import asdict
from typing import IO, TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from ._analysis import notes
from ._analysis.advice import Advised, advise
from ._analysis.spec_line import formula_of, spec_line
from ._analysis.strength import first_stage_f
from ._analysis.view import View
from ._core.arrays import Array
from ._errors import ClusterSEError, listed, shown, suggestion
from ._progress import progress_bar
from ._report import answer, words
from ._report.comparison import Comparison
from ._report.html import result_html
from ._report.text import result_text
from ._spec.formula import factor_columns

if TYPE_CHECKING:
    from ipywidgets import VBox
    from matplotlib.figure import Figure


class Result:
    """An estimate and its standard errors, from `clusterse` or `%%clusterse`. It never changes."""

    __module__ = "ccvmagic"
    __slots__ = ("_view", "__weakref__")
    _view: View

    def __init__(self, view: View) -> None:
        object.__setattr__(self, "_view", view)
        # The draws are made now, so that the wait and its progress bar belong to the call.
        _ = view.draws

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A result cannot be changed. at(q=..., p=...) gives another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A result cannot be changed.")

    def __reduce__(self) -> tuple[type[Result], tuple[View]]:
        return Result, (self._view,)

    @property
    def estimate(self) -> float:
        """The coefficient on the treatment."""
        return self._view.estimate

    @property
    def nobs(self) -> int:
        """The number of rows that were used."""
        return self._view.analysis.design.rows

    @property
    def n_clusters(self) -> int:
        return self._view.analysis.design.clusters

    @property
    def q(self) -> float:
        """The share of the population's clusters that are in the sample."""
        return self._view.q

    @property
    def p(self) -> float:
        """The share of each sampled cluster's units that are in the sample."""
        return self._view.p

    @property
    def level(self) -> float:
        return self._view.level

    @property
    def ssc(self) -> str:
        """The small-sample convention."""
        return self._view.ssc

    @property
    def fixed_effects(self) -> bool:
        return self._view.fixed_effects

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
        view = self._view
        return pd.Series({each: view.std_error(each) for each in view.methods}, name="std_error")

    @property
    def dof(self) -> pd.Series:
        """The degrees of freedom of each interval; infinity where it is normal."""
        view = self._view
        return pd.Series({each: view.variances.freedom[each] for each in view.methods}, name="dof")

    @property
    def draws(self) -> Array:
        """The TSCB estimates."""
        return self._view.draws.copy()

    @property
    def clusters(self) -> pd.DataFrame:
        """Each cluster's size, treated share (or mean dose) and effect."""
        analysis = self._view.analysis
        columns = {
            "size": analysis.design.sizes,
            "treated_share": analysis.design.means,
            "effect": self._view.cluster_effects,
        }
        labels = analysis.about.labels.to_flat_index().copy(analysis.about.cluster, deep=True)
        table = pd.DataFrame(columns, labels, copy=True)
        with contextlib.suppress(TypeError):  # labels of mixed types have no order
            table = table.sort_index()
        return table

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, assumed or doubtful."""
        return notes.notes(self._view)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the notes that cast doubt on a standard error."""
        return notes.warnings(self._view)

    @property
    def advice(self) -> str:
        """Which standard error to report, and why."""
        return advise(self._view).text

    @property
    def recommended(self) -> str:
        """The name, in `se`, of the standard error that the advice is to report."""
        return advise(self._view).method

    @property
    def advised(self) -> Advised:
        """The one answer to report, with the advised convention applied."""
        return advise(self._view).answer

    @property
    def assigned_to(self) -> str | None:
        """The level of assignment, as it was given."""
        return self._view.analysis.about.assigned_to

    @property
    def first_stage_f(self) -> float | None:
        """With instruments, the first stage's effective F, on the advised variance."""
        return first_stage_f(self._view)

    @property
    def methods_sentence(self) -> str:
        """The advised standard error as a methods section would describe it, with the citation."""
        return answer.methods_sentence(self._view)

    def tidy(self) -> pd.DataFrame:
        """The estimate, standard error, test and interval, a row for each method."""
        view = self._view
        rows = [{"estimate": view.estimate, **asdict(view.inference(m))} for m in view.methods]
        return pd.DataFrame(rows, index=list(view.methods)).drop(columns="freedom")

    def at(
        self,
        q: float | None = None,
        p: float | None = None,
        *,
        population_clusters: int | None = None,
        level: float | None = None,
        ssc: str | None = None,
        fixed_effects: bool | None = None,
        qk: float | None = None,
        pk: float | None = None,
    ) -> Result:
        """The result that a fresh call with these options and the same seed would give."""
        shares = {"q": q, "qk": qk, "p": p, "pk": pk, "population_clusters": population_clusters}
        return Result(self._view.at(fixed_effects, level=level, ssc=ssc, **shares))

    def sensitivity(self, q: Iterable[float] | float | None = None) -> pd.DataFrame:
        """The standard errors at each q: 0, 0.1, ..., 1 unless given."""
        values = np.arange(11) / 10 if q is None else q
        several = isinstance(values, Iterable) and not isinstance(values, str)
        views = [self._view.at(q=each) for each in (values if several else [values])]  # type: ignore[union-attr]
        rows = []
        with progress_bar(
            "Values of q", len(views), shown=self._view.analysis.options.progress
        ) as bar:
            for view in views:
                rows.append([view.std_error(method) for method in view.methods])
                bar.update(1)
        return pd.DataFrame(
            rows,
            index=pd.Index([view.q for view in views], name="q", dtype=float),
            columns=list(self._view.methods),
        )

    def breakeven_q(self, null: float = 0, method: str = "ccv") -> float | None:
        """The q at which the method's interval just touches `null`; None if there is none."""
        if not (isinstance(null, numbers.Real) and np.isfinite(float(null))):
            raise ClusterSEError(f"null must be a finite number; it is {shown(null)}.")
        return self._view.breakeven(self._method(method), float(null))

    def plot(self) -> Figure:
        """The standard errors against q, the TSCB draws, and the clusters' effects."""
        from ._report.figure import result_figure

        return result_figure(self._view)

    def panel(self) -> VBox:
        """The interactive panel. Its `result` follows the controls."""
        from ._notebook.panel import Panel

        return Panel(self._view, Result)

    def to_latex(self, *, digits: int | None = None) -> str:
        """A table for the booktabs package."""
        return Comparison([self._view], digits=digits).to_latex()

    def to_markdown(self, *, digits: int | None = None) -> str:
        return Comparison([self._view], digits=digits).to_markdown()

    def to_html(self, path: str | os.PathLike[str] | IO[Any] | None = None) -> str | None:
        """A page with a working q slider, which needs no Python and no network.

        It is written to `path`, which may be an open file, or returned as text if there is none.
        """
        from ._report.page import document, save

        if path is None:
            return document(self._view)
        save(document(self._view), path)
        return None

    def __repr__(self) -> str:
        return result_text(self._view)

    def _repr_html_(self) -> str:
        return result_html(self._view)

    def _method(self, method: str) -> str:
        methods = self._view.methods
        if not (isinstance(method, str) and method in methods):
            hint = suggestion(str(method), methods)
            raise ClusterSEError(
                f"method must be one of {listed(methods)}; it is {shown(method)}.{hint}"
            )
        return method

    # maketables has room for one standard error: it gets the advised one, and names it.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        row, at_95 = self.advised, advise(self._view.at(level=0.95)).answer
        columns = {"b": self.estimate, "se": row.std_error, "t": row.statistic, "p": row.p_value}
        effect = self._view.analysis.about.effect + words.arms(self._view)
        name = pd.Index([effect], name="Coefficient")
        return pd.DataFrame(columns | {"ci95l": at_95.conf_low, "ci95u": at_95.conf_high}, name)

    def __maketables_stat__(self, key: str) -> Any:
        se_type = words.advised_label(self._view)
        stats = {"N": self.nobs, "n_clusters": self.n_clusters, "se_type": se_type}
        return (stats | {"q": self.q, "p": self.p, "ssc": self.advised.ssc}).get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return words.plain(self._view.analysis.formula.outcome)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return (
            "+".join(
                "^".join(factor_columns(each) or ()) for each in formula_of(self._view).factors
            )
            or None
        )

    @property
    def __maketables_vcov_info__(self) -> dict[str, str]:
        cluster = self.advised.cluster
        return {"vcov_type": self.__maketables_stat__("se_type"), "clustervar": cluster}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "n_clusters", "se_type", "q", "ssc"]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_clusters": "Clusters", "ssc": "Small-sample convention"}
