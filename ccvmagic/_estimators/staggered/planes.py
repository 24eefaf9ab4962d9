"""The clusters' planes, where units adopt within clusters. Ours: docs/extensions.md.

In each cluster, the residual is regressed on the period dummies and the treatment, net of each
unit's mean. In an event study the treatment has a dummy for each lag. Nobody is treated in a lead,
so no cluster has an effect of its own there.
"""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import ratio
from ..._core.least_squares.projection import Projection
from ..._core.linearization import Plane
from ..._core.problem import Assigned
from ..._core.rows.interface import Block, Column, Dummy, Groups, Stored, Value
from ..._design.study import Study
from .adoption import Panel
from .method import Method


def plane_of(
    study: Study, panel: Panel, method: Method, outcomes: Sequence[Column], used_up: float
) -> Plane | None:
    if (units := study.layout.units) is None or units.periods is None:
        return None
    count = len(method.levers)
    # The treated rows beyond the last horizon get a dummy too, which comes last.
    level = np.where(panel.effect < 0, count, panel.effect)
    levels = Groups(np.where(panel.treated, level, count + 1), count + 2)
    present = np.flatnonzero(np.bincount(levels.codes)[: count + 1])
    dummies = [Dummy(levels, each) for each in present.tolist()]
    common = Projection(panel.rows, [units.groups, panel.periods], dummies)
    if common.dropped:
        return None
    # What the effect gains with time in all clusters alike is no noise in any one's plane.
    horizon, residuals = np.where(panel.treated, panel.horizon + 1, 0), []
    for each in panel.values(method.untreated_fit.residuals(outcomes)):
        mean = ratio(
            np.bincount(horizon, panel.weights * each), np.bincount(horizon, panel.weights)
        )
        residuals.append(Stored(each - mean[horizon]))
    held = [*panel.values(common.basis), *panel.values(common.residuals(residuals))]

    def columns(block: Block) -> list[Value]:
        return [block.read(each) for each in held]

    influence = np.zeros((count + 1, len(present)))
    influence[present] = common.loadings.T
    assigned = [Assigned(None)] * len(present)
    return Plane(assigned, influence[:count], max(1 - used_up, 0.01), columns=columns)
