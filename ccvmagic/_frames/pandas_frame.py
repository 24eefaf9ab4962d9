"""Read a pandas DataFrame: the subset, then one mask for missing values, then the checks."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.array_rows import ArrayRows, Indicator, Product
from .._core.cells import Array
from .._errors import OptionError, shown
from .._spec.expression import Expression, parse_expression
from .._spec.options import Options
from .._spec.scanner import scan
from . import sample
from .columns import Column, as_control, as_labels, as_numbers, missing_rows, raw_missing_rows
from .controls import Parts, Shape, layout
from .expressions import Scope, check_row_wise, evaluate, handles_missing, one_column
from .factors import Factor, combinations
from .labels import read_arms
from .subset import Truth, condition
from .terms import Terms, Variable

Reader = Callable[[pd.Series, str, list[str]], Column]


def read_pandas(
    frame: pd.DataFrame, terms: Terms, cluster: str, options: Options, scope: Scope
) -> sample.Sample:
    selection = _Selection(frame, scope)
    if options.subset is not None and len(frame):
        selection.apply_subset(options.subset)
    # No term has empty text, so the cluster column can be a control as well.
    clusters, arms = Variable("", cluster), terms.treatment
    readers: dict[Variable, Reader] = {
        terms.outcome: as_numbers,
        arms: _as_arms,
        clusters: as_labels,
    }
    for variable in (*terms.factors, *terms.control_variables):
        readers[variable] = as_labels if variable.categorical else as_control
    values = selection.complete_rows(readers, may_be_wide=set(terms.control_variables))
    for variable, value in values.items():
        if not isinstance(value, Factor):
            selection.check_finite(value, variable.name, outcome=variable == terms.outcome)

    cluster_codes, arm_codes = _factor(values[clusters]), _factor(values[arms])
    is_treated, contrast = read_arms(arm_codes.levels.tolist(), arms.name, options.treated)
    treated = arm_codes.recoded(is_treated.astype(int), pd.Index([0, 1])).codes
    columns = layout(terms, {variable: _shape(value) for variable, value in values.items()})
    rows = ArrayRows(
        [np.asarray(values[terms.outcome]), *(_column(parts, values) for _, parts in columns)],
        treated,
        cluster_codes.codes,
        len(cluster_codes.levels),
        None if options.split is None else selection.split(str(options.split)),
    )
    regressors = (control for control, _ in columns)
    about = sample.describe(
        scope.names,
        cluster,
        cluster_codes.levels,
        contrast,
        regressors,
        terms.cluster_factor,
        selection.notes,
    )
    factors = [_factor(values[factor]) for factor in terms.factors]
    return sample.Sample(rows, about, combinations([cluster_codes, *factors]) if factors else None)


def _as_arms(series: pd.Series, name: str, notes: list[str]) -> Factor:
    return as_labels(series, name, [], nan_too=True)


def _shape(column: Column) -> Shape:
    return column.levels if isinstance(column, Factor) else column.size // len(column)


def _column(parts: Parts, values: Mapping[Variable, Column]) -> Array | Indicator | Product:
    factors = [
        Indicator(value.codes, which)
        if isinstance(value := values[variable], Factor)
        else value.reshape(len(value), -1)[:, which]
        for variable, which in parts
    ]
    return factors[0] if len(factors) == 1 else Product(factors)


def _factor(column: Column) -> Factor:
    assert isinstance(column, Factor)
    return column


class _Selection:
    """The rows of a frame that are still in the sample."""

    def __init__(self, frame: pd.DataFrame, scope: Scope) -> None:
        self._frame = frame
        self._scope = scope
        self._kept: Array | None = None
        self._size = len(frame)
        self.notes: list[str] = []

    def apply_subset(self, subset: Any) -> None:
        if isinstance(subset, str):
            expression = parse_expression(scan(subset).text, logical=True)
            true, false = condition(expression.tree, lambda node: self._truth(expression, node))
        else:
            true, false = self._mask(subset, "subset")
        kept = int(true.sum())
        self.notes += sample.subset_notes(self._size, kept, self._size - kept - int(false.sum()))
        self._keep(true)

    def complete_rows(
        self, readers: Mapping[Variable, Reader], may_be_wide: set[Variable]
    ) -> dict[Variable, Column]:
        total = self._size
        values: dict[Variable, Column] = {}
        masks: list[tuple[str, Array | None]] = []
        for variable, reader in readers.items():
            if variable.column is not None:
                values[variable] = reader(self._read(variable.column), variable.column, self.notes)
                masks.append((variable.column, missing_rows(values[variable])))
            elif not handles_missing(variable.expression.tree):
                # Otherwise I(educ > 12) would be False where educ is missing.
                for name in self._scope.columns(variable.expression).values():
                    masks.append((name, raw_missing_rows(self._read(name), name)))
        missing = self._drop(masks, values)

        computed = [variable for variable in readers if variable.column is None and self._size]
        for variable in computed:
            values[variable] = self._compute(variable, readers[variable], variable in may_be_wide)
        missing |= self._drop(
            [(each.text, missing_rows(values[each])) for each in computed], values
        )
        self.notes += sample.missing_notes(total, self._size, missing)
        return {
            variable: value.pruned() if isinstance(value, Factor) else value
            for variable, value in values.items()
        }

    def check_finite(self, values: Array, name: str, *, outcome: bool) -> None:
        low, high = float(values.min()), float(values.max())
        if np.isinf([low, high]).any():
            rows = np.flatnonzero(np.isinf(values).reshape(len(values), -1).any(axis=1))
            row = rows[0] if self._kept is None else np.flatnonzero(self._kept)[rows[0]]
            example = f"{low if np.isinf(low) else high}; the first has the index label"
            raise sample.infinite_values(
                name, len(rows), f"{example} {shown(self._frame.index[row])}"
            )
        sample.check_range(name, low, high, outcome=outcome)

    def split(self, name: str) -> Array:
        values = as_numbers(self._read(name), name, [])
        ones = values == 1
        other = values[~ones & (values != 0)]
        if len(other) or ones.all() or not ones.any():
            found = shown(other[0]) if len(other) else f"only {int(ones[0])}"
            raise sample.bad_split(name, found)
        return ones.view(np.uint8)

    def _read(self, name: str) -> pd.Series:
        names = self._scope.names
        position = names.position(name)
        if position < names.n_columns:
            series = self._frame.iloc[:, position]
        else:
            level = names.levels[position - names.n_columns]
            # Levels that are named by integers would be confused with their positions.
            index = self._frame.index.set_names([None] * self._frame.index.nlevels)
            series = pd.Series(index.get_level_values(level))
        return (
            series
            if self._kept is None
            else pd.Series(series.array[self._kept], dtype=series.dtype)
        )

    def _keep(self, rows: Array) -> None:
        if self._kept is None:
            self._kept = None if rows.all() else rows.copy()
        else:
            self._kept[self._kept.copy()] = rows
        self._size = int(rows.sum())

    def _drop(
        self, masks: list[tuple[str, Array | None]], values: dict[Variable, Column]
    ) -> dict[str, int]:
        """A column has a mask for each way in which it is read, and any of them drops a row."""
        found: dict[str, Array] = {}
        for name, mask in masks:
            if mask is not None:
                rows: Any = mask if mask.ndim == 1 else mask.any(axis=1)
                found[name] = found.get(name, False) | rows
        if found:
            complete = ~np.logical_or.reduce(list(found.values()))
            self._keep(complete)
            values.update({variable: value[complete] for variable, value in values.items()})
        return {name: int(mask.sum()) for name, mask in found.items()}

    def _evaluate(self, expression: Expression, node: ast.expr) -> Any:
        return evaluate(expression, node, self._scope, self._read, self._size, self.notes)

    def _compute(self, variable: Variable, reader: Reader, may_be_wide: bool) -> Column:
        expression = variable.expression
        if self._kept is not None:
            check_row_wise(expression)
        value = self._evaluate(expression, expression.tree)
        if may_be_wide and (isinstance(value, dict) or np.ndim(value) == 2):
            parts = value.values() if isinstance(value, dict) else np.asarray(value).T
            series = (one_column(part, variable.text, self._size) for part in parts)
            return np.column_stack([as_numbers(part, variable.text, []) for part in series])
        return reader(one_column(value, variable.text, self._size), variable.text, self.notes)

    def _truth(self, expression: Expression, node: ast.expr) -> Truth:
        columns = self._scope.columns(expression, node)
        if isinstance(node, ast.Name) and not columns:
            return self._mask(self._scope.variable(node.id), expression.text)
        value = self._evaluate(expression, node)
        true, false = self._mask(getattr(value, "array", value), expression.text)
        for name in () if handles_missing(node) else columns.values():
            if (missing := raw_missing_rows(self._read(name), name)) is not None:
                true, false = true & ~missing, false & ~missing
        return true, false

    def _mask(self, mask: Any, text: str) -> Truth:
        if isinstance(mask, pd.Series) and not mask.index.equals(self._frame.index):
            raise OptionError(
                "The subset's index is not the data's. Build it from the data.", "subset"
            )
        values = np.array([2.0])
        if np.shape(mask) == (self._size,):
            values = as_numbers(pd.Series(mask), text, [])
        true, false = values == 1, values == 0
        if not (true | false | np.isnan(values)).all():
            raise OptionError(
                f"subset must be true or false for each of the {self._size:,} rows, as in "
                '"exper > 10".',
                "subset",
            )
        return true, false
