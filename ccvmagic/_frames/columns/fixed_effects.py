"""Which factors become dummies, and which are absorbed.

Dummies come first, since with them every estimator is exact. A factor that is nested in the
clusters can be absorbed at no loss; absorbing any other rules out CR2.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._core.problem import Effect
from ..._core.rows import Groups, Rows, homes, sums
from ..._errors import ClusterSEError, listed
from ..._spec.terms import MOST_COLUMNS

MOST_LEVELS = 200
# An engine's query has a sum for each pair of columns that are no plain dummies.
MOST_ENGINE_COLUMNS = 60
# Beside absorbed effects, a dummy is a full column: rows × columns may be this many.
_MOST_VALUES = 4e8


def effect_of(rows: Rows, groups: Groups, clusters: Groups) -> Effect:
    if groups.size < clusters.size:
        return Effect(groups, sums(rows, [groups], lambda block: [1.0])[0], None)
    return Effect(groups, *homes(rows, groups, clusters))


def fits_as_dummies(levels: list[int], others: int) -> bool:
    """`others` counts the other columns, the treatment's among them."""
    columns = others + sum(levels) - len(levels)
    return max(levels, default=0) <= MOST_LEVELS and columns <= MOST_COLUMNS + 1


def to_absorb(
    effects: Mapping[str, Effect], others: int, *, weighted: bool, in_memory: bool
) -> list[str]:
    size = {name: effect.groups.size for name, effect in effects.items()}
    nested = sorted(
        (name for name in effects if effects[name].home is not None), key=size.__getitem__
    )
    # With weights, CR2 can have one absorbed factor.
    absorbed = nested[-1:] if weighted or not in_memory else nested
    columns = others + sum(levels - 1 for name, levels in size.items() if name not in absorbed)
    rows = float(np.sum(next(iter(effects.values())).rows))
    most = MOST_COLUMNS + 1
    if absorbed:
        most = min(most, int(_MOST_VALUES / rows)) if in_memory else MOST_ENGINE_COLUMNS
    if columns <= most:
        return absorbed
    if not in_memory and len(many := [name for name in size if size[name] > MOST_LEVELS]) > 1:
        raise ClusterSEError(
            f"An engine absorbs one factor with over {MOST_LEVELS} levels, and here are "
            f"{listed(many)}: telling them apart needs the rows. Bring the used columns into "
            "memory, or leave one factor out."
        )
    return list(effects)
