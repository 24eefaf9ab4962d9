"""Groups that cut across the clusters or lie above them, and the same sample clustered by those."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._core.rows.interface import Column, Groups, Rows, Stored, common_code
from .._spec.terms import Variable
from .columns.fixed_effects import fixed_effects
from .columns.terms import columns_of
from .columns.variables import Categories, Clustering, Variables
from .named import of_columns
from .periods import possible_periods
from .sample import Sample
from .units import moments_by, squares_about_means

# If fewer of the rows than this are in groups that span clusters, those groups look like slips.
_FEWEST_SPANNING = 0.2
_MOST_CELLS = 10_000_000


def clusters_at_a_glance(variables: Variables, groups: Groups) -> np.ndarray | None:
    """Each group's cluster, if each has one. An engine is not asked, since that takes a scan."""
    in_memory = variables.backend.in_memory
    return variables.rows.nesting(groups, variables.clusters)[1] if in_memory else None


def is_crossing(
    variables: Variables,
    groups: Groups,
    assigned: Sequence[Column],
    as_factor: Callable[[Variable], Groups] | None = None,
) -> bool:
    """Whether the groups hold whole clusters, or fix the treatment alike in several clusters.

    They may fix it together with a period: a factor, or with `as_factor` a whole number too. Any
    other groups lie within the clusters, even if their ids start afresh in each.
    """
    rows, clusters = variables.rows, variables.clusters
    if clusters_at_a_glance(variables, groups) is not None:
        return False
    is_above, (spanning, fixed) = rows.together(
        lambda: 1 < groups.size < clusters.size and rows.nesting(clusters, groups)[1] is not None,
        lambda: _spanning_and_fixed(rows, groups, clusters, assigned),
    )
    if is_above or spanning < _FEWEST_SPANNING or fixed.any():
        return bool(is_above or spanning >= _FEWEST_SPANNING and fixed.any())
    for periods in possible_periods(variables, as_factor):
        if groups.size * periods.size <= _MOST_CELLS:
            cells = variables.backend.paired(groups, periods)
            spanning, fixed = _spanning_and_fixed(rows, cells, clusters, assigned)
            fixed &= spanning >= _FEWEST_SPANNING
            if fixed.any():
                fixed &= ~_spanning_and_fixed(rows, periods, clusters, assigned)[1]
            if fixed.any():
                return True
    return False


def _spanning_and_fixed(
    rows: Rows, groups: Groups, clusters: Groups, columns: Sequence[Column]
) -> tuple[float, np.ndarray]:
    """The share of the rows whose group is in several clusters, and which columns it fixes."""
    moments = moments_by(rows, groups, [Stored(clusters.codes), *columns])
    count = moments["rows"]
    _, is_in_one = common_code(count, moments["total"], moments["squares"])
    return float(count[~is_in_one].sum() / count.sum()), squares_about_means(moments)[1:] == 0


def clustering_by(variables: Variables, column: str) -> Clustering:
    """The clustering by a column. No row is dropped: those that lack a value make one group."""
    groups, labels = variables.backend.groups_of(variables.backend.column(column))
    if groups.size > len(labels):
        labels = labels.astype(object).insert(len(labels), "missing")
    return Clustering(of_columns([column]), groups, labels)


def clustered_by(sample: Sample, way: Clustering, *, fixed_effects_too: bool) -> Sample:
    """The same regression, as if whole groups of that way had been assigned.

    `fixed_effects_too` says whether it is the one with the first clusters' fixed effects.
    """
    description, source = sample.description, sample.source
    variables, terms, first = source.variables, source.variables.terms, source.variables.ways[0]
    factors, parts = dict(variables.factors), dict(terms.factors)
    if fixed_effects_too and (terms.cluster_factor or not description.fixed_effects):
        first_name = terms.cluster_factor or description.cluster
        own = {first_name: Categories.of(first.groups, first.labels)}
        factors = own | factors
    names = (name for name in parts if columns_of(parts[name]) == set(way.named.columns))
    if (name := next(names, None)) is not None:
        del factors[name], parts[name]
    terms = replace(terms, factors=parts, cluster_factor=name)
    variables = replace(
        variables, terms=terms, factors=factors, ways=(way,), blocks=None, strata=None
    )
    effects = fixed_effects(variables, source.regressors.large_factors, variables.backend.size)
    description = replace(
        description,
        cluster=way.named.name,
        labels=way.labels,
        cluster_factor=name,
        assignment="clusters",
        assigned_to=way.named.name,
        second=None,
        blocks=None,
        strata=None,
        spellings={**description.spellings, "cluster": str(way.named)},
    )
    return replace(source, variables=variables, fixed_effects=effects).sample(description, None)
