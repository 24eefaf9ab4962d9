"""What a name in an expression means, and running the Python that our own rules do not cover."""

import ast
import builtins
import copy
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._messages.errors import ClusterSEError, WordError, shown, suggestion
from ..._spec import habits
from ..._spec.expression import Node
from .names import Names


class Scope:
    """A column comes first, then a variable, then a transform of formulaic's."""

    def __init__(self, names: Names, variables: Mapping[str, Any]) -> None:
        self.names, self.variables = names, variables

    def is_column(self, node: Node) -> bool:
        if node.op != "name":
            return node.op == "column"
        name = node.name
        if name in self.names.all:
            return True
        return name not in self.variables and (name in self.names or not is_transform(name))

    def columns(self, tree: Node) -> list[str]:
        """The columns that an expression uses, as they are written. Each is in the data."""
        columns = list(dict.fromkeys(node.name for node in tree.walk() if self.is_column(node)))
        for name in columns:
            self.names.position(name)
        return columns

    def constant(self, node: Node) -> Any:
        name = node.name
        if name in self.variables:
            return self.variables[name]
        if node.op == "name":
            return _provided(name)
        hint = suggestion(name, [*self.names.all, *self.variables])
        raise WordError(f"There is no column or variable {shown(name)}.{hint}", name)

    def levels(self, source: str, text: str) -> tuple[Any, ...]:
        """One level or several, from Python that uses no column. R's c() and Inf work too."""
        known = {"np": np, "pd": pd, "inf": np.inf, "Inf": np.inf, **self.variables}

        def evaluate() -> tuple[Any, ...]:
            value = eval(re.sub(r"^c\(", "(", source), known)
            several = isinstance(value, Iterable) and not isinstance(value, (str, bytes))
            levels = tuple(value) if several else () if value is None else (value,)
            hash(levels)
            return levels

        try:
            return tuple(guarded(evaluate, text)())
        except WordError:
            message = f"In {shown(text)}, write each level as a number or in quotes, not {source}."
            raise WordError(message, source) from None

    def is_redefined(self, node: Node) -> bool:
        """Whether a function that we know by name is here one of the user's own."""
        name = getattr(getattr(node.source, "func", None), "id", "")
        own = self.variables.get(name)
        package = str(getattr(own, "__module__", "numpy")).split(".")[0]
        return callable(own) and package not in ("numpy", "math", "pandas", "builtins")

    def compiled(self, node: Node, text: str) -> Callable[..., Any]:
        """The node's source, as a function of its operands."""
        holes = [f"_operand_{number}_" for number in range(len(node.operands))]
        memo: dict[int, Any] = {
            id(operand.source): ast.Name(hole, ast.Load())
            for operand, hole in zip(node.operands, holes, strict=True)
        }
        tree = ast.fix_missing_locations(ast.Expression(copy.deepcopy(node.source, memo)))
        known: dict[str, Any] = {"np": np, "pd": pd}
        for call in ast.walk(tree):
            if name := getattr(getattr(call, "func", None), "id", ""):
                own = self.variables.get(name)
                if callable(own) or is_transform(name) or hasattr(builtins, name):
                    known[name] = own if callable(own) else _provided(name)
                else:
                    hint = habits.function_hint(name)
                    raise WordError(f"There is no function {shown(name)}.{hint}", name)

        def run(*operands: Any) -> Any:
            values = known | dict(zip(holes, operands, strict=True))
            return eval(compile(tree, "<spec>", "eval"), values)

        return guarded(run, text)


def guarded(function: Callable[..., Any], text: str) -> Callable[..., Any]:
    def run(*operands: Any) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", SyntaxWarning)
                return function(*operands)
        except ClusterSEError:
            raise
        except Exception as error:
            raise WordError(
                f"Cannot compute {shown(text)}: {type(error).__name__}: {error}. Correct it, or "
                "compute it as a column first.",
                text,
            ) from error

    return run


def is_transform(name: str) -> bool:
    return name in ("np", "pd", "int", "float", "str", "bool", "I", "C") or name in _transforms()


def _provided(name: str) -> Any:
    own = {"np": np, "pd": pd, "I": lambda value: value, "C": pd.Categorical}
    return own.get(name) or getattr(builtins, name, None) or _transforms()[name]


def _transforms() -> Mapping[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return TRANSFORMS
