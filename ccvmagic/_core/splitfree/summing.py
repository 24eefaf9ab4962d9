"""Read the rows for the split-free CCV, at whichever level treatment was assigned."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..layout import Layout
from ..linearization import Linearization, Plane
from ..rows.interface import Block, Value, sums, weighted
from ..rows.matrices import times
from .formula import (
    SplitFreeCCV,
    SplitFreeTerms,
    has_cluster_traits,
    moderators_of,
    present_directions,
    splitfree_ccv,
    splitfree_terms,
    usual_spread,
)
from .period_planes import slopes_over_time
from .planes import PlaneColumns, Planes, Slopes, noise_by_row, slopes_by_unit

# With several assigned terms, every cluster enters whole beyond a plane this wide, or this many
# values in the planes of all clusters or units.
MOST_WIDTH = 64
_MOST_VALUES = 4e7

# Some of the clusters, their usual spread, and each outcome's slopes in them.
Batches = Iterator[tuple[slice, Array, list[Slopes]]]


class SplitFree(NamedTuple):
    """One outcome's split-free CCV."""

    ccv: SplitFreeCCV
    by_share: SplitFreeCCV | None  # with each cluster's part times its share, if those were given
    slopes: Array  # each cluster's, which are NaN where it has no plane

    @classmethod
    def all_whole(cls, clusters: int, effects: int) -> "SplitFree":
        whole = SplitFreeCCV.all_whole(clusters, effects)
        return cls(whole, whole, np.broadcast_to(np.nan, (clusters, effects)))


def splitfree_ccvs(
    fit: Linearization, layout: Layout, reusable: dict[str, Any], shares: Array | None = None
) -> list[SplitFree]:
    """Each outcome's CCV. `shares` has each cluster's q, if its stratum has its own."""
    (outcomes, effects), size, plane = fit.estimates.shape, layout.clusters.size, fit.plane
    sampled = layout
    if plane is not None:
        layout = _for_planes(fit, layout)
        own = replace(fit, columns=plane.columns, levers=plane.influence) if plane.columns else fit
        columns = PlaneColumns(moderators_of(plane.assigned), own)
    if plane is None or not _has_planes(layout, columns):
        return [SplitFree.all_whole(size, effects)] * outcomes
    if plane.columns:
        batches, levers = _with_own_columns(fit, plane, layout, columns), np.eye(effects)
    else:
        sizes = _usual_sizes(plane, sampled, columns)
        batches, levers = _slopes(plane, layout, columns, sizes, reusable), fit.levers
    terms, by_share, slopes = [], [], []
    for some, usual, of_outcomes in batches:
        terms_of = partial(
            splitfree_terms, usual=usual, kappa=layout.kappa[some], noise_left=plane.noise_left
        )
        terms.append([terms_of(each) for each in of_outcomes])
        slopes.append([np.where(x.has_slopes[:, None], x.slopes, np.nan) for x in of_outcomes])
        if shares is not None:
            by_share.append([terms_of(each.times(shares[some])) for each in of_outcomes])

    of_own_terms = _own_terms_squared(fit, sampled)

    def summed(every: list[list[SplitFreeTerms]], outcome: int) -> SplitFreeCCV:
        ccv = splitfree_ccv(*(each[outcome] for each in every)).combined(levers)
        return replace(ccv, sampling=ccv.sampling + of_own_terms[outcome])

    return [
        SplitFree(
            summed(terms, outcome),
            summed(by_share, outcome) if by_share else None,
            np.concatenate([each[outcome] for each in slopes]) @ levers.T,
        )
        for outcome in range(outcomes)
    ]


def _own_terms_squared(fit: Linearization, layout: Layout) -> Array:
    """The covariance that each outcome's own terms add if the clusters' members are a sample."""
    outcomes, effects = fit.estimates.shape
    if fit.own is None:
        return np.zeros((outcomes, effects, effects))
    if layout.units:
        by_unit = sums(layout.rows, [layout.units.groups], fit.own)
        products = by_unit @ by_unit.T
    else:
        ((products,),) = layout.rows.products(None, fit.own, (0,))
    return np.asarray(np.einsum("aiaj->aij", products.reshape(outcomes, effects, outcomes, -1)))


def _usual_sizes(plane: Plane, layout: Layout, columns: PlaneColumns) -> Array | None:
    """Each cluster's Σ ω F F' under the usual working weights; None if there are none."""
    if plane.usual_weight is None:
        return None
    rows = layout.remaining.among(layout.rows) if layout.remaining else layout.rows

    def sides(block: Block) -> tuple[list[Value], list[Value]]:
        assert plane.usual_weight is not None
        weight = block.keep(weighted(block, plane.usual_weight(block)))
        traits = [1.0, *(each(block) for each in columns.moderators)]
        return [times(weight, each) for each in traits], traits

    return rows.cross(layout.clusters, sides)


