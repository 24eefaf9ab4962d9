"""Turn the controls' variables into the columns of the regression."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._core.array_rows import Indicator
from .._core.cells import Array
from .columns import Column
from .factors import Factor
from .sample import Control, check_levels, check_width
from .terms import Term, Terms, Variable

Design = list[tuple[Control, Array | Indicator]]


def design(terms: Terms, values: Mapping[Variable, Column]) -> Design:
    """Factors after | come first, so that a control they absorb is the one to be dropped."""
    for variable in (*terms.factors, *terms.control_variables):
        if isinstance(value := values[variable], Factor):
            check_levels(variable.name, len(value.levels))
    every = [*((factor,) for factor in terms.factors), *terms.controls]
    check_width(sum(math.prod(_width(values[variable]) for variable in term) for term in every))

    interacted = {variable for term in terms.controls if len(term) > 1 for variable in term}
    columns: Design = []
    for variable in terms.factors:
        columns += _single(variable, values[variable], after_bar=True)
    for variable, *_ in (term for term in terms.controls if interacted.isdisjoint(term)):
        columns += _single(variable, values[variable])
    if interacted:
        columns += _model_matrix([t for t in terms.controls if interacted.issuperset(t)], values)
    check_width(len(columns))
    return columns


def combinations(factors: Sequence[Factor]) -> tuple[Array, Array]:
    """The combinations of levels that occur, (factors, combinations), and their numbers of rows."""
    key = np.zeros(len(factors[0]), dtype=np.int64)
    for factor in factors:
        key, found = pd.factorize(key * len(factor.levels) + factor.codes)
    example = np.empty(len(found), dtype=np.intp)
    example[key] = np.arange(len(key))
    return np.array([factor.codes[example] for factor in factors], dtype=np.intp), np.bincount(key)


def _width(value: Column) -> int:
    if isinstance(value, Factor):
        return max(len(value.levels) - 1, 1)
    return 1 if value.ndim == 1 else value.shape[1]


def _single(variable: Variable, value: Column, *, after_bar: bool = False) -> Design:
    text = variable.text
    if isinstance(value, Factor):
        # A factor with one level keeps its constant dummy, which is then dropped by name.
        levels = range(min(1, len(value.levels) - 1), len(value.levels))
        return [
            (
                Control(f"{text}[{value.levels[level]}]", text, after_bar),
                Indicator(value.codes, level),
            )
            for level in levels
        ]
    if value.ndim == 1:
        return [(Control(text, text), value)]
    return [(Control(f"{text}[{i + 1}]", text), column) for i, column in enumerate(value.T)]


def _model_matrix(terms: Sequence[Term], values: Mapping[Variable, Column]) -> Design:
    import formulaic

    variables = list(dict.fromkeys(variable for term in terms for variable in term))
    data, matrices = pd.DataFrame(index=range(len(values[variables[0]]))), {}
    for number, variable in enumerate(variables):
        if isinstance(value := values[variable], Factor):
            data[f"v{number}_"] = pd.Categorical.from_codes(value.codes, range(len(value.levels)))
        elif value.ndim == 1:
            data[f"v{number}_"] = value.astype(float)
        else:
            matrices[f"v{number}_"] = dict(enumerate(value.T, 1))
    text = " + ".join(":".join(f"v{variables.index(each)}_" for each in term) for term in terms)
    matrix = formulaic.model_matrix(text, data, context=matrices, na_action="ignore")

    def as_written(match: re.Match[str]) -> str:
        variable, level = variables[int(match[1])], match[2]
        if level and isinstance(value := values[variable], Factor):
            level = str(value.levels[int(level)])
        return f"{variable.text}[{level}]" if match[2] else variable.text

    columns: Design = []
    for name in matrix.columns[1:]:
        written = re.sub(r"v(\d+)_(?:\[(?:T\.)?(\d+)\])?", as_written, name)
        term = ":".join(variables[int(number)].text for number in re.findall(r"v(\d+)_", name))
        columns.append((Control(written, term), matrix[name].to_numpy(dtype=float)))
    return columns
