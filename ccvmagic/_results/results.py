"""A table of results: several outcomes, several effects, or both."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._analysis.advice import notes
from .._analysis.advice.choosing import advise
from .._analysis.advice.remarks import background, remarks
from .._analysis.advice.se_rows import SeRow, named_row, recommended_row
from .._analysis.hypotheses import JointTest, joint_test
from .._analysis.keys import effect_at_level, views_at, weights_of
from .._analysis.spec_line import sum_text, table_spec_line
from .._analysis.table import TableView, outcome_of
from .._analysis.view import Inference, View
from .._messages.errors import ClusterSEError, counted, listed, shown
from .._report import citing
from .._report.table.manuscript import Manuscript
from .base import Base
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = ("estimate", *Inference.__annotations__, "method", "ssc")


class Results(Base):
    """Several coefficients, from one call of `clusterse` or `%%clusterse`. It never changes.

    All of them have one method and one small-sample correction: the most cautious that any needs.
    `results["y", "w"]` is one cell, as a `Result`. An outcome, an effect or a list gives a smaller
    table.
    """

    __module__ = "ccvmagic"
    __slots__ = ()

    def __len__(self) -> int:
        return len(self._table.views)

    def __iter__(self) -> Iterator[Result]:
        return (Result(TableView.single(each)) for each in self._table.views)

    def __getitem__(self, key: Any) -> Any:
        views = views_at(self._table, key)
        parts = key if isinstance(key, tuple) else (key,)
        is_one = len(views) == 1 and all(isinstance(x, (str, numbers.Integral)) for x in parts)
        return Result(TableView.single(views[0])) if is_one else Results(self._table.only(views))

    def __contains__(self, key: Any) -> bool:
        try:
            return bool(views_at(self._table, key))
        except (ClusterSEError, IndexError):
            return False

    def _ipython_key_completions_(self) -> list[str]:
        return [*self.outcomes, *self.effects]

    @property
    def outcomes(self) -> tuple[str, ...]:
        return tuple(self._table.by_outcome)

    @property
    def effects(self) -> tuple[str, ...]:
        return tuple(self._table.effects)

    @property
    def formula(self) -> str:
        return str(self._table.formula)

    @property
    def spec(self) -> str:
        """The line of magic that reproduces this table."""
        return table_spec_line(self._table)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped or assumed, and the warnings."""
        every = notes.gathered(self._table, lambda x: (*remarks(x), *background(x, of_table=True)))
        return (*every, *self.warnings)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about any standard error in the table."""
        return notes.gathered(self._table, notes.warnings)

    @property
    def advice(self) -> str:
        """Which standard errors to report, and why."""
        return self._table.advice.text

    @property
    def recommended(self) -> str:
        """The name of the table's method."""
        table = self._table
        names = {recommended_row(each) for each in table.views if advise(each).is_trusted}
        return names.pop() if len(names) == 1 else table.advice.method

    @property
    def methods_sentence(self) -> str:
        """The table's standard errors as a methods section would describe them."""
        return citing.methods_sentence(self._table.lead, self._table.advice)

    @property
    def before(self) -> Results:
        """The periods of an event study that come before the reference period."""
        return self._side(-1, "before")

    @property
    def after(self) -> Results:
        """The periods of an event study that come after the reference period."""
        return self._side(1, "after")

    def tidy(self) -> pd.DataFrame:
        """A row for each outcome and effect, with the recommended standard error and interval.

        `p_holm` is the p-value with Holm's correction for all the rows. The band covers all the
        effects on one outcome at once.
        """
        table = self._table
        rows = [
            {"outcome": outcome_of(view), "effect": view.effect.name}
            | {name: getattr(answer, name) for name in _FIELDS}
            | {"nobs": view.design.rows}
            for view, answer in zip(table.views, table.answers, strict=True)
        ]
        low, high = table.bands.T
        return pd.DataFrame(rows).assign(p_holm=table.p_holm, band_low=low, band_high=high)

    def vcov(self, method: str | None = None) -> pd.DataFrame:
        """The covariance matrix of the effects on one outcome.

        It is the recommended one, or that of a method such as "cluster" under the table's `ssc`.
        """
        table = self._table.one_outcome("vcov")
        names = pd.Index(table.effects, name="effect")
        if method is None:
            return pd.DataFrame(table.covariance(), names, names)
        row = self._closed_form(method)
        return pd.DataFrame(row.view.borrowed * table.covariance_of(*row), names, names)

    def test(self, *restrictions: str, method: str | None = None) -> JointTest:
        """The joint test that all the effects on one outcome are zero, or of the restrictions.

        >>> results.test("arm[small] = arm[aide]")

        It uses the recommended covariance, or that of a method under the table's `ssc`.
        """
        table = self._table.one_outcome("A joint test")
        is_list = len(restrictions) == 1 and isinstance(restrictions[0], (list, tuple))
        row = None if method is None else self._closed_form(method)
        return joint_test(table, restrictions[0] if is_list else restrictions, row)

    def combine(self, weights: Sequence[float] | Mapping[str, float]) -> Any:
        """A weighted sum of the effects, as a `Result`; with several outcomes, one for each.

        Give a weight for each effect in turn, or a mapping or Series whose keys are effects,
        periods or arms.
        """
        multiples = self._by_name(weights)
        are_finite = (isinstance(x, numbers.Real) and math.isfinite(x) for x in multiples.values())
        if not all(are_finite):
            raise ClusterSEError(
                f"The weights must be finite numbers; they are {listed([*multiples.values()], 12)}."
            )
        multiples = {name: float(by) for name, by in multiples.items() if by}
        terms = [(f"({name})" if " " in name else name, by) for name, by in multiples.items()]
        name, views = sum_text(terms, "{:.4g}".format), []
        for table in self._table.by_outcome.values():
            if not (total := weights_of(table, multiples)).any():
                raise ClusterSEError("With these weights the sum is always 0. Give other weights.")
            views.append(table.combined(name, total))
        return self._one_for_each_outcome(views)

    def mean(self) -> Any:
        """The simple average of the effects, as a `Result`; with several outcomes, one for each."""
        return self._one_for_each_outcome([each.mean() for each in self._table.by_outcome.values()])

    def plot(self) -> Figure:
        """Each effect with its interval and the simultaneous band; an event study's over time."""
        from .._report.charts.figure import table_figure

        return table_figure(self._table)

    def to_latex(self, *, digits: int | None = None) -> str:
        """The table of a manuscript, for booktabs. `ccvmagic.table` has more options."""
        return Manuscript([self._table], digits=digits).to_latex()

    def to_markdown(self, *, digits: int | None = None) -> str:
        return Manuscript([self._table], digits=digits).to_markdown()

    def to_list(self) -> list[Results]:
        """A table for each outcome."""
        return [Results(each) for each in self._table.by_outcome.values()]

    def _side(self, sign: int, word: str) -> Results:
        if (periods := self._table.periods) is None:
            raise NoPeriods(
                f"`{word}` is for an event study: the columns of one term that goes by numbers or "
                "dates and has a reference period, as in i(year, treat, ref=2004). Choose other "
                'effects by name, as in results[["a", "b"]].'
            )
        if not (side := self._table.side(sign)).views:
            label = periods[0].reference_label
            event = f"the reference period, {label}" if label else "adoption"
            raise NoPeriods(f"The table has no period {word} {event}.")
        return Results(side)

    def _closed_form(self, method: str) -> SeRow:
        if (row := named_row(self._table.lead, method)).method == "tscb":
            raise ClusterSEError(
                "TSCB is drawn for one coefficient at a time, so it has no covariance matrix. "
                'Choose another method, or read a cell\'s se["tscb"].'
            )
        return row

    def _by_name(self, weights: Any) -> dict[str, Any]:
        """A mapping or a Series goes by its keys, which are effects or their levels."""
        if not isinstance(weights, (Mapping, pd.Series)):
            return self._in_turn(weights)
        keys = list(weights.keys())
        names = [self._effect_of(key) for key in keys]
        if isinstance(weights, pd.Series) and None in names and keys == list(range(len(keys))):
            return self._in_turn(weights)
        if None in names or len(set(names)) < len(names):
            cause = "name one effect twice"
            if None in names:
                unknown = shown(keys[names.index(None)])
                cause = f"have the key {unknown}, which does not pick out one effect"
            raise ClusterSEError(
                f"The weights {cause}. The effects are {listed(self._table.effects, 12)}. To match "
                "the weights with them in turn, give a list."
            )
        return {str(name): by for name, (_, by) in zip(names, weights.items(), strict=True)}

    def _effect_of(self, key: Any) -> str | None:
        if isinstance(key, str) and key in self:
            return key
        return effect_at_level(self._table, key) or (key if isinstance(key, str) else None)

    def _in_turn(self, weights: Any) -> dict[str, Any]:
        effects = self._table.effects
        if np.shape(weights) != (len(effects),):
            raise ClusterSEError(
                f"The table has {counted(len(effects), 'effect')}: {listed(effects, 12)}. Give a "
                f"weight for each, or a mapping such as {{{effects[0]!r}: 1}}; this is "
                f"{shown(weights)}."
            )
        return dict(zip(effects, weights, strict=True))

    def _one_for_each_outcome(self, views: list[View]) -> Result | Results:
        if len(views) == 1:
            return Result(TableView.single(views[0]))
        return Results(self._table.only(views))

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        if len(self._table.by_outcome) > 1:
            raise ClusterSEError(
                "maketables has one outcome in a column. Write ETable(results.to_list())."
            )
        rows, at_95 = self.tidy(), self.at(level=0.95).tidy()
        names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
        renamed = rows[list(names)].rename(columns=names)
        renamed = renamed.assign(ci95l=at_95.conf_low, ci95u=at_95.conf_high)
        return renamed.set_axis(pd.Index(rows.effect, name="Coefficient"))


class NoPeriods(ClusterSEError, AttributeError):
    """A refusal that lets whatever looks at all members pass over `before` and `after`."""
