"""Run the checks on one glimpse of the frame."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import replace

import numpy as np

from ..._core.arrays import Array
from ..._frames.columns.terms import columns_of
from ..._frames.columns.variables import Variables
from ..._frames.crossing import clustering_by
from ..._frames.description import Description
from ..._frames.sample import Sample
from ..._spec.scanner import quoted_name
from .across import above_clusters, across_clusters
from .duplicates import duplicate_notes
from .findings import Finding, Findings, coarsest
from .glimpse import Glimpse, take_glimpse
from .partition import Partition
from .recurring import recurring_notes
from .treatment import Treatment
from .within import in_a_panel, panel_time, within_clusters


def check_design(sample: Sample, sizes: Array, spread: Array) -> tuple[Findings, list[str]]:
    """The level of assignment that the data suggest, and warnings about the rows.

    `sizes` has each cluster's rows, and `spread` its variance of the treatment.
    """
    about, source, units = sample.about, sample.source, sample.problem.units
    assert source is not None
    glimpse, terms = take_glimpse(source, sample.problem, sizes, spread), source.variables.terms
    if units:
        glimpse = _without_time(glimpse, source.assigned_factors)
    outcome = columns_of(terms.outcomes)
    found = Findings()
    if about.assigned_to != "rows" and not about.second:
        found = _find(glimpse, about, outcome)
        found = _against(found, glimpse, about) if about.is_stated else found
    if found.level and found.level.kind != "above":
        unit = _unit(found.level.column, glimpse, about, source.variables)
        found = replace(found, level=replace(found.level, unit=unit))
    used = outcome | columns_of([*terms.variables, *terms.factor_variables])
    warnings = duplicate_notes(glimpse, outcome, used)
    if units and units.ids is not None:
        warnings += recurring_notes(glimpse, about)
    return found, warnings


def _find(glimpse: Glimpse, about: Description, outcome: Container[str]) -> Findings:
    """The coarsest level that there is evidence of, and any that cuts across the clusters."""
    columns = sorted(
        (each for each in glimpse.columns if each.name not in outcome and len(each.levels) > 1),
        key=lambda each: (not each.is_time, not each.is_factor, each.name),
    )
    absorbed = [each.groups for each in columns if each.is_factor and not each.is_own]
    absorbed += [glimpse.clusters] * about.fixed_effects
    assigned = ((name, values) for name, values in glimpse.assigned.items() if np.ptp(values))
    treatments = [Treatment(glimpse, *each, columns) for each in assigned]
    level = coarsest(each for x in treatments for each in _levels(x, about.cluster))
    if level and level.kind == "above":
        return Findings(level)
    across = (across_clusters(x, about.cluster, absorbed) for x in treatments)
    return Findings(level, coarsest(filter(None, across)))


def _levels(x: Treatment, cluster: str) -> Iterator[Finding]:
    if not x.varies_within:
        yield from above_clusters(x, None, cluster)
        if x.clusters.pairs:
            yield Finding("clusters", "", f"{x.name} is constant within each {cluster}.")
    elif panel := panel_time(x):
        yield from above_clusters(x, panel[0], cluster)
        yield in_a_panel(x, *panel, cluster)
    elif not x.is_product:  # its own factors make groups of it, and each of them is checked
        yield from within_clusters(x, cluster)


def _unit(name: str, glimpse: Glimpse, about: Description, variables: Variables) -> str:
    """How `assigned_to` takes a column's groups. Alone, it refuses ids of which a few recur."""
    if not name or variables.table.names.all.count(name) > 1:
        return about.cluster_spelling
    column = next(each for each in glimpse.columns if each.name == name)
    codes = column.codes[column.cells.example]
    codes = codes[codes >= 0]
    recurring = (np.bincount(codes) > 1)[codes].mean()
    is_accepted = recurring >= 0.5 or not recurring
    if not recurring and glimpse.rate < 1:
        way = clustering_by(variables, name)
        is_accepted = variables.rows.homes(way.groups, variables.clusters)[1] is not None
    return f"{about.cluster_spelling}^" * (not is_accepted) + quoted_name(name)


def _without_time(glimpse: Glimpse, factors: Container[str]) -> Glimpse:
    """In year × treat, the year is the same in all units. That is no sign against them."""
    times = [each.groups for each in glimpse.columns if each.is_time]

    def is_time(values: Array) -> bool:
        return any(each.lies_within(Partition.of(values)) for each in times)

    kept = {name: x for name, x in glimpse.assigned.items() if not (name in factors and is_time(x))}
    return replace(glimpse, assigned=kept)


def _against(found: Findings, glimpse: Glimpse, about: Description) -> Findings:
    """Those that are coarser than the level that was stated, or that plainly cut across it."""
    level, across = found.level, found.across
    if level and level.kind != "above":
        is_coarser = about.level != "clusters" and level.groups < 0.75 * glimpse.units.size
        level = level if is_coarser else None
    if across and not (across.fixes or across.column == about.assigned_to):
        across = None
    return Findings(level, across)
