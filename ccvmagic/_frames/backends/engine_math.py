"""numpy's arithmetic as an engine's expressions. Engines raise, or give null, where numpy has
infinity; so each operation is kept from the values that they disagree on.
"""

import math
from typing import Any

import narwhals as nw

from .interface import OPERATORS, NeedsMemory

_WHOLE_FROM = 2.0**52


def number(value: Any) -> nw.Expr:
    return nw.lit(None if value is None or math.isnan(value) else float(value), nw.Float64)


def without_nan(values: nw.Expr) -> nw.Expr:
    return nw.when(~values.is_nan()).then(values)


def arithmetic(op: str, left: nw.Expr, right: nw.Expr, constant: float | None) -> nw.Expr:
    """The operation as numpy does it. `constant` is the right side, if that is one."""
    if constant and op in ("/", "%", "//"):
        # Polars multiplies by the inverse of a constant divisor, and 35 / 100 would exceed 0.35.
        right = right + left.is_null().cast(nw.Float64) * right
    if op == "/":
        divisor = nw.when(right != 0).then(right)
        return nw.when(right == 0).then(left * number(math.inf)).otherwise(left / divisor)
    if op not in ("%", "//"):
        return OPERATORS[op](left, right)
    if not constant or not float(1024 * constant).is_integer():
        raise NeedsMemory  # engines round the remainder of 0.1 each in its own way
    finite: nw.Expr = nw.when(left.abs() < number(math.inf)).then(left)
    rest: nw.Expr = finite % right
    rest = nw.when(rest * right < 0).then(rest + right).otherwise(rest)
    return rest if op == "%" else _floor((finite - rest) / right + 0.5)


def function(name: str, values: nw.Expr) -> nw.Expr:
    match name:
        case "abs" | "exp":
            return getattr(values, name)()
        case "sqrt":
            return nw.when(values >= 0).then(values).sqrt()
        case "floor":
            return _floor(values)
        case "ceil":
            return 0.0 - _floor(0.0 - values)
        case "log":
            positive = nw.when(values > 0).then(values)
            return nw.when(values == 0).then(number(-math.inf)).otherwise(positive.log())
        case "log1p":
            series = values * (1 - values * (0.5 - values * (1 / 3)))
            return nw.when(values.abs() < 1e-4).then(series).otherwise(function("log", values + 1))
    logarithm = function("log", values) / math.log(int(name.removeprefix("log")))
    nearest = _floor(logarithm + 0.5)  # the base's own powers have whole logarithms
    return nw.when((logarithm - nearest).abs() < 1e-14).then(nearest).otherwise(logarithm)


def is_whole(values: nw.Expr) -> nw.Expr:
    return values == _floor(values)


def _floor(values: nw.Expr) -> nw.Expr:
    small = values.abs() < _WHOLE_FROM
    floored = nw.when(small).then(values).floor().cast(nw.Float64)
    return nw.when(small).then(floored).otherwise(values)
