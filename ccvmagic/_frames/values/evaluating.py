"""What an expression means, on every kind of frame.

Arithmetic is in 64-bit floats, where a condition counts as 0 or 1. A condition on a missing value
is neither true nor false.
"""

import ast
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._messages.errors import WordError, shown
from ..._spec.expression import ARITHMETIC, COMPARISONS, FUNCTIONS, Expression, Node, caret
from ..backends.interface import OPERATORS, NeedsMemory, Values
from .comparing import NUMBER, Comparer, as_python
from .converting import Converter
from .scope import Scope, guarded

_SEVERAL = (np.ndarray, pd.Series, pd.DataFrame, pd.Index, list)


class Evaluator:
    """An operand is `Values`, or a constant."""

    def __init__(self, expression: Expression, converter: Converter, scope: Scope) -> None:
        self._expression, self._text = expression, expression.text
        self._converter, self._backend, self._scope = converter, converter.backend, scope
        self._comparer = Comparer(converter, expression.text)

    def values(self) -> Values:
        try:
            result = self._by_row(self._operand(self._expression.tree))
        except NeedsMemory:
            raise WordError(
                f"{shown(self._text)} needs Python, and the rows stay in their engine, which runs "
                "comparisons, arithmetic and everyday functions. Compute it there as a column "
                "first, or bring the data into memory.",
                self._text,
            ) from None
        if not isinstance(result, Values):
            raise WordError(f"{shown(self._text)} must give one value for each row.", self._text)
        return replace(result, name=self._text)

    def condition(self) -> Values:
        return self._truth(self.values())

    def _operand(self, node: Node) -> Any:
        op = node.op
        if op in ("name", "column", "variable"):
            if self._scope.is_column(node):
                return self._backend.column(node.name)
            return as_python(self._scope.constant(node))
        operands = [self._operand(each) for each in node.operands]
        if op == "python" or self._scope.is_redefined(node):
            return self._python(node, operands)
        if op in ("==", "!=") and isinstance(operands[1], (list, tuple)):  # as query reads it
            among = self._comparer.isin(self._by_row(operands[0]), operands[1])
            return among if op == "==" else self._backend.compare("==", among, 0)
        by_row = 1 if op == "in" else len(operands)
        operands[:by_row] = map(self._by_row, operands[:by_row])
        if not any(isinstance(each, Values) for each in operands):
            return as_python(guarded(_on_constants, self._text)(op, *operands))
        if op in ARITHMETIC.values():
            return self._arithmetic(op, *operands)
        if op in COMPARISONS.values():
            return self._comparer.compare(op, *operands)
        if op in FUNCTIONS:
            return self._backend.function(op, self._converter.numbers(operands[0]))
        match op, operands:
            case "negative", [value]:
                return self._arithmetic("*", value, -1)
            case "in", [Values() as value, members]:
                return self._comparer.isin(value, members)
            case "isna", [value]:
                return self._backend.is_missing(self._converter.present(value))
            case "fillna", [Values() as value, other]:
                value = self._converter.present(value)
                return self._where(self._backend.is_missing(value), other, value)
            case "where", [condition, yes, no]:
                return self._where(self._truth(condition), yes, no)
            case "not", [value]:
                return self._backend.compare("==", self._truth(value), 0)
            case "and" | "or" | "xor", _:
                return self._logic(node, operands)
        return self._python(node, operands)

    def _by_row(self, operand: Any) -> Any:
        """A variable may hold a value for each row."""
        if isinstance(operand, _SEVERAL) and np.ndim(operand):
            return self._backend.adopt(operand, self._text)
        return operand

    def _arithmetic(self, op: str, left: Any, right: Any) -> Values:
        if not (self._is_numeric(left) and self._is_numeric(right)):
            texts = [each for each in (left, right) if getattr(each, "kind", "") == "labels"]
            if len(texts) == 1 and str not in (type(left), type(right)):
                self._converter.numbers(texts[0])
            operation = guarded(OPERATORS[op], self._text)
            return self._backend.apply(operation, [left, right], self._text)
        exact = _is_exact(op, left, right)
        left, right = self._number(left), self._number(right)
        if op in ("%", "//") and not exact and isinstance(left, Values) and left.kind != "truth":
            summary = self._backend.summary(left)
            if summary.whole and 2**53 < max(-summary.low, summary.high) < np.inf:
                raise WordError(
                    f"In {shown(self._text)}, the numbers are too long for {op} to be exact. "
                    "Store them as 64-bit integers, and divide by a whole number.",
                    self._text,
                )
        return self._backend.arithmetic(op, left, right, exact=exact)

    def _is_numeric(self, operand: Any) -> bool:
        if isinstance(operand, Values):
            return self._converter.holds_numbers(operand)
        return isinstance(operand, NUMBER)

    def _number(self, operand: Any) -> Any:
        if isinstance(operand, Values):
            return self._converter.numbers(operand)
        small = operand is None or type(operand) is int and abs(operand) < 2**63
        return operand if small else guarded(float, self._text)(operand)

    def _truth(self, operand: Any) -> Any:
        if not isinstance(operand, Values):
            if isinstance(operand, NUMBER) and operand in (0, 1):
                return bool(operand)
        elif operand.kind == "truth":
            return operand
        elif self._backend.summary(number := self._converter.numbers(operand)).binary:
            return self._backend.compare("==", number, 1)
        name = getattr(operand, "name", operand) or self._text
        raise WordError(
            f"In {shown(self._text)}, {shown(name)} must be true or false in each row. Compare it "
            "with something, in brackets, as in (exper > 10) & (female == 1).",
            self._text,
        )

    def _logic(self, node: Node, operands: list[Any]) -> Values:
        backend, op = self._backend, node.op
        flags = [each for each in operands if type(each) is int and each > 0]
        if flags and isinstance(node.source, ast.BinOp) and op != "xor":
            (column,) = (each for each in operands if isinstance(each, Values))
            if not backend.summary(column := self._converter.numbers(column)).whole:
                self._truth(column)
            return self._bits(op, column, flags[0])
        try:
            truths = sorted(map(self._truth, operands), key=lambda each: isinstance(each, bool))
        except WordError:
            if op == "xor":
                raise caret(self._text) from None
            raise
        if op == "xor":
            return backend.compare("!=", *truths)
        return reduce(lambda left, right: backend.logic(op, left, right), truths)

    def _bits(self, op: str, column: Values, flags: int) -> Values:
        """x & 6 and x | 6, for whole numbers that hold flags."""
        total: Any = 0
        for bit in (1 << place for place in range(flags.bit_length()) if flags >> place & 1):
            has = self._arithmetic("%", self._arithmetic("//", column, bit), 2)
            total = self._arithmetic("+", self._arithmetic("*", has, bit), total)
        if op == "and":
            return total
        return self._arithmetic("-", self._arithmetic("+", column, flags), total)

    def _where(self, condition: Any, yes: Any, no: Any) -> Any:
        if isinstance(condition, bool):
            return yes if condition else no
        sides = [each for each in (yes, no) if each is not None]
        if all(map(self._is_numeric, sides)):
            return self._backend.where(condition, self._number(yes), self._number(no), "float")
        if all(isinstance(each, str) or getattr(each, "kind", "") == "labels" for each in sides):
            return self._backend.where(condition, yes, no, "labels")

        def choose(holds: pd.Series, one: Any, other: Any) -> pd.Series:
            return pd.Series(one, holds.index).where(holds, other).infer_objects()

        return self._backend.apply(guarded(choose, self._text), [condition, yes, no], self._text)

    def _python(self, node: Node, operands: list[Any]) -> Any:
        function = self._scope.compiled(node, self._text)
        if not any(isinstance(each, Values) for each in operands):
            return as_python(function(*operands))
        if not self._backend.in_memory:
            raise NeedsMemory
        # A function gets text that holds numbers as numbers; a method gets the column as it is.
        inside = list(ast.walk(node.source))
        owners = {id(each.value) for each in inside if isinstance(each, ast.Attribute)}
        with_text = any(isinstance(getattr(each, "value", None), str) for each in inside)
        given = list(operands)
        for place, (child, each) in enumerate(zip(node.operands, operands, strict=True)):
            if isinstance(each, Values) and id(child.source) not in owners:
                ids = "isin" in self._expression.calls
                text = each.kind == "labels" and not with_text and self._is_numeric(each)
                if text or each.kind == "whole" and not ids:
                    given[place] = self._backend.arithmetic("*", self._converter.numbers(each), 1.0)
        result = self._backend.apply(function, given, self._text)
        if not isinstance(result, Values):
            return as_python(result)
        for child, each in zip(node.operands, operands, strict=True):
            if isinstance(each, Values) and result.kind == "truth" and not self._is_excused(child):
                result = self._comparer.unless_missing(result, each)
        return result

    def _is_excused(self, node: Node) -> bool:
        return node.name in self._expression.excused and node.op in ("name", "column")


def _is_exact(op: str, left: Any, right: Any) -> bool:
    """Ids can be too long for a float, so integers stay integers where they cannot overflow."""
    if getattr(left, "kind", "") != "whole":
        return False
    if isinstance(right, Values):
        return op == "-" and right.kind == "whole" and not (left.wide or right.wide)
    if type(right) is not int or abs(right) >= 2**62:
        return False
    if op in ("%", "//"):
        return right > 0 and (op == "%" or not left.wide)
    return op in ("+", "-") and not left.wide


def _on_constants(op: str, *operands: Any) -> Any:
    if op in FUNCTIONS:
        return getattr(np, op)(*operands)
    if op == "**" and all(isinstance(each, NUMBER) for each in operands):
        float(operands[0]) ** float(operands[1])  # fails at once where integers would take hours
    others: dict[str, Any] = {
        "negative": lambda value: -value,
        "not": lambda value: not value,
        "and": lambda *values: all(values),
        "or": lambda *values: any(values),
        "in": lambda value, members: value in members,
        "isna": pd.isna,
        "where": lambda condition, yes, no: yes if condition else no,
    }
    return (OPERATORS | others)[op](*operands)
