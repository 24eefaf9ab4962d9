"""Evaluate a Python expression on pandas columns, free of the traps in their storage types."""

from __future__ import annotations

import ast
import builtins
import copy
import warnings
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import ClusterSEError, WordError, shown, suggestion
from .._spec.expression import VARIABLE_MARK, Expression
from .columns import as_numbers, holds_numbers, is_numeric
from .names import Names

# An expression that calls one of these has its own plan for missing values.
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_ACROSS_ROWS = {"lag", "shift", "diff", "pct_change", "rolling", "cumsum", "ffill", "bfill"}
_LOGIC = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.Invert)
# No user's index has these labels, so a Series from the notebook cannot be aligned by accident.
_FIRST_LABEL = -(1 << 50)


class Scope:
    """What a name in an expression means: a column first, then a variable, then a transform."""

    def __init__(self, names: Names, variables: Mapping[str, Any]) -> None:
        self.names = names
        self.variables = variables

    def columns(self, expression: Expression, node: ast.AST | None = None) -> dict[str, str]:
        """Identifier → column name. Any other identifier must be a variable or a transform."""
        found = {}
        for identifier, name in expression.names(node).items():
            if identifier in expression.quoted or name in self.names.all:
                found[identifier] = name
            elif name.startswith(VARIABLE_MARK):
                self.variable(name)
            elif name not in self.variables and (name in self.names or not is_transform(name)):
                found[identifier] = name
        for name in found.values():
            self.names.position(name)
        return found

    def variable(self, name: str) -> Any:
        name = name.removeprefix(VARIABLE_MARK)
        if name not in self.variables:
            hint = suggestion(name, [*self.names.all, *self.variables])
            raise WordError(f"There is no column or variable {shown(name)}.{hint}", name)
        return self.variables[name]


def is_transform(name: str) -> bool:
    return name in ("np", "pd", "int", "float", "str", "bool") or name in _transforms()


def calls(node: ast.AST) -> set[str]:
    functions = (each.func for each in ast.walk(node) if isinstance(each, ast.Call))
    return {
        getattr(function, "attr", None) or getattr(function, "id", "") for function in functions
    }


def handles_missing(node: ast.AST) -> bool:
    return bool(calls(node) & _HANDLES_MISSING)


def check_row_wise(expression: Expression) -> None:
    if found := calls(expression.tree) & _ACROSS_ROWS:
        raise WordError(
            f"{min(found)}() looks at neighbouring rows, but some rows are left out here, so it "
            f"would skip over them. Compute {shown(expression.text)} as a column first.",
            expression.text,
        )


def evaluate(
    expression: Expression,
    node: ast.expr,
    scope: Scope,
    read: Callable[[str], pd.Series],
    rows: int,
    notes: list[str],
) -> Any:
    """The value of `node`, a part of the expression: a Series, or whatever a transform returns."""
    columns = scope.columns(expression, node)
    index = pd.RangeIndex(_FIRST_LABEL, _FIRST_LABEL + rows)
    tree = ast.Expression(copy.deepcopy(node))
    parents = {id(child): each for each in ast.walk(tree) for child in ast.iter_child_nodes(each)}
    names = [each for each in ast.walk(tree) if isinstance(each, ast.Name)]
    known = ChainMap[str, Any]({"C": _categorical, "I": _identity}, dict(scope.variables))
    values: dict[str, Any] = {}
    for name in names:
        parent = parents[id(name)]
        called = getattr(parent, "func", None) is name
        if name.id in columns and not called:
            column = columns[name.id]
            if isinstance(parent, ast.Attribute) and isinstance(parents[id(parent)], ast.Call):
                parent = parents[id(parent)]
            series = _operand(read(column), column, parent, columns, scope, notes)
            name.id = f"_operand_{len(values)}_"
            values[name.id] = pd.Series(series, copy=False).set_axis(index)
            continue
        bare = name.id.removeprefix(VARIABLE_MARK)
        if bare in known and (callable(known[bare]) or not called):
            values[name.id] = known[bare]
        elif bare in ("np", "pd"):
            values[bare] = np if bare == "np" else pd
        elif not hasattr(builtins, bare) and bare in _transforms():
            name.id = f"_transform_{bare}"
            values[name.id] = _transforms()[bare]
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            value = eval(compile(ast.fix_missing_locations(tree), "<spec>", "eval"), values)
    except ClusterSEError:
        raise
    except Exception as error:
        raise WordError(
            f"Cannot compute {shown(expression.text)}: {type(error).__name__}: {error}. "
            "Correct it, or compute it as a column first.",
            expression.text,
        ) from error
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, (pd.Series, pd.DataFrame)) and not value.index.equals(index):
        raise WordError(
            f"{shown(expression.text)} uses rows from outside the data, which may not line up. "
            "Name the data's own columns, or add the values to it as a column.",
            expression.text,
        )
    return value