def _with_own_columns(
    fit: Linearization, plane: Plane, layout: Layout, columns: PlaneColumns
) -> Batches:
    """As `_slopes`, where the planes do not span the levers. All is in the effects' own units."""
    assert layout.units is not None
    (outcomes, effects), raw = fit.estimates.shape, columns.products(layout.rows, layout.clusters)
    scores = sums(layout.rows, [layout.clusters], fit.scores).reshape(outcomes, effects, -1)
    on_basis = slopes_over_time(layout, layout.units, columns, raw, scored=fit)
    influence = plane.influence
    of_outcomes = [
        replace(x, scores=own.T, slopes=x.slopes @ influence.T, to_slopes=influence @ x.to_slopes)
        for x, own in zip(on_basis, scores, strict=True)
    ]
    yield slice(None), raw[:, :1, :1] / raw[:, 0, 0].sum() * np.eye(effects), of_outcomes


def _for_planes(fit: Linearization, layout: Layout) -> Layout:
    """The layout with the weights and the periods that the planes are fitted with."""
    rows, units = layout.rows, layout.units
    if layout.remaining:
        rows = layout.remaining.among(rows)
    if fit.working_weight:
        rows = rows.reweighted(fit.working_weight)
    if units and not units.is_panel and fit.levers.shape[1] > 1:
        units = replace(units, periods=None)
    return replace(layout, rows=rows, units=units)


def _has_planes(layout: Layout, columns: PlaneColumns) -> bool:
    """Whether any cluster can have a plane that leaves a residual, at a bearable cost."""
    most_rows, units = layout.cells.rows.sum(axis=0).max(), layout.units
    if layout.assignment == "clusters" or most_rows <= 1 + columns.n_assigned:
        return False
    width = 1 + len(columns.moderators) + columns.n_assigned
    groups = units.groups if units and not units.periods else layout.clusters
    return width == 2 or width <= MOST_WIDTH and groups.size * width**2 <= _MOST_VALUES


def _slopes(
    plane: Plane,
    layout: Layout,
    columns: PlaneColumns,
    sizes: Array | None,
    reusable: dict[str, Any],
) -> Batches:
    """Each outcome's slopes, from Σ ω P [P, Û]' by cluster, and by unit where units keep their arm.

    They come some clusters at a time, since each needs a dozen matrices as wide as its plane.
    """
    units, size, reusable = layout.units, layout.clusters.size, reusable if plane.is_bare else {}
    if units and not units.periods:
        of_units = columns.products(layout.rows, units.groups)
        of_clusters = layout.by_cluster(of_units)
    else:
        of_units, of_clusters = None, columns.products(layout.rows, layout.clusters)
    total, sizes = of_clusters.sum(axis=0), of_clusters if sizes is None else sizes
    usual_of = partial(
        usual_spread, total=sizes.sum(axis=0), assigned=plane.assigned, influence=plane.influence
    )
    has_traits = has_cluster_traits(of_clusters, plane.assigned)
    if units and units.periods:
        usual = usual_of(sizes)
        directions = present_directions(usual) if has_traits else None
        yield slice(None), usual, slopes_over_time(layout, units, columns, of_clusters, directions)
        return
    step = size
    if columns.n_assigned > 1:
        step = max(layout.rows.affordable_values // of_clusters[0].size, 1)
    for start in range(0, size, step):
        some = slice(start, min(start + step, size))
        usual = usual_of(sizes[some])
        directions = present_directions(usual) if has_traits else None
        planes = Planes(of_clusters[some], columns.n_assigned, total[0, 0], directions=directions)
        if units and of_units is not None:
            cluster_of = units.cell % size - start
            inside = (cluster_of >= 0) & (cluster_of < step) if step < size else slice(None)
            yield some, usual, slopes_by_unit(of_units[inside], cluster_of[inside], planes)
            continue
        if step < size or "noise" not in reusable:
            rows, clusters = layout.rows.within(layout.clusters, some.start, some.stop)
            reusable["noise"] = noise_by_row(rows, clusters, columns, planes)
        *noises, alone = reusable["noise"].swapaxes(0, 1)
        slopes = [planes.slopes(x, noise, alone[:, 0, 0]) for x, noise in enumerate(noises)]
        yield some, usual, slopes
