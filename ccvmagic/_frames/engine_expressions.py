"""Translate comparisons and arithmetic into an engine's expressions. The rest is refused."""

from __future__ import annotations

import ast
import datetime
import numbers
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._errors import WordError, shown
from .._spec.expression import Expression
from .engine_columns import EngineColumns
from .engines import distinct
from .expressions import Scope, compared_with_text
from .subset import Truth, condition

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MIRRORED: dict[type, type] = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_SEVERAL = (list, tuple, set, frozenset, range, np.ndarray, pd.Series, pd.Index)
_MOST_POWER = 8


class Translator:
    """The results are null wherever a value that they need is missing."""

    def __init__(self, expression: Expression, columns: EngineColumns, scope: Scope) -> None:
        self._expression = expression
        self._columns = columns
        self._scope = scope
        self._named = scope.columns(expression)

    def truth(self) -> Truth:
        def simple(node: ast.expr) -> Truth:
            value = self._condition(node)
            return value.fill_null(False), (~value).fill_null(False)

        return condition(self._expression.tree, simple)

    def value(self) -> tuple[nw.Expr, bool]:
        """The expression, and whether it is true or false and not a number."""
        node = self._expression.tree
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "I" and node.args:
            node = node.args[0]
        if not self._named:
            raise self._refusal()
        return (self._condition(node), True) if _is_logical(node) else (self._number(node), False)

    def _condition(self, node: ast.expr) -> nw.Expr:
        match node:
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return self._comparison(left, type(op), right)
            case ast.BinOp(left, ast.BitAnd(), right):
                return self._condition(left) & self._condition(right)
            case ast.BinOp(left, ast.BitOr(), right):
                return self._condition(left) | self._condition(right)
            case ast.UnaryOp(ast.Invert(), operand):
                return ~self._condition(operand)
            case ast.Call(ast.Attribute(subject, "isna" | "isnull"), [], []):
                return self._operand(subject, None)[0].is_null()
            case ast.Call(ast.Attribute(subject, "notna" | "notnull"), [], []):
                return ~self._operand(subject, None)[0].is_null()
            case ast.Call(ast.Attribute(subject, "between"), [low, high], []):
                return self._comparison(subject, ast.GtE, low) & self._comparison(
                    subject, ast.LtE, high
                )
            case ast.Call(ast.Attribute(subject, "isin"), [members], []):
                return self._membership(subject, self._constant(members))
            case ast.Name(name) if name in self._named:
                number = self._number(node)
                if self._columns.dtype(self._named[name]) == nw.Boolean or self._is_binary(number):
                    return number == 1
        raise self._refusal()

    def _is_binary(self, number: nw.Expr) -> bool:
        return set(distinct(self._columns.frame, number, 3)) <= {0, 1}

    def _comparison(self, left: ast.expr, op: type, right: ast.expr) -> nw.Expr:
        if not self._has_column(left):
            left, op, right = right, _MIRRORED.get(op, op), left
        if self._has_column(right):
            (one, kind), (other, other_kind) = self._operand(left, None), self._operand(right, None)
            if float in (kind, other_kind):
                one, other = self._number(left), self._number(right)
            return _OPERATORS[op](one, other)
        constant = self._constant(right)
        column, convert = self._operand(left, constant)
        return _OPERATORS[op](column, self._converted(constant, convert))

    def _membership(self, subject: ast.expr, members: Any) -> nw.Expr:
        if not isinstance(members, _SEVERAL) or not len(members):
            raise self._refusal()
        members = [_plain(member) for member in members]
        column, convert = self._operand(subject, members[0])
        members = [self._converted(member, convert) for member in members]
        return nw.when(~column.is_null()).then(column.is_in(members))

    def _converted(self, constant: Any, convert: Callable[[Any], Any]) -> Any:
        try:
            return convert(constant)
        except (TypeError, ValueError, OverflowError):
            text = self._expression.text
            message = (
                f"In {shown(text)}, {shown(constant)} is not of its column's type. Correct it."
            )
            raise WordError(message, text) from None

    def _operand(self, node: ast.expr, other: Any) -> tuple[nw.Expr, Callable[[Any], Any]]:
        """The side of a comparison that has a column, and how to convert the other side."""
        if not isinstance(other, (str, numbers.Real, datetime.date, type(None))):
            raise self._refusal()
        name = self._named.get(getattr(node, "id", ""))
        if name is None or isinstance(other, numbers.Real) and not self._columns.is_numeric(name):
            return self._number(node), float
        columns, dtype = self._columns, self._columns.dtype(name)
        if not columns.is_numeric(name):
            return columns.labels(name), _date_like(dtype) if dtype.is_temporal() else str
        if isinstance(other, str):
            raise compared_with_text(name)
        if dtype.is_integer() and isinstance(other, int) and abs(other) >= 2**53:
            return columns.raw(name), int
        return columns.numbers(name), (
            lambda x: float(np.float32(x))
        ) if dtype == nw.Float32 else float

    def _number(self, node: ast.expr) -> nw.Expr:
        if not self._has_column(node):
            constant = self._constant(node)
            if not isinstance(constant, numbers.Real):
                raise self._refusal()
            return nw.lit(float(constant), nw.Float64)
        if _is_logical(node):
            return self._condition(node).cast(nw.Float64)
        match node:
            case ast.Name(name):
                return self._columns.numbers(self._named[name])
            case ast.UnaryOp(ast.USub(), operand):
                return self._number(operand) * -1.0
            case ast.Call(ast.Name("abs"), [operand], []):
                return self._number(operand).abs()
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(left), self._number(right))
            # Engines disagree on dividing by zero and on fractional powers of negative numbers.
            case ast.BinOp(left, op, right) if not self._has_column(right):
                number, constant = self._number(left), self._constant(right)
                if isinstance(op, ast.Pow) and constant in range(1, _MOST_POWER + 1):
                    return reduce(operator.mul, [number] * int(constant))
                if isinstance(op, ast.Div) and isinstance(constant, numbers.Real) and constant:
                    return number / float(constant)
                if isinstance(op, ast.Mod) and isinstance(constant, numbers.Real) and constant:
                    return number - (number / float(constant)).floor() * float(constant)
        raise self._refusal()

    def _has_column(self, node: ast.expr) -> bool:
        return any(name in self._named for name in self._expression.names(node))

    def _constant(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name not in self._named:
                return _plain(self._scope.variable(name))
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return [self._constant(item) for item in items]
            case ast.UnaryOp(ast.USub(), operand):
                if isinstance(value := self._constant(operand), numbers.Real):
                    return -value
            case ast.Attribute(owner, name) if hasattr(value := self._constant(owner), name):
                return _plain(getattr(value, name))
        raise self._refusal()

    def _refusal(self) -> WordError:
        return WordError(
            f"{shown(self._expression.text)} needs Python, and the rows stay in their engine, "
            "which runs only comparisons and simple arithmetic. Compute it there as a column "
            "first, or convert the data to pandas.",
            self._expression.text,
        )


def _is_logical(node: ast.expr) -> bool:
    logic = isinstance(getattr(node, "op", None), (ast.BitAnd, ast.BitOr, ast.Invert))
    method = isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)
    return logic or method or isinstance(node, ast.Compare)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _date_like(dtype: nw.dtypes.DType) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        moment = pd.Timestamp(value)
        if (zone := getattr(dtype, "time_zone", None)) and moment.tz is None:
            moment = moment.tz_localize(zone)
        return moment.date() if dtype == nw.Date else moment.to_pydatetime()

    return convert
