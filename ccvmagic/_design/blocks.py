"""The blocks within which treatment was randomised: how they lie, and what is amiss in them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core.arrays import Array
from .._core.layout import Layout, regrouped
from .._core.problem import Units
from .._core.rows.interface import Groups, sums
from .._core.rows.totals import Totals
from .._frames.columns.variables import Clustering
from .._frames.periods import periods_of
from .._frames.sample import Sample, treatment_columns
from .._frames.units import moments_by, squares_about_means, squares_within
from .._messages.errors import OptionError


@dataclass(frozen=True)
class Blocks:
    way: Clustering
    of_cluster: Array | None  # each cluster's block, if each lies in one
    units: Array  # the number in each block
    is_one_arm: Array  # whether the treatment does not vary in each
    # The share of a 0/1 treatment's variance among units that lies between the blocks, beyond what
    # blocks of odd sizes must have.
    between: float
    layout: Layout | None  # with the blocks in place of the clusters; None if none can have a plane
    q: Array | None  # each block's, if the strata have their own

    @property
    def groups(self) -> Groups:
        return self.way.groups


def blocks_of(sample: Sample, layout: Layout) -> Blocks | None:
    if sample.is_simulated or (way := sample.source.variables.blocks) is None:
        return None
    rows, blocks, clusters = layout.rows, way.groups, layout.clusters
    members = blocks if layout.assignment == "rows" else layout.groups

    def block_of(groups: Groups) -> Array | None:
        if groups is blocks:
            return np.arange(blocks.size)
        return rows.nesting(groups, blocks)[1] if groups.size >= blocks.size else None

    moments, of_cluster, of_member = rows.together(
        partial(moments_by, rows, members, [*sample.source.assigned.values()]),
        partial(block_of, clusters),
        lambda: None if members is clusters else block_of(members),
    )
    if (of_member := of_cluster if members is clusters else of_member) is None:
        unit = sample.description.assigned_to
        raise OptionError(
            f"Some {unit} has rows in several blocks ({way.named.name}), so it cannot have been "
            "assigned within one. Correct the blocks, or name the smaller units that were "
            "assigned as `assigned_to`.",
            "assigned_within",
        )

    def by_block(values: Array) -> Array:
        return np.array([np.bincount(of_member, x, blocks.size) for x in np.atleast_2d(values)])

    (count,), total = by_block(moments["rows"]), by_block(moments.each("total"))
    squares = by_block(moments.each("squares"))
    is_one_arm = (squares - total**2 / count <= 1e-10 * squares).all(axis=0)
    units, treated = count, total
    if layout.assignment != "rows":
        units, treated = np.bincount(of_member), by_block(moments.each("total") > 0)
    if (is_one_arm | (units == 1)).all():
        raise _no_comparison(way)
    own = None
    if units.max() > 2 and layout.assignment == "rows":
        own = regrouped(layout, blocks, None, count)
    elif units.max() > 2 and (members_in := _units(sample, layout, blocks, of_member, moments)):
        own = regrouped(layout, blocks, members_in, moments["rows"])
    between = _between(units, treated[_is_binary(moments)])
    return Blocks(way, of_cluster, units, is_one_arm, between, own, _shares(layout, blocks))


def _is_binary(moments: Totals) -> Array:
    return np.asarray((moments.each("total") == moments.each("squares")).all(axis=1))


def _between(units: Array, treated: Array) -> float:
    share = treated.sum(axis=1, keepdims=True) / units.sum()
    excess = np.maximum(np.abs(treated - share * units) - 0.5, 0)
    variance = np.maximum(units.sum() * share * (1 - share), 1e-9)
    return float((excess**2 / units / variance).sum(axis=1).max(initial=0))


def _units(
    sample: Sample, layout: Layout, blocks: Groups, of_member: Array, moments: Totals
) -> Units | None:
    """The units, by block. None if they change their treatment over periods that are unknown."""
    source, variables, members = sample.source, sample.source.variables, layout.groups
    units = Units(members, of_member, is_panel=layout.units is None or layout.units.is_panel)
    if layout.units and not layout.units.periods or not squares_about_means(moments).any():
        return units
    if periods := periods_of(variables, members, [*source.assigned.values()], None):
        return replace(units, periods=variables.backend.paired(periods, blocks))
    treatment = treatment_columns(variables, source.regressors)[-1:]
    return None if squares_within(layout.rows, members, treatment).any() else units


def _shares(layout: Layout, blocks: Groups) -> Array | None:
    """Each block's q: the mean of its rows', if it lies in several strata."""
    if layout.strata is None or layout.strata.q is None:
        return None
    of_cluster = layout.strata.q[layout.strata.of_cluster]
    rows, clusters = layout.rows, layout.clusters
    count, total = sums(rows, [blocks], lambda x: [1.0, x.look_up(clusters, of_cluster)])
    return np.asarray(np.minimum(total / count, 1))


def _no_comparison(way: Clustering) -> OptionError:
    name = way.named.name
    return OptionError(
        f"No {name} holds units with different treatments, so treatment cannot have been "
        f"randomised within those. If whole groups of {name} were assigned, write "
        f"`assigned_to = {way.named}` in place of `assigned_within`.",
        "assigned_within",
    )
