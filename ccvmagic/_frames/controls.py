"""Lay out the columns of the regression: which dummies and products the controls stand for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from .sample import Control, check_levels, check_width
from .terms import Term, Terms, Variable

# A variable's levels if it is categorical, or else its number of columns.
Shape: TypeAlias = pd.Index | int
# A column is the product of its parts: each a variable, and which of its levels or columns.
Parts = tuple[tuple[Variable, int], ...]


def layout(terms: Terms, shapes: Mapping[Variable, Shape]) -> list[tuple[Control, Parts]]:
    """Factors after | come first, so that a control they absorb is the one to be dropped."""
    for variable in (*terms.factors, *terms.control_variables):
        if isinstance(levels := shapes[variable], pd.Index):
            check_levels(variable.name, len(levels))
    every = [*((factor,) for factor in terms.factors), *terms.controls]
    check_width(sum(math.prod(len(_kept(shapes[each])) for each in term) for term in every))

    interacted = {variable for term in terms.controls if len(term) > 1 for variable in term}
    alone = [term[0] for term in terms.controls if interacted.isdisjoint(term)]
    columns: list[tuple[Parts, bool]] = [
        (((variable, which),), after_bar)
        for variables, after_bar in ((terms.factors, True), (alone, False))
        for variable in variables
        for which in _kept(shapes[variable])
    ]
    if interacted:
        crossed = [term for term in terms.controls if interacted.issuperset(term)]
        columns += [(parts, False) for parts in _interactions(crossed, shapes)]
    check_width(len(columns))
    return [(_control(parts, shapes, after_bar), parts) for parts, after_bar in columns]


def _in_order(levels: pd.Index) -> list[int]:
    """Sorted, so that the reference level depends on neither row order nor engine."""
    try:
        return levels.argsort().tolist()
    except TypeError:
        return levels.map(str).argsort().tolist()


def _kept(shape: Shape) -> Sequence[int]:
    # A factor with one level keeps its constant dummy, which is then dropped by name.
    return range(shape) if isinstance(shape, int) else _in_order(shape)[1:] or [0]


def _control(parts: Parts, shapes: Mapping[Variable, Shape], after_bar: bool) -> Control:
    names = []
    for variable, which in parts:
        if isinstance(shape := shapes[variable], pd.Index):
            names.append(f"{variable.text}[{shape[which]}]")
        else:
            names.append(f"{variable.text}[{which + 1}]" if shape > 1 else variable.text)
    return Control(":".join(names), ":".join(variable.text for variable, _ in parts), after_bar)


def _interactions(terms: Sequence[Term], shapes: Mapping[Variable, Shape]) -> list[Parts]:
    """formulaic chooses a full-rank coding. One row is enough to learn which columns it picks."""
    import formulaic

    variables = list(dict.fromkeys(variable for term in terms for variable in term))
    data, matrices = pd.DataFrame(index=[0]), {}
    for number, variable in enumerate(variables):
        if isinstance(shape := shapes[variable], pd.Index):
            data[f"v{number}"] = pd.Categorical([0], _in_order(shape))
        else:
            matrices[f"v{number}"] = dict.fromkeys(range(shape), np.ones(1))
    text = " + ".join(":".join(f"v{variables.index(each)}" for each in term) for term in terms)
    return [
        tuple(
            (variables[int(number)], int(which))
            for number, which in re.findall(r"v(\d+)\[(?:T\.)?(\d+)\]", name)
        )
        for name in formulaic.model_matrix(text, data, context=matrices).columns[1:]
    ]
