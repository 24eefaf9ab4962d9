"""Count rows, clusters and parameters as `regress`, `reghdfe` and pyfixest do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Array
from .problem import Effect, Problem
from .rows import Block, Value, homes, sums


@dataclass(frozen=True)
class Counts:
    """What Stata's small-sample factors count."""

    rows: int
    clusters: int
    parameters: int
    unnested_parameters: int  # leaving out fixed effects that are nested in the clusters
    units: int
    unit_parameters: int  # leaving out those that are nested in the units
    strata: int  # the fixed effects, within the clusters, whose levels hold whole units


def stata_counts(problem: Problem, sizes: Array, effects: Sequence[Effect], slopes: int) -> Counts:
    """`sizes` has each cluster's rows, `effects` the factors after |, and `slopes` counts the other
    regressors.
    """
    partitions = [problem.clusters, *([problem.units.groups] if problem.units else [])]
    counts = [effect.rows for effect in effects]
    kept = [sizes, *(np.ones(groups.size) for groups in partitions[1:])]

    def not_alone(counts: list[Array], block: Block) -> list[Value]:
        value = 1.0
        for effect, count in zip(effects, counts, strict=True):
            value = block.look_up(effect.groups, (count > 1).astype(float)) * value
        return [value]

    # Those programs drop a row that is alone in some level, until none is. Such a row has no
    # residual and no say in the estimate, so only the counts change.
    terms = None
    while any((count == 1).any() for count in counts):
        terms = partial(not_alone, counts)
        counts = [sums(problem.rows, [effect.groups], terms)[0] for effect in effects]
    if terms:
        kept = [sums(problem.rows, [groups], terms)[0] for groups in partitions]

    parameters = unnested = of_units = slopes + 1
    strata = 0
    for effect, count in zip(effects, counts, strict=True):
        extra = max(int(np.count_nonzero(count)) - 1, 0)
        parameters += extra
        unnested += extra * (effect.home is None)
        if problem.units:
            finer = effect.home is not None and effect.groups.size >= problem.units.groups.size
            nested = finer and homes(problem.rows, effect.groups, partitions[1])[1] is not None
            of_units += extra * (not nested)
            if effect.home is not None and effect.groups.size < problem.units.groups.size:
                strata += extra * (homes(problem.rows, partitions[1], effect.groups)[1] is not None)
    clusters, units = (int(np.count_nonzero(each)) for each in (kept[0], kept[-1]))
    return Counts(int(kept[0].sum()), clusters, parameters, unnested, units, of_units, strata)
