"""A formula's variables once they are read: as numbers, or as categories."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.rows.interface import Column, Groups, Rows, Stored
from ..._messages.errors import TooFewValues, WordError, listed, shown
from ..._spec.terms import Variable
from ..backends.interface import Backend, Summary, Values
from ..named import Named
from ..values.converting import Converter
from ..values.labels import label_key, label_text
from ..values.scope import Scope
from ..values.times import holds_dates, is_named_as_time
from .terms import Terms


@dataclass(frozen=True)
class Numbers:
    sources: list[Any]  # more than one for a transform such as bs()
    summary: Summary

    @classmethod
    def of(cls, values: Values, summary: Summary, backend: Backend) -> Numbers:
        source = backend.source(values)
        return cls(list(source.T) if values.kind == "matrix" else [source], summary)

    @classmethod
    def of_arm(cls, arm: Groups) -> Numbers:
        return cls([arm.codes], Summary(0, 1, True))

    @property
    def column_levels(self) -> Sequence[int]:
        return range(len(self.sources))

    def column(self, which: int, *, alone: bool) -> Column:
        """One of its columns. Outside a product, one that is far from zero is shifted toward it."""
        low, high = self.summary.low, self.summary.high
        far = alone and min(abs(low), abs(high)) > 10 * (high - low)
        return Stored(self.sources[which], low if far else 0.0)


@dataclass(frozen=True)
class Categories:
    groups: Groups
    labels: pd.Index
    order: list[int]  # the reference level first
    references: tuple[Any, ...] = ()  # the labels that were named as the reference, if any were

    @classmethod
    def of(cls, groups: Groups, labels: pd.Index, declared: Sequence[Any] = ()) -> Categories:
        """A factor, in declared or sorted order: its reference depends on no rows or engine."""
        try:
            order = labels.argsort().tolist()
        except TypeError:
            order = labels.map(str).argsort().tolist()
        if declared:
            places = {label: place for place, label in enumerate(declared)}
            order.sort(key=lambda code: places.get(labels[code], 0))
        return cls(groups, labels, order)

    @property
    def column_levels(self) -> Sequence[int]:
        # A factor with one level keeps its constant dummy, which is then dropped by name.
        return self.order[1:] or [0]

    def find(self, label: Any) -> int | None:
        if label in (labels := self.labels.tolist()):
            return labels.index(label)
        keys = [label_key(str(each).removesuffix(" 00:00:00")) for each in labels]
        key = label_key(str(label).removesuffix(" 00:00:00"))
        return keys.index(key) if key in keys else None

    def name(self, level: int) -> str:
        if level == self.order[0] and len(self.references) > 1:
            return " or ".join(map(label_text, self.references))
        return label_text(self.labels[level]).removesuffix(" 00:00:00")

    def against(self, references: Sequence[int], backend: Backend) -> Categories:
        """The factor with those levels as the reference. Several become one level."""
        first, *others = dict.fromkeys(references)
        order = [first, *(level for level in self.order if level not in references)]
        labels = tuple(self.labels[[first, *others]].tolist())
        if not others:
            return replace(self, order=order, references=labels)
        codes = np.zeros(self.groups.size, int)
        codes[order] = range(len(order))
        groups = backend.recoded(self.groups, codes, len(order))
        return Categories(groups, self.labels[order], list(range(len(order))), labels)


Read = Mapping[Variable, Numbers | Categories]


@dataclass(frozen=True)
class Clustering:
    """A partition of the rows, and what named it."""

    named: Named
    groups: Groups
    labels: pd.Index

    @property
    def is_time(self) -> bool:
        columns = self.named.columns
        return holds_dates(self.labels) or len(columns) == 1 and is_named_as_time(columns[0])


@dataclass(frozen=True)
class SampledWithin:
    """A survey's strata."""

    way: Clustering
    sampled: Array  # each one's number of clusters, in the whole frame
    q: Array | None


@dataclass(frozen=True)
class Variables:
    """All that is read of the complete rows."""

    terms: Terms
    backend: Backend
    before_dropping: Backend  # with the rows that lack a value
    scope: Scope
    rows: Rows
    outcomes: tuple[Numbers, ...]
    read: Read  # those of the regressors and the instruments
    factor_parts: Mapping[Variable, Categories]  # the columns after |
    factors: Mapping[str, Categories]  # and the factors that they make
    arm: Groups | None  # 1 where treated, if the treatment has arms
    id_columns: frozenset[str]  # those that name the clusters, the units and the periods
    time: Categories | None
    ways: tuple[Clustering, ...]  # the clusters; then any groups that cut across or lie above them
    blocks: Clustering | None = None
    strata: SampledWithin | None = None
    exposure: Numbers | None = None

    @property
    def clusters(self) -> Groups:
        return self.ways[0].groups


def combined(parts: Sequence[Categories], converter: Converter) -> Categories:
    """The combinations that occur."""
    if len(parts) == 1:
        return parts[0]
    return Categories.of(*converter.combined([(each.groups, each.labels) for each in parts]))


def as_written(
    variable: Variable, values: Values, groups: Groups, labels: pd.Index, backend: Backend
) -> Categories:
    """The categories with the levels and references that the formula gives them."""
    factor = Categories.of(groups, labels, values.categories)
    check_levels(variable, factor)
    references = [factor.find(each) for each in variable.references]
    for label, level in zip(variable.references, references, strict=True):
        # A list of levels may start with one that no row has.
        if level is None and variable.references != variable.levels[:1]:
            raise TooFewValues(
                f"The reference level {shown(label)} of {shown(variable.text)} is not in the rows "
                f"that are used. Its levels are {listed(labels[factor.order].tolist(), 12)}.",
                variable.text,
            )
    present = [level for level in references if level is not None]
    present = present or [x for x in map(factor.find, variable.levels) if x is not None][:1]
    return factor.against(present, backend) if present else factor


def check_levels(variable: Variable, factor: Categories) -> None:
    if variable.levels and len(set(map(factor.find, variable.levels)) - {None}) < len(factor.order):
        raise WordError(
            f"Some values of {shown(variable.text)} are not among its levels. List them all, "
            "and choose rows with `subset`.",
            variable.text,
        )