def compared_with_text(name: str) -> WordError:
    return WordError(f"{shown(name)} is numeric: compare it with a number, unquoted.", name)


def one_column(value: Any, text: str, rows: int) -> pd.Series:
    if isinstance(value, (pd.DataFrame, np.ndarray)) and np.shape(value)[1:] == (1,):
        value = np.asarray(value)[:, 0]
    if isinstance(value, dict) or np.shape(value) != (rows,):
        raise WordError(f"{shown(text)} must give one value for each row.", text)
    return pd.Series(value, copy=False)


def _operand(
    series: pd.Series,
    name: str,
    parent: ast.AST,
    columns: Mapping[str, str],
    scope: Scope,
    notes: list[str],
) -> Any:
    """A column in the form that its place in the expression calls for."""
    if isinstance(parent, ast.Attribute) or getattr(getattr(parent, "func", 0), "id", "") == "C":
        return series
    compared = isinstance(parent, ast.Compare) or "isin" in calls(parent)
    others = _constants(parent, columns, scope) if compared or isinstance(parent, ast.Call) else []
    with_text = any(isinstance(other, str) for other in others)
    if compared and with_text and is_numeric(series):
        raise compared_with_text(name)
    if compared and with_text and pd.api.types.infer_dtype(series) in ("date", "datetime"):
        return pd.to_datetime(series)
    if series.dtype.kind in "mM" or (with_text and not is_numeric(series)):
        return series
    logic = isinstance(getattr(parent, "op", None), _LOGIC)
    with_number = compared and any(isinstance(other, (int, float, np.number)) for other in others)
    if not (logic or with_number or holds_numbers(series, name)):
        return series
    if compared and series.dtype.kind in "iu" and not series.hasnans:
        return series.to_numpy(dtype=f"{series.dtype.kind}8")  # ids can be too long for a float
    values = as_numbers(series, name, notes)
    if logic:
        whole = np.nan_to_num(values).astype(np.int64)
        return whole == 1 if np.isin(whole, (0, 1)).all() else whole
    # A float32 equals 0.1 only when compared as a float32. Arithmetic needs the full width:
    # 20 ** 2 overflows an int8.
    return values if compared and values.dtype.kind == "f" else values.astype(float)


def _constants(node: ast.AST, columns: Mapping[str, str], scope: Scope) -> list[Any]:
    """The literals and variables that are operands or arguments of `node`, lists unpacked."""
    found = []
    for child in ast.iter_child_nodes(node):
        if isinstance(child, (ast.List, ast.Tuple, ast.Set, ast.Dict, ast.UnaryOp)):
            found += _constants(child, columns, scope)
        elif isinstance(child, ast.Constant):
            found.append(child.value)
        elif isinstance(child, ast.Name) and child.id not in columns:
            value = scope.variables.get(child.id.removeprefix(VARIABLE_MARK))
            several = isinstance(value, (list, tuple, set, dict, np.ndarray, pd.Series))
            found += list(value)[:10] if several else [value]  # type: ignore[arg-type]
    return found


def _identity(value: Any) -> Any:
    return value


def _categorical(value: Any, contrasts: Any = None, levels: Any = None) -> pd.Categorical:
    """The coding of a control's levels has no bearing on the treatment's coefficient."""
    if levels is not None and not set(pd.Series(value).dropna()) <= set(levels):
        raise ValueError("some values are not among the levels; choose rows with `subset`")
    return pd.Categorical(value)


def _transforms() -> Mapping[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS
