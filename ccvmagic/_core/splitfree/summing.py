"""Read the rows for the split-free CCV, at whichever level treatment was assigned."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..layout import Layout
from ..linearization import Linearization, Plane
from ..rows.interface import sums
from .formula import SplitFreeCCV, moderators_of, splitfree_ccv, splitfree_terms, usual_spread
from .period_planes import slopes_over_time
from .planes import PlaneColumns, Planes, Slopes, noise_by_row, slopes_by_unit

# With several assigned terms, every cluster enters whole beyond a plane this wide, or this many
# values in the planes of all clusters or units.
MOST_WIDTH = 64
_MOST_VALUES = 4e7


def splitfree_ccvs(
    fit: Linearization, layout: Layout, reusable: dict[str, Any]
) -> list[tuple[SplitFreeCCV, Array]]:
    """Each outcome's CCV, and its clusters' slopes, which are NaN where there is no plane."""
    (outcomes, effects), size, plane = fit.estimates.shape, layout.clusters.size, fit.plane
    if plane is not None:
        layout = _for_planes(fit, layout)
        own = replace(fit, columns=plane.columns, levers=plane.influence) if plane.columns else fit
        columns = PlaneColumns(moderators_of(plane.assigned), own)
    if plane is None or not _has_planes(layout, columns):
        whole = SplitFreeCCV.all_whole(size, effects), np.broadcast_to(np.nan, (size, effects))
        return [whole] * outcomes
    if plane.columns:
        return _with_own_columns(fit, plane, layout, columns)
    if layout.units and not layout.units.periods:
        of_units = columns.products(layout.rows, layout.units.groups)
        of_clusters = layout.by_cluster(of_units)
    else:
        of_units, of_clusters = None, columns.products(layout.rows, layout.clusters)
    total, terms, slopes = of_clusters.sum(axis=0), [], []
    batches = _slopes(layout, columns, of_clusters, of_units, reusable if plane.is_bare else {})
    for some, of_outcomes in batches:
        usual = usual_spread(of_clusters[some], total, plane.assigned, plane.influence)
        kappa = layout.kappa[some]
        terms.append([splitfree_terms(x, usual, kappa, plane.noise_left) for x in of_outcomes])
        slopes.append([np.where(x.has_slopes[:, None], x.slopes, np.nan) for x in of_outcomes])
    ccvs = (splitfree_ccv(*each).combined(fit.levers) for each in zip(*terms, strict=True))
    of_effects = (np.concatenate(each) @ fit.levers.T for each in zip(*slopes, strict=True))
    return list(zip(ccvs, of_effects, strict=True))


def _with_own_columns(
    fit: Linearization, plane: Plane, layout: Layout, columns: PlaneColumns
) -> list[tuple[SplitFreeCCV, Array]]:
    """The same where the planes do not span the levers. All is then in the effects' own units."""
    assert layout.units is not None
    (outcomes, effects), raw = fit.estimates.shape, columns.products(layout.rows, layout.clusters)
    scores = sums(layout.rows, [layout.clusters], fit.scores).reshape(outcomes, effects, -1)
    usual = raw[:, :1, :1] / raw[:, 0, 0].sum() * np.eye(effects)
    ccvs = []
    for own, each in zip(
        scores, slopes_over_time(layout, layout.units, columns, raw, fit), strict=True
    ):
        slopes, to_slopes = each.slopes @ plane.influence.T, plane.influence @ each.to_slopes
        each = replace(each, scores=own.T, slopes=slopes, to_slopes=to_slopes)
        ccv = splitfree_ccv(splitfree_terms(each, usual, layout.kappa, plane.noise_left))
        ccvs.append((ccv, np.where(each.has_slopes[:, None], slopes, np.nan)))
    return ccvs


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
    layout: Layout,
    columns: PlaneColumns,
    of_clusters: Array,
    of_units: Array | None,
    reusable: dict[str, Any],
) -> Iterator[tuple[slice, list[Slopes]]]:
    """Each outcome's slopes, from Σ ω P [P, Û]' by cluster, and by unit where units keep their arm.

    They come some clusters at a time, since each needs a dozen matrices as wide as its plane.
    """
    units, size, weight = layout.units, layout.clusters.size, of_clusters[:, 0, 0].sum()
    if units and units.periods:
        yield slice(None), slopes_over_time(layout, units, columns, of_clusters)
        return
    step = size
    if columns.n_assigned > 1:
        step = max(layout.rows.affordable_values // of_clusters[0].size, 1)
    for start in range(0, size, step):
        some = slice(start, min(start + step, size))
        planes = Planes(of_clusters[some], columns.n_assigned, weight)
        if units and of_units is not None:
            cluster_of = units.cell % size - start
            inside = (cluster_of >= 0) & (cluster_of < step) if step < size else slice(None)
            yield some, slopes_by_unit(of_units[inside], cluster_of[inside], planes)
            continue
        if step < size or "noise" not in reusable:
            rows, clusters = layout.rows.within(layout.clusters, some.start, some.stop)
            reusable["noise"] = noise_by_row(rows, clusters, columns, planes)
        *noises, alone = reusable["noise"].swapaxes(0, 1)
        yield some, [planes.slopes(x, noise, alone[:, 0, 0]) for x, noise in enumerate(noises)]
