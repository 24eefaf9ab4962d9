"""Read a Polars, Arrow, DuckDB or Spark frame without bringing its rows back."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._core.cells import Array
from .._errors import ClusterSEError, OptionError, shown
from .._spec.expression import parse_expression
from .._spec.options import Options
from .._spec.scanner import scan
from . import sample
from .controls import Shape, layout
from .engine_columns import EngineColumns, without_nan
from .engine_expressions import Translator
from .engine_rows import EngineRows, changed_rows
from .engines import Lazy, by_position, distinct, fetch, totals
from .expressions import Scope, handles_missing
from .labels import MOST_ARM_LABELS, read_arms
from .terms import Terms, Variable

# The query has an aggregate for each pair of columns.
_MOST_CONTROLS = 60


@dataclass(frozen=True)
class _Value:
    column: str  # its name in the frame of complete rows
    expression: nw.Expr
    categorical: bool


def read_engine(
    data: Any, terms: Terms, cluster: str, options: Options, scope: Scope
) -> sample.Sample:
    if options.resample == "rows":
        raise OptionError(
            'resample = "rows" needs the rows in memory. Use "moments", whose draws have the same '
            "variance, or convert the data to pandas.",
            "resample",
        )
    columns = EngineColumns(by_position(data, len(scope.names.all)), scope.names)
    if options.subset is not None:
        _apply_subset(columns, options.subset, scope)
    clusters = Variable("", cluster)
    values, missing = _values(columns, terms, clusters, scope)
    selected = {value.column: value.expression for value in values.values()}
    if options.split is not None:
        selected["split"] = columns.numbers(str(options.split)).fill_null(-1.0)
    frame, kept, centres = _complete_rows(columns, selected, missing, values, terms.outcome)
    if options.split is not None:
        _check_split(frame, str(options.split))

    arm = nw.col(values[terms.treatment].column)
    labels = distinct(frame, arm, MOST_ARM_LABELS)
    is_treated, contrast = read_arms(labels, terms.treatment.name, options.treated)
    treated = reduce(
        operator.or_, (arm == each for each, yes in zip(labels, is_treated, strict=True) if yes)
    )

    controls = [*terms.factors, *terms.control_variables]
    shapes = {variable: _shape(frame, values[variable], variable.name) for variable in controls}
    design = layout(terms, shapes)
    if len(design) > _MOST_CONTROLS:
        raise ClusterSEError(
            f"The controls expand to {len(design)} columns; an engine takes {_MOST_CONTROLS}. "
            "Use fewer levels, or convert the data to pandas."
        )

    def part(variable: Variable, which: int, centred: bool) -> nw.Expr:
        column = nw.col(values[variable].column)
        if isinstance(levels := shapes.get(variable), pd.Index):
            return (column == levels.tolist()[which]).cast(nw.Float64)
        # Sums about the overall mean keep their digits however large an offset the data has.
        return column - centres[variable] if centred else column

    variables = [part(terms.outcome, 0, True)] + [
        reduce(operator.mul, (part(*each, len(parts) == 1) for each in parts))
        for _, parts in design
    ]
    clean = frame.select(
        *["split"] * (options.split is not None),
        cluster=nw.col(values[clusters].column),
        arm=treated.cast(nw.Int32),
        **{f"v{number}": variable for number, variable in enumerate(variables)},
    )
    rows = EngineRows(clean, len(variables), options.split is not None)
    if rows.cells.count.sum() != kept:
        raise changed_rows()
    regressors = (control for control, _ in design)
    about = sample.describe(
        scope.names, cluster, rows.labels, contrast, regressors, terms.cluster_factor, columns.notes
    )
    keys = [values[variable].column for variable in (clusters, *terms.factors)]
    return sample.Sample(rows, about, _combinations(frame, keys) if terms.factors else None)


def _count(condition: nw.Expr) -> tuple[nw.Expr, str]:
    return condition.cast(nw.Int64), "sum"


def _apply_subset(columns: EngineColumns, subset: Any, scope: Scope) -> None:
    if not isinstance(subset, str):
        message = 'On this kind of frame subset is a condition in text, as in "exper > 10".'
        raise OptionError(message, "subset")
    true, false = Translator(
        parse_expression(scan(subset).text, logical=True), columns, scope
    ).truth()
    wanted = {"true": _count(true), "false": _count(false), "unknown": _count(~true & ~false)}
    found = {key: int(number or 0) for key, number in totals(columns.frame, wanted).items()}
    if total := sum(found.values()):
        columns.notes += sample.subset_notes(total, found["true"], found["unknown"])
    columns.frame = columns.frame.filter(true)


def _values(
    columns: EngineColumns, terms: Terms, clusters: Variable, scope: Scope
) -> tuple[dict[Variable, _Value], dict[str, nw.Expr]]:
    """Each variable's expression, and by name, what makes a row incomplete."""
    values: dict[Variable, _Value] = {}
    missing: dict[str, nw.Expr] = {}
    every = (terms.outcome, terms.treatment, clusters, *terms.factors, *terms.control_variables)
    for variable in dict.fromkeys(every):
        name = variable.column
        categorical = variable in (terms.treatment, clusters) or variable.categorical
        if name is not None:
            if variable != terms.outcome:
                categorical = categorical or columns.control_is_categorical(name)
            if categorical and variable != terms.outcome:
                expression = columns.labels(name, nan_too=variable == terms.treatment)
            else:
                expression, categorical = columns.numbers(name), False
            # A column may be read in two ways, as "nan" is by x and by C(x).
            null = expression.is_null()
            missing[name] = missing[name] | null if name in missing else null
        else:
            expression, logical = Translator(variable.expression, columns, scope).value()
            known = nw.lit(True)
            if not handles_missing(variable.expression.tree):
                for each in scope.columns(variable.expression).values():
                    missing.setdefault(each, columns.labels(each).is_null())
                    known = known & ~missing[each]
            if not (logical and categorical):
                expression = without_nan(expression.cast(nw.Float64))
            missing[variable.text] = expression.is_null() & known
        values[variable] = _Value(f"x{len(values)}", expression, categorical)
    return values, missing


