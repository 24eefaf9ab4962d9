"""The names that the libraries give their coefficients, read as factors and their levels."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from .._core.arrays import Array
from .._frames.description import Coefficient
from .._frames.values.labels import label_key
from .._messages.errors import ClusterSEError
from .._spec.effects import factors_of
from .._spec.expression import Expression
from .._spec.terms import Variable, variable
from .formulas import quotable

Levels = Mapping[Expression, str | None]


def levels_of(name: str) -> Levels:
    """Each factor's level in a coefficient's name; empty if that cannot be read."""
    with suppress(ClusterSEError, ValueError):
        return {each.expression: level for each, level in factors_of(name)}
    with suppress(ClusterSEError, ValueError):
        if match := re.fullmatch(r"([^[]+)\[(?:T\.)?(.*)\]", name, re.S):  # a level with a quote
            return {variable(match[1]).expression: match[2]}
        return {variable(f"{{{name}}}").expression: None}  # formulaic leaves out the braces
    return {}


class Coefficients:
    """A model's coefficients, by name."""

    def __init__(self, names: list[str]) -> None:
        self.names, self._levels = names, [levels_of(name) for name in names]

    def weights(self, own: Coefficient) -> list[Array]:
        """The ways in which they may give ours, which can have another reference level."""
        candidates = [level := self._one(own.levels)]
        if own.contrast and len(own.levels) == 1:
            reference = self._one(dict.fromkeys(own.levels, own.contrast[1]))
            candidates.append(-level if (reference == level).all() else level - reference)
        for each in (x for x, label in own.levels.items() if label_key(label) == 1):
            candidates.append(-self._one({**own.levels, each: "0"}))
        return [each for each in candidates if each.any()]

    def _one(self, ours: Levels) -> Array:
        """1 for the coefficient that has those levels, if any has."""

        def is_same(name: str, theirs: Levels) -> bool:
            if list(ours) == [Variable.of_column(quotable(name)).expression]:
                return True
            return theirs.keys() == ours.keys() and all(
                level is None or label_key(level) == label_key(ours[each])
                for each, level in theirs.items()
            )

        is_match = np.array(list(map(is_same, self.names, self._levels)), float)
        return is_match * (is_match.cumsum() == 1)


def sources(columns: Sequence[str], *, has_formula: bool) -> tuple[tuple[str, frozenset[str]], ...]:
    """The names that each computed column's own name is made of, in a design matrix.

    Without a formula a name may be any text, and only a product is read as one.
    """
    made_from = {}
    for column in columns:
        if not has_formula and not re.search(r"\w[:*]\w", column.replace(" ", "")):
            continue
        nodes = (node for each in levels_of(column) for node in each.tree.walk())
        names = frozenset(x.name for x in nodes if x.op in ("name", "column")) - {"np", "pd"}
        if names - {column}:
            made_from[column] = names
    return tuple(made_from.items())
