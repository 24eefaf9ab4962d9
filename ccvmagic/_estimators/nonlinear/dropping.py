"""Drop the rows that are predicted perfectly, and say so."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.rows.interface import Block, Column, Combination, Product, Value, sums
from ..._frames.sample import Sample
from ..._frames.thinning import thinned
from ..._messages.errors import WordError, counted, listed
from .families import Family
from .newton import Separation
from .regressors import factors_of

_LINEAR = "leave `family` out for a linear model"


def without_constant_groups(sample: Sample, family: Family) -> Sample:
    """Less the groups whose fixed effect would be infinite. Dropping some may make others so."""
    variables, factors = sample.source.variables, factors_of(sample)
    outcome = variables.outcomes[0].column(0, alone=False)
    kept = {name: np.ones(each.size, bool) for name, each in factors.items()}

    def is_kept() -> Column | None:
        lookups = [(factors[name], each * 1.0) for name, each in kept.items() if not each.all()]
        return Product([Combination((), [each]) for each in lookups]) if lookups else None

    def counts(counted: Column | None, block: Block) -> list[Value]:
        weight, values = counted(block) if counted else 1.0, outcome(block)
        below = block.count(values < 1) if family.highest == 1 else 1.0
        return [weight, weight * block.count(values > 0), weight * below]

    lost: dict[str, Array] = kept
    while any(each.any() for each in lost.values()):
        terms, rows = partial(counts, is_kept()), variables.rows
        totals = rows.together(*(partial(sums, rows, [each], terms) for each in factors.values()))
        lost = {x: (y[0] > 0) & ~y[1:].all(axis=0) for x, y in zip(factors, totals, strict=True)}
        kept = {name: each & ~lost[name] for name, each in kept.items()}
    if (condition := is_kept()) is None:
        return sample
    name = sample.description.outcomes[0]
    constant = "is always 0 or always 1" if family.highest == 1 else "is always 0"
    if not totals[0][0].any():
        raise WordError(
            f"{name} {constant} within the groups of {listed(list(factors))}, so their fixed "
            f"effects predict it perfectly. Leave those out, or {_LINEAR}.",
            next(x for x in kept if not kept[x].all()),
        )
    groups = [f"{counted(int((~y).sum()), 'group')} of {x}" for x, y in kept.items() if not y.all()]
    why = f"in {' and '.join(groups)}. There {name} {constant}, so a fixed effect predicts it"
    return _dropped(sample, condition, f"{why} perfectly", set(factors))


def without_separated(sample: Sample, separation: Separation) -> Sample:
    name, columns = sample.description.outcomes[0], separation.columns
    if separation.is_kept is None:
        raise WordError(
            f"{columns[0].name}, alone or with the other terms, predicts {name} perfectly in every "
            "observation. The coefficients are then infinite. Check that no regressor is made "
            f"from the outcome, or {_LINEAR}.",
            columns[0].name,
        )
    if wanted := [each.name for each in columns if each.is_wanted]:
        raise WordError(
            f"The coefficient of {listed(wanted)} is infinite. Alone or with the other terms, it "
            f"predicts {name} perfectly in some observations, as when {name} is always 0 in one "
            "group. Merge that group or period with another, leave it out with `subset`, or "
            f"{_LINEAR}.",
            wanted[0],
        )
    cause = "The fixed effects together predict"
    if columns:
        names = listed([each.name for each in columns])
        cause = f"{names}, alone or with other terms, predict{'s' if len(columns) == 1 else ''}"
    why = f"that say nothing of the other coefficients. {cause} {name} perfectly there"
    return _dropped(sample, separation.is_kept, why, {each.name for each in columns})


def _dropped(sample: Sample, is_kept: Column, why: str, emptied: set[str]) -> Sample:
    """`emptied` has the terms or columns that may now be constant, which needs no further note."""
    before, left = sample.source.variables.backend.size, thinned(sample, is_kept)
    lost, description = before - left.source.variables.backend.size, left.description
    note = f"Dropped {lost:,} of {counted(before, 'observation')} {why}."
    if description.has_clusters and any(x.groups.size < 2 for x in left.source.variables.ways):
        raise WordError(f"{note} One cluster is left. Use fewer terms, or {_LINEAR}.", "family")
    description = replace(
        description,
        notes=(*description.notes, note),
        left_out=f"{description.left_out} {note}".strip(),
        predicted=description.predicted + lost,
        emptied=description.emptied | emptied,
    )
    return replace(left, description=description)
