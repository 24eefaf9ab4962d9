"""Count rows, clusters and parameters as `regress`, `reghdfe` and pyfixest do."""

from __future__ import annotations

import numpy as np

from .cells import Array
from .variances import Counts


def stata_counts(levels: Array, rows: Array, *, absorb_clusters: bool, slopes: int) -> Counts:
    """`levels` has a column for each combination of cluster (its first row) and further factors,
    `rows` the number of rows with that combination, and `slopes` counts the other regressors.
    """
    absorbed = slice(0 if absorb_clusters else 1, None)
    # Those programs drop a row that is alone in some level, until none is. Such a row has no
    # residual and no say in the estimate, so only the counts change.
    while len(rows):
        alone = np.zeros(len(rows), dtype=bool)
        for factor in levels[absorbed]:
            alone |= np.bincount(factor, rows)[factor] == 1
        if not alone.any():
            break
        levels, rows = levels[:, ~alone], rows[~alone]

    parameters = unnested = slopes + 1
    for factor in levels[absorbed] if len(rows) else ():
        extra = _distinct(factor) - 1
        cluster_of = np.zeros(factor.max() + 1, dtype=levels.dtype)
        cluster_of[factor] = levels[0]
        parameters += extra
        unnested += 0 if (cluster_of[factor] == levels[0]).all() else extra
    return Counts(int(rows.sum()), _distinct(levels[0]), parameters, unnested)


def _distinct(codes: Array) -> int:
    return int(np.count_nonzero(np.bincount(codes)))
