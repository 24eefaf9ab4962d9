"""Lay out the columns of the regression: which dummies and products its terms stand for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..._core.rows import Column, Dummy, Groups, Product, Stored
from ..._errors import ClusterSEError, WordError, listed, shown
from ..._spec.terms import MOST_COLUMNS, Term, Variable
from ..backends.table import Summary, Values
from ..values.labels import label_key, label_text


@dataclass(frozen=True)
class Numbers:
    sources: list[Any]  # more than one for a transform such as bs()
    summary: Summary

    @property
    def kept(self) -> Sequence[int]:
        return range(len(self.sources))


@dataclass(frozen=True)
class Categories:
    groups: Groups
    labels: pd.Index
    order: list[int]  # the reference level first

    @classmethod
    def of(cls, variable: Variable, values: Values, groups: Groups, labels: pd.Index) -> Categories:
        """In their declared order, or sorted: the reference depends on neither rows nor engine."""
        try:
            order = labels.argsort().tolist()
        except TypeError:
            order = labels.map(str).argsort().tolist()
        if values.categories:
            places = {label: place for place, label in enumerate(values.categories)}
            order.sort(key=lambda code: places.get(labels[code], 0))
        found = cls(groups, labels, order)
        if variable.levels and len({found.find(each) for each in variable.levels} - {None}) < len(
            order
        ):
            raise WordError(
                f"Some values of {shown(variable.text)} are not among its levels. List them all, "
                "and choose rows with `subset`.",
                variable.text,
            )
        if variable.reference is not None:
            if (reference := found.find(variable.reference)) is not None:
                order.insert(0, order.pop(order.index(reference)))
            elif not variable.levels:
                raise WordError(
                    f"The reference level of {shown(variable.text)} is not in the rows that are "
                    f"used. Its levels are {listed(labels[order].tolist(), 12)}.",
                    variable.text,
                )
        return found

    @property
    def kept(self) -> Sequence[int]:
        # A factor with one level keeps its constant dummy, which is then dropped by name.
        return self.order[1:] or [0]

    def find(self, label: Any) -> int | None:
        if label in (labels := self.labels.tolist()):
            return labels.index(label)
        keys = [label_key(str(each).removesuffix(" 00:00:00")) for each in labels]
        key = label_key(str(label).removesuffix(" 00:00:00"))
        return keys.index(key) if key in keys else None


Read = Mapping[Variable, Numbers | Categories]
# A column is the product of its parts: each a variable, and which of its levels or columns.
Parts = tuple[tuple[Variable, int], ...]


def width(terms: Sequence[Term], read: Read) -> int:
    return sum(math.prod(len(read[each].kept) for each in term) for term in terms)


def layout(terms: Sequence[Term], read: Read) -> list[Parts]:
    _check_width(width(terms, read))
    every_level = [term for term in terms if term[0].coding == "all"]
    terms = [term for term in terms if term not in every_level]
    interacted = {variable for term in terms if len(term) > 1 for variable in term}
    columns: list[Parts] = [
        ((term[0], which),)
        for term in terms
        if interacted.isdisjoint(term)
        for which in read[term[0]].kept
    ]
    crossed = [term for term in terms if interacted.issuperset(term)]
    if any(isinstance(read[variable], Categories) for variable in interacted):
        columns += _full_rank(crossed, read)
    else:
        every_level = crossed + every_level
    for term in every_level:
        choices = ([(each, which) for which in _all_but_reference(each, read)] for each in term)
        columns += product(*choices)
    _check_width(len(columns))
    return columns


def column(parts: Parts, read: Read) -> Column:
    factors: list[Column] = []
    for variable, which in parts:
        if isinstance(found := read[variable], Categories):
            factors.append(Dummy(found.groups, which))
        else:
            low, high = found.summary.low, found.summary.high
            far = len(parts) == 1 and min(abs(low), abs(high)) > 10 * (high - low)
            factors.append(Stored(found.sources[which], low if far else 0.0))
    return factors[0] if len(factors) == 1 else Product(factors)


def column_name(parts: Parts, read: Read) -> str:
    names = []
    for variable, which in parts:
        if isinstance(found := read[variable], Categories):
            label = label_text(found.labels[which]).removesuffix(" 00:00:00")
            names.append(f"{variable.text}[{label}]")
        else:
            names.append(variable.text + f"[{which + 1}]" * (len(found.sources) > 1))
    return ":".join(names)


def _all_but_reference(variable: Variable, read: Read) -> Sequence[int]:
    found = read[variable]
    return (
        found.order if isinstance(found, Categories) and variable.reference is None else found.kept
    )


def _check_width(columns: int) -> None:
    if columns > MOST_COLUMNS + 1:
        raise ClusterSEError(
            f"The controls expand to {columns - 1:,} columns; the limit is {MOST_COLUMNS}. Use "
            "fewer levels or interactions, or put factors after |, as in `| region^year`."
        )


def _full_rank(terms: Sequence[Term], read: Read) -> list[Parts]:
    """formulaic chooses a full-rank coding. One row is enough to learn which columns it picks."""
    import formulaic

    variables = list(dict.fromkeys(variable for term in terms for variable in term))
    data, matrices = pd.DataFrame(index=[0]), {}
    for number, variable in enumerate(variables):
        if isinstance(found := read[variable], Categories):
            data[f"v{number}"] = pd.Categorical([0], found.order)
        else:
            matrices[f"v{number}"] = dict.fromkeys(found.kept, np.ones(1))
    text = " + ".join(":".join(f"v{variables.index(each)}" for each in term) for term in terms)
    return [
        tuple(
            (variables[int(number)], int(which))
            for number, which in re.findall(r"v(\d+)\[(?:T\.)?(\d+)\]", name)
        )
        for name in formulaic.model_matrix(text, data, context=matrices).columns[1:]
    ]
