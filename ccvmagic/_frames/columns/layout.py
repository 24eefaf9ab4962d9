"""Lay out the columns of the regression: which dummies and products its terms stand for."""

import math
import re
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from ..._core.rows.interface import Column, Dummy, Product
from ..._messages.errors import ClusterSEError
from ..._spec.terms import MOST_COLUMNS, Term, Variable
from .variables import Categories, Numbers, Read

# A column is the product of its parts: each a variable, and which of its levels or columns.
Parts = tuple[tuple[Variable, int], ...]


def width(terms: Sequence[Term], read: Read) -> int:
    return sum(math.prod(len(read[each].column_levels) for each in term) for term in terms)


def layout(terms: Sequence[Term], read: Read, most: int = MOST_COLUMNS) -> list[Parts]:
    _check_width(width(terms, read), most)
    every_level = [term for term in terms if _as_in_fixest(term, read)]
    terms = [term for term in terms if term not in every_level]
    interacted = {variable for term in terms if len(term) > 1 for variable in term}
    alone = (term[0] for term in terms if interacted.isdisjoint(term))
    columns: list[Parts] = [((x, which),) for x in alone for which in read[x].column_levels]
    crossed = [term for term in terms if interacted.issuperset(term)]
    if any(isinstance(read[variable], Categories) for variable in interacted):
        columns += _full_rank(crossed, read)
    else:
        every_level = crossed + every_level
    for term in every_level:
        choices = ([(each, which) for which in _all_but_reference(each, read)] for each in term)
        columns += product(*choices)
    _check_width(len(columns), most)
    return columns


def term_of(parts: Parts) -> Term:
    return tuple(variable for variable, _ in parts)


def column(parts: Parts, read: Read) -> Column:
    factors = [
        Dummy(reading.groups, which)
        if isinstance(reading := read[variable], Categories)
        else reading.column(which, alone=len(parts) == 1)
        for variable, which in parts
    ]
    return product_of(factors)


def product_of(factors: Sequence[Column]) -> Column:
    return factors[0] if len(factors) == 1 else Product(factors)


def column_name(parts: Parts, read: Read) -> str:
    names = []
    for variable, which in parts:
        if isinstance(reading := read[variable], Categories):
            names.append(f"{variable.text}[{reading.name(which)}]")
        else:
            names.append(variable.text + (f"[{which + 1}]" if len(reading.sources) > 1 else ""))
    return ":".join(names)


def _as_in_fixest(term: Term, read: Read) -> bool:
    """Whether it has a column for each level but the references, whatever the other terms are."""
    factors = [each for each in term if not isinstance(read[each], Numbers)]
    times_numbers = len(term) > len(factors) == 1 and factors[0].by_i and factors[0].references
    return bool(times_numbers) or any(each.coding == "all" for each in term)


def _all_but_reference(variable: Variable, read: Read) -> Sequence[int]:
    reading = read[variable]
    if isinstance(reading, Categories) and not reading.references:
        return reading.order
    return reading.column_levels


def _check_width(columns: int, most: int) -> None:
    if columns > most + 1:
        raise ClusterSEError(
            f"The controls expand to {columns - 1:,} columns; the limit is {most:,}. Use "
            "fewer levels or interactions, or put categorical variables after |, as in "
            "`| region^year`."
        )


def _full_rank(terms: Sequence[Term], read: Read) -> list[Parts]:
    """formulaic chooses a full-rank coding. One row is enough to learn which columns it picks."""
    import formulaic

    variables = list(dict.fromkeys(variable for term in terms for variable in term))
    data, matrices = pd.DataFrame(index=[0]), {}
    for number, variable in enumerate(variables):
        if isinstance(reading := read[variable], Categories):
            data[f"v{number}"] = pd.Categorical([0], reading.order)
        else:
            matrices[f"v{number}"] = dict.fromkeys(reading.column_levels, np.ones(1))
    text = " + ".join(":".join(f"v{variables.index(each)}" for each in term) for term in terms)
    return [
        tuple(
            (variables[int(number)], int(which))
            for number, which in re.findall(r"v(\d+)\[(?:T\.)?(\d+)\]", name)
        )
        for name in formulaic.model_matrix(text, data, context=matrices).columns[1:]
    ]
