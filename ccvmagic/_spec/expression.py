"""An expression as one checked tree. Backticks quote column names.

The tree names the operations that mean the same on every kind of frame. Anything else is a
`python` node, which only a frame in memory can evaluate.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

from .._messages.errors import WordError, shown
from . import habits
from .scanner import QUOTED

COMPARISONS = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
ARITHMETIC = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
}
FUNCTIONS = ("abs", "log", "log2", "log10", "log1p", "exp", "sqrt", "floor", "ceil")
_LOGIC = {ast.BitAnd: "and", ast.And: "and", ast.BitOr: "or", ast.Or: "or", ast.BitXor: "xor"}
_IS_MISSING = {"isna": True, "isnull": True, "isnan": True, "notna": False, "notnull": False}
_ACROSS_ROWS = {"lag", "shift", "diff", "pct_change", "rolling", "cumsum", "ffill", "bfill"}
_ACROSS_ROWS |= {"cumprod", "cummax", "cummin", "expanding", "ewm", "interpolate", "roll"}

# Stands for the @ by which `DataFrame.query` tells a variable from a column of the same name.
_VARIABLE_MARK = "_variable_"
_MOST_DEPTH = 200
_WORDS = {"&": " and ", "|": " or ", "~": " not "}


@dataclass(frozen=True)
class Node:
    """A node. `op` is "name", "column" (in backticks), "variable" (@), "python" or an operation."""

    op: str
    operands: tuple[Node, ...] = ()
    name: str = ""
    source: ast.expr = field(default=ast.Constant(None), compare=False)

    def walk(self) -> Iterator[Node]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True)
class Expression:
    text: str = field(compare=False)
    tree: Node

    @property
    def calls(self) -> set[str]:
        nodes = ast.walk(self.tree.source)
        return {_called(each) for each in nodes if isinstance(each, ast.Call)}

    @property
    def across_rows(self) -> str | None:
        """The function by which it looks at neighbouring rows, if it does."""
        return min(self.calls & _ACROSS_ROWS, default=None)

    @property
    def excused(self) -> set[str]:
        """The names whose missing values it has its own plan for."""
        plans = (
            node
            for node in self.tree.walk()
            if node.op in ("isna", "fillna") or _called(node.source) in ("nan_to_num", "fillna")
        )
        return {node.name for plan in plans for node in plan.walk()}


def parse_expression(text: str, *, logical: bool = False) -> Expression:
    """Parse it. With `logical`, & | ~ bind as loosely as and, or, not, as in `DataFrame.query`."""
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        token = match.group()
        if token.startswith(("`", "Q(")):  # Q("a name") is how patsy users quote a column
            quoted[f"_column_{len(quoted)}_"] = token[1:-1] if token[0] == "`" else token[3:-2]
            return f" _column_{len(quoted) - 1}_ "
        if token == "@":
            return f" {_VARIABLE_MARK}" if logical else token
        return _WORDS.get(token, token) if logical else token

    source = re.sub(rf"""\bQ\((?:"[^"]*"|'[^']*')\)|{QUOTED.pattern}|[&|~@]""", rewrite, text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(f"({source}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = habits.syntax_hint(QUOTED.sub("x", text))
        raise WordError(f"Cannot read {shown(text)} as an expression. {hint}", text) from None
    level: list[ast.AST] = [tree]
    for _ in range(_MOST_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        message = f"An expression may be {_MOST_DEPTH} operations deep. Compute it as a column."
        raise WordError(message, text)
    if not logical and any(map(_sign_inside_comparison, ast.walk(tree))):
        # Python reads a == 1 & b as a == (1 & b), which nobody means.
        return parse_expression(text, logical=True)
    return Expression(text, _Builder(text, quoted).build(tree))


def _sign_inside_comparison(node: ast.AST) -> bool:
    if not isinstance(node, ast.Compare):
        return False
    first, *middle, last = node.left, *node.comparators
    # Brackets around a side make the comparison reach further than that side does.
    bare = [first, *middle] if first.col_offset == node.col_offset else middle
    if last.end_col_offset == node.end_col_offset:
        bare.append(last)
    return any(isinstance(getattr(side, "op", None), (ast.BitAnd, ast.BitOr)) for side in bare)


def _called(node: ast.AST) -> str:
    function = getattr(node, "func", None)
    return getattr(function, "attr", None) or getattr(function, "id", "")


class _Builder:
    def __init__(self, text: str, quoted: dict[str, str]) -> None:
        self._text, self._quoted = text, quoted

    def build(self, source: ast.expr) -> Node:
        def node(op: str, *operands: ast.expr | Node) -> Node:
            parts = (each if isinstance(each, Node) else self.build(each) for each in operands)
            return Node(op, tuple(parts), source=source)

        match source:
            case ast.Name(name) if name in self._quoted:
                return Node("column", name=self._quoted[name], source=source)
            case ast.Name(name):
                op = "variable" if name.startswith(_VARIABLE_MARK) else "name"
                return Node(op, name=name.removeprefix(_VARIABLE_MARK), source=source)
            case ast.BinOp(left, ast.BitXor(), right) if _is_number(left) or _is_number(right):
                raise caret(self._text)
            case ast.BinOp(left, op, right) if type(op) in ARITHMETIC or type(op) in _LOGIC:
                return node(ARITHMETIC.get(type(op)) or _LOGIC[type(op)], left, right)
            case ast.BoolOp(op, values):
                return node(_LOGIC[type(op)], *values)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return node("not", operand)
            case ast.UnaryOp(ast.USub(), operand):
                return node("negative", operand)
            case ast.Compare(left, [op], [right]):
                return self._comparison(left, op, right, source)
            case ast.Compare(left, ops, rights):
                links = zip([left, *rights], ops, rights, strict=False)
                return node("and", *(ast.Compare(a, [op], [b]) for a, op, b in links))
            case ast.Call(ast.Name("I"), [inner], []):
                return self.build(inner)
            case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np" | "pd"), name), given, []):
                if len(given) == 1 and name in _IS_MISSING:
                    is_missing = node("isna", *given)
                    return is_missing if _IS_MISSING[name] else node("not", is_missing)
                if len(given) == 1 and name in FUNCTIONS or len(given) == 3 and name == "where":
                    return node(name, *given)
            case ast.Call(ast.Attribute(subject, name), given, []):
                match name, given:
                    case name, [] if name in _IS_MISSING:
                        missing = node("isna", subject)
                        return missing if _IS_MISSING[name] else node("not", missing)
                    case "fillna", [value]:
                        return node("fillna", subject, value)
                    case "isin", [members]:
                        return node("in", subject, members)
                    case "between", [low, high]:
                        return node("and", node(">=", subject, low), node("<=", subject, high))
                    case "abs", []:
                        return node("abs", subject)
                    case "astype", [ast.Name("float")]:
                        return node("+", subject, ast.Constant(0.0))
                    case "astype", [ast.Name("int")] if isinstance(subject, ast.Compare):
                        return self.build(subject)
        parts = tuple(self._parts(source, set()))
        return Node("python", parts, name=ast.dump(source), source=source)

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr, source: ast.expr) -> Node:
        negated = isinstance(op, (ast.NotIn, ast.NotEq, ast.IsNot))
        equality = negated or isinstance(op, (ast.Eq, ast.Is))
        operands = self.build(left), self.build(right)
        is_list = isinstance(right, (ast.List, ast.Tuple))
        if isinstance(op, (ast.In, ast.NotIn)) or equality and is_list:
            test = Node("in", operands, source=source)
        elif equality and isinstance(right, ast.Constant) and right.value is None:
            test = Node("isna", operands[:1], source=source)
        elif type(op) in COMPARISONS:
            return Node(COMPARISONS[type(op)], operands, source=source)
        else:
            raise WordError(f"In {shown(self._text)}, write == or != to compare.", self._text)
        return Node("not", (test,), source=source) if negated else test

    def _parts(self, source: ast.AST, bound: set[str]) -> Iterator[Node]:
        """What lies inside a piece of Python, and is evaluated by our rules before it runs."""
        comprehensions = ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp
        if isinstance(source, (ast.Lambda, *comprehensions)):
            inside = list(ast.walk(source))
            bound = bound | {each.arg for each in inside if isinstance(each, ast.arg)} | {""}
            stored = (each for each in inside if isinstance(getattr(each, "ctx", 0), ast.Store))
            bound |= {getattr(each, "id", "") for each in stored}
        for child in ast.iter_child_nodes(source):
            called = getattr(source, "func", None) is child
            if isinstance(child, ast.Name):
                if not called and child.id not in bound:
                    yield self.build(child)
            elif not bound and isinstance(child, (ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare)):
                yield self.build(child)
            else:
                if isinstance(child, ast.Call) and _called(child) in (*_IS_MISSING, "fillna"):
                    yield from [] if bound else [self.build(child)]
                    if not bound:
                        continue
                yield from self._parts(child, bound)


def caret(text: str) -> WordError:
    spelled = text.replace("^", "**")
    message = f"In Python ^ does not raise to a power. Write {shown(spelled)}, with **."
    return WordError(message, text)


def _is_number(node: ast.expr) -> bool:
    inner = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(inner, ast.Constant) and type(inner.value) in (int, float)
