"""An expression with one of its parts set to a constant, and its derivative by that part."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..._spec.expression import COMPARISONS, Node

# These change in steps, so their derivative is zero.
_STEPS = {*COMPARISONS.values(), "in", "isna", "not", "and", "or", "xor", "floor", "ceil", "//"}


class NotFollowed(Exception):
    """The expression uses the part's columns in a way that cannot be followed."""


@dataclass(frozen=True)
class Rewriter:
    is_part: Callable[[Node], bool]
    moves: Callable[[Node], bool]  # whether a node is a column that changes with the part

    def holds_part(self, node: Node) -> bool:
        return any(self.is_part(each) or self.moves(each) for each in node.walk())

    def replaced(self, node: Node, value: float) -> Node:
        if self.is_part(node):
            return _node("+", _node("*", node, 0), value)
        if not self.holds_part(node):
            return node
        if node.op == "python" or not node.operands:
            raise NotFollowed
        operands = tuple(self.replaced(each, value) for each in node.operands)
        return Node(node.op, operands, source=node.source)

    def derivative(self, node: Node) -> Node:
        if self.is_part(node):
            return self.replaced(node, 1)
        if not self.holds_part(node):
            return _constant(0)
        if node.op in _STEPS:
            return _node("*", node, 0)
        if node.op == "python" or not node.operands:
            raise NotFollowed
        slopes = [self.derivative(each) for each in node.operands]
        match node.op, node.operands, slopes:
            case "+" | "-" | "negative", _, _:
                return _node(node.op, *slopes)
            case "*", [a, b], [da, db]:
                return _node("+", _node("*", da, b), _node("*", a, db))
            case "/", [_, b], [da, db]:
                return _node("/", _node("-", da, _node("*", node, db)), b)
            case "**", [a, b], [da, _] if not self.holds_part(b):
                return _node("*", _node("*", b, _node("**", a, _node("-", b, 1))), da)
            case "exp", _, [da]:
                return _node("*", node, da)
            case "sqrt", _, [da]:
                return _node("/", da, _node("*", node, 2))
            case "log" | "log2" | "log10", [a], [da]:
                return _node("/", da, _node("*", a, math.log(float(node.op[3:] or math.e))))
            case "log1p", [a], [da]:
                return _node("/", da, _node("+", a, 1))
            case "abs", [a], [da]:
                return _node("where", _node("<", a, 0), _node("negative", da), da)
            case "where", [condition, _, _], [_, yes, no]:
                return _node("where", condition, yes, no)
        raise NotFollowed


def _node(op: str, *operands: Node | float) -> Node:
    return Node(op, tuple(x if isinstance(x, Node) else _constant(x) for x in operands))


def _constant(value: float) -> Node:
    return Node("python", name=repr(value), source=ast.Constant(value))
