"""Python expressions in which backticks quote column names."""

from __future__ import annotations

import ast
import re
import warnings
from dataclasses import dataclass

from .._errors import WordError, shown
from .scanner import QUOTED

# Stands for the @ by which `DataFrame.query` tells a variable from a column of the same name.
VARIABLE_MARK = "_variable_"

_MOST_DEPTH = 200
_WORDS = {"&": " and ", "|": " or ", "~": " not "}


@dataclass(frozen=True)
class Expression:
    text: str
    tree: ast.expr
    quoted: dict[str, str]  # the identifier that stands for each backticked name

    def names(self, node: ast.AST | None = None) -> dict[str, str]:
        """Identifier → name, for all that could be a column: anything that is not called."""
        nodes = list(ast.walk(node or self.tree))
        called = {id(each.func) for each in nodes if isinstance(each, ast.Call)}
        bound = {each.arg for each in nodes if isinstance(each, ast.arg)}
        names = [each for each in nodes if isinstance(each, ast.Name)]
        bound |= {each.id for each in names if isinstance(each.ctx, ast.Store)}
        return {
            each.id: self.quoted.get(each.id, each.id)
            for each in names
            if id(each) not in called and each.id not in bound
        }


def parse_expression(text: str, *, logical: bool = False) -> Expression:
    """With `logical`, the signs & | ~ bind as loosely as and, or, not, as in `DataFrame.query`."""
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        token = match.group()
        if token.startswith("`") or _is_q_call(token):
            name = token[1:-1] if token.startswith("`") else token[3:-2]
            quoted[f"_column_{len(quoted)}_"] = name
            return f" _column_{len(quoted) - 1}_ "
        if token == "@":
            return f" {VARIABLE_MARK}" if logical else token
        return _WORDS.get(token, token) if logical else token

    source = re.sub(rf"""\bQ\((?:"[^"]*"|'[^']*')\)|{QUOTED.pattern}|[&|~@]""", rewrite, text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(f"({source}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Put a column name with spaces, signs or a Python keyword in backticks."
        if re.search(r"(?<![=!<>])=(?!=)", source) and logical:
            hint = "Write == to compare."
        raise WordError(f"Cannot read {shown(text)} as an expression. {hint}", text) from None
    level: list[ast.AST] = [tree]
    for _ in range(_MOST_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        message = f"An expression may be {_MOST_DEPTH} operations deep. Compute it as a column."
        raise WordError(message, text)
    return Expression(text, tree, quoted)


def _is_q_call(token: str) -> bool:
    """Q("a name") is how patsy and formulaic users quote a column."""
    return token.startswith("Q(")