def _complete_rows(
    columns: EngineColumns,
    selected: Mapping[str, nw.Expr],
    missing: Mapping[str, nw.Expr],
    values: Mapping[Variable, _Value],
    outcome: Variable,
) -> tuple[Lazy, int, dict[Variable, float]]:
    """The complete rows, their number and the numeric variables' means, checked in one scan."""
    flags = {f"m{number}": flag for number, flag in enumerate(missing.values())}
    frame = columns.frame.select(**selected, **flags)
    complete = ~nw.any_horizontal(*flags, ignore_nulls=True)
    wanted: dict[Any, tuple[nw.Expr, str]] = {True: _count(complete), False: _count(~complete)}
    wanted |= {name: _count(nw.col(flag)) for name, flag in zip(missing, flags, strict=True)}
    numeric = [variable for variable, value in values.items() if not value.categorical]
    for variable in numeric:
        column = nw.col(values[variable].column)
        used = nw.when(complete).then(column)
        wanted |= {(variable, how): (used, how) for how in ("min", "max")}
        # Engines may raise on the mean of infinite or huge values, which are refused below.
        # Not `clip`: in some versions of narwhals it turns a null into the bound.
        wanted[variable, "mean"] = nw.when(complete & (column.abs() < 1e100)).then(column), "mean"
    found = totals(frame, wanted)

    kept, dropped = int(found[True] or 0), int(found[False] or 0)
    counts = {name: int(found[name] or 0) for name in missing}
    columns.notes += sample.missing_notes(kept + dropped, kept, counts)
    frame = frame.filter(complete) if dropped else frame
    for variable in numeric:
        low, high = found[variable, "min"], found[variable, "max"]
        if np.isinf([low, high]).any():
            infinite = _count(~nw.col(values[variable].column).is_finite())
            number = int(totals(frame, {0: infinite})[0])
            raise sample.infinite_values(variable.name, number, str(low if np.isinf(low) else high))
        sample.check_range(variable.name, low, high, outcome=variable == outcome)
    return frame, kept, {variable: found[variable, "mean"] for variable in numeric}


def _check_split(frame: Lazy, name: str) -> None:
    found = set(distinct(frame, nw.col("split"), 3))
    if other := found - {0, 1}:
        raise sample.bad_split(
            name, shown(min(other)) if other != {-1} else "a missing value or -1"
        )
    if len(found) == 1:
        raise sample.bad_split(name, f"only {found.pop():g}")


def _shape(frame: Lazy, value: _Value, name: str) -> Shape:
    if not value.categorical:
        return 1
    levels = distinct(frame, nw.col(value.column), sample.MOST_LEVELS + 1)
    if len(levels) > sample.MOST_LEVELS:
        sample.check_levels(name, fetch(frame.select(nw.col(value.column).n_unique())).item())
    return pd.Index(levels, dtype=object)


def _combinations(frame: Lazy, keys: list[str]) -> tuple[Array, Array]:
    found = fetch(frame.group_by(keys).agg(rows=nw.len()))
    codes = [pd.factorize(pd.Index(found[key].to_list()))[0] for key in keys]
    return np.array(codes), found["rows"].to_numpy().astype(np.int64)
