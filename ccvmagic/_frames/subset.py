"""The `subset` option's logic, the same on every kind of frame.

A condition on a missing value is neither true nor false, and such a row is left out. So each
condition is a pair of masks, (true, false), which `not` swaps.
"""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

Truth = tuple[Any, Any]


def condition(node: ast.expr, simple: Callable[[ast.expr], Truth]) -> Truth:
    """`simple` evaluates a condition with no and, or, not or chain in it."""
    if isinstance(node, ast.BoolOp):
        true, false = zip(*(condition(value, simple) for value in node.values), strict=True)
        if isinstance(node.op, ast.And):
            return reduce(operator.and_, true), reduce(operator.or_, false)
        return reduce(operator.or_, true), reduce(operator.and_, false)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return condition(node.operand, simple)[::-1]
    if not isinstance(node, ast.Compare):
        return simple(node)
    if len(node.ops) > 1:
        links = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        chain: list[ast.expr] = [ast.Compare(left, [op], [right]) for left, op, right in links]
        return condition(ast.BoolOp(ast.And(), chain), simple)
    (op,), (right,) = node.ops, node.comparators
    negated = isinstance(op, (ast.NotIn, ast.NotEq, ast.IsNot))
    equality = negated or isinstance(op, (ast.Eq, ast.Is))
    if isinstance(op, (ast.In, ast.NotIn)) or equality and isinstance(right, (ast.List, ast.Tuple)):
        truth = simple(_method(node.left, "isin", right))
    elif equality and isinstance(right, ast.Constant) and right.value is None:
        truth = simple(_method(node.left, "isna"))
    else:
        return simple(node)
    return truth[::-1] if negated else truth


def _method(subject: ast.expr, name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Attribute(subject, name, ast.Load()), list(arguments), [])
