"""The clusters' planes where a unit's treatment changes over time. Ours: docs/extensions.md.

A cluster that treats more of its units than others do has a Z that follows the periods. Its own
shocks by period then pass for an effect, and a single intercept would hide them. So its plane has
an intercept for each period, and its slopes come from P̈: P less its mean in the cluster and period.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array, ratio, transposed
from ..layout import Layout
from ..linearization import Linearization
from ..problem import Units
from ..rows.in_memory import ArrayRows
from ..rows.interface import Block, Groups, Value, sums, weighted
from ..rows.matrices import grams
from ..rows.totals import Totals, named_sums
from .planes import LEVERAGE_ONE, PlaneColumns, Planes, Slopes


def slopes_over_time(
    layout: Layout,
    units: Units,
    columns: PlaneColumns,
    raw: Array,
    directions: Array | None = None,
    scored: Linearization | None = None,
) -> list[Slopes]:
    """Each outcome's slopes. `raw` has each cluster's Σ ω P [P, Û]'.

    With `scored`, the scores whose noise is wanted are that fit's, and not those of Z.
    """
    periods, clusters, (size, width, _) = units.periods, layout.clusters, raw.shape
    assert periods is not None

    def levels(block: Block) -> list[Value]:
        return [weighted(block, each) for side in columns(block) for each in side]

    totals = sums(layout.rows, [periods], levels)
    means = ratio(totals, totals[0])
    by_period, mean_by_period = (each.reshape(len(each), -1, size).T for each in (totals, means))
    net = raw - transposed(by_period[:, :, :width]) @ mean_by_period
    planes = Planes(net, columns.n_assigned, raw[:, 0, 0].sum(), raw, directions)

    def terms(block: Block) -> Iterator[tuple[str, Value]]:
        regressors, whole = columns(block)
        pairs = zip([*regressors, *whole][1:], means[1:], strict=True)
        net = block.keep_all(each - block.look_up(periods, mean) for each, mean in pairs)
        net, residuals = net[: width - 1], net[width - 1 :]
        fits = block.mix(transposed(planes.coefficients[:, 1:]), net, clusters)
        yield "weight", weighted(block)
        levers, scores = (
            (scored.weighted_levers(block), scored.scores(block)) if scored else ([], iter(()))
        )
        for outcome, (fit, residual) in enumerate(zip(fits, residuals, strict=True)):
            error, weighted_fit = block.keep_all(weighted(block, x) for x in (residual - fit, fit))
            for lever in levers:  # each score, less the part that the cluster's plane explains
                yield f"score {outcome}", next(scores) - lever * (whole[outcome] - residual + fit)
            for each in net if scored else (*regressors[-columns.n_assigned :], *net):
                yield f"score {outcome}", each * error
            for each in net:
                yield f"fit {outcome}", each * weighted_fit
            yield f"fit squared {outcome}", fit * weighted_fit

    of_units = named_sums(layout.rows, units.groups, terms)
    cluster_of = Groups(units.cell % size, size)
    share = of_units["weight"] / raw[cluster_of.codes, 0, 0]
    return [_slopes(planes, x, of_units, cluster_of, share) for x in range(raw.shape[2] - width)]


def _slopes(
    planes: Planes, outcome: int, of_units: Totals, cluster_of: Groups, share: Array
) -> Slopes:
    """One outcome's slopes, from each unit's scores Σ ω [Z, P̈] e, its Σ ω P̈ fit and Σ ω fit².

    A unit's leverage is its `share` of the cluster's weight, plus its leverage on the slopes in the
    direction of the fit. That needs no matrix for each unit, and in an event study it is the same
    in every direction.
    """
    root, assigned = planes.root[:, 1:, 1:], planes.scores.shape[1]
    scores, fits = (list(of_units.each(f"{name} {outcome}")) for name in ("score", "fit"))
    squares = of_units[f"fit squared {outcome}"]

    def terms(block: Block) -> tuple[list[Value], list[Value]]:
        along = block.mix(root, [block.read(each) for each in fits], cluster_of)
        free = 1 - block.read(share) - ratio(sum(each**2 for each in along), block.read(squares))
        return [ratio(1, free), block.count(free < LEVERAGE_ONE)], [1.0, *map(block.read, scores)]

    products = grams(ArrayRows(len(share)), cluster_of, terms, 2, 1 + len(scores))
    noise, alone = products.swapaxes(0, 1)
    inverse = (transposed(root) @ root)[:, -assigned:]
    return replace(
        planes.slopes(outcome, noise[:, 1:, 1:], alone[:, 0, 0]),
        to_scores=np.eye(len(scores) - len(fits), len(scores))[None],
        to_slopes=np.pad(inverse, ((0, 0), (0, 0), (len(scores) - len(fits), 0))),
    )
