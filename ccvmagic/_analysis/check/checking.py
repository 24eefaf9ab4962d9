"""Run the checks on one subsample of the frame."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ..._core.arrays import Array
from ..._frames.columns.instruments import grouping_instruments
from ..._frames.columns.terms import columns_in_use, columns_of
from ..._frames.columns.variables import Variables
from ..._frames.crossing import clustering_by
from ..._frames.description import Description
from ..._frames.sample import Sample
from ..._spec.scanner import quoted_name
from .across import above_clusters, across_clusters
from .duplicates import duplicate_notes
from .findings import Finding, Findings, coarsest
from .partition import Partition
from .recurring import recurring_notes
from .subsample import Subsample, take_subsample
from .treatment import RankedTreatment
from .within import in_a_panel, panel_time, within_clusters

# Samples whose counts differ by less than this share have the same design.
_ALIKE = 0.2


def check_design(sample: Sample, sizes: Array, spread: Array) -> tuple[Findings, list[str]]:
    """The level of assignment that the data suggest, and warnings about the rows.

    `sizes` has each cluster's rows, and `spread` its variance of the treatment.
    """
    description, source, units = sample.description, sample.source, sample.problem.units
    subsample, terms = take_subsample(source, sample.problem, sizes, spread), source.variables.terms
    if units:
        subsample = _without_time(subsample, source.assigned_factors)
    outcome = columns_of(terms.outcomes)
    findings = Findings()
    if description.assigned_to != "rows" and not description.second:
        blocks = source.variables.blocks  # their shares treated may differ by design
        ignored = {*outcome, *(blocks.named.columns if blocks else ())}
        if description.is_stated or source.regressors.is_jackknifed:
            # The cases of one judge share their instrument, though each was assigned alone.
            ignored |= columns_of(grouping_instruments(terms, source.variables.read))
        findings = _find(subsample, description, ignored)
        findings = _against(findings, subsample, description) if description.is_stated else findings
    if findings.nested and findings.nested.kind != "above":
        unit = _unit(findings.nested.column, subsample, description, source.variables)
        findings = replace(findings, nested=replace(findings.nested, unit=unit))
    if description.adopters and not description.is_stated:
        findings = replace(findings, nested=_adopting(findings.nested, description))
    used = outcome | columns_in_use([*terms.variables, *terms.factor_variables])
    warnings = duplicate_notes(subsample, outcome, used, source.variables.ways[0].named.columns)
    if units and units.ids is not None:
        warnings += recurring_notes(subsample, description)
    return findings, warnings


class Checks:
    """The checks of a table of many outcomes, whose samples have much the same rows.

    Each check reads all the frame's columns, so one for each sample would take time in proportion
    to the square of their number.
    """

    def __init__(self) -> None:
        self._known: list[tuple[Array, tuple[Findings, list[str]]]] = []

    def check(self, sample: Sample, sizes: Array, spread: Array) -> tuple[Findings, list[str]]:
        """What `check_design` gives, or gave for an earlier sample with like clusters."""
        for earlier, outcome in self._known:
            if np.allclose(_shape(sizes, spread), earlier, rtol=_ALIKE, atol=0):
                return outcome
        outcome = check_design(sample, sizes, spread)
        self._known.append((_shape(sizes, spread), outcome))
        return outcome


def _shape(sizes: Array, spread: Array) -> Array:
    """The numbers of rows, of clusters, and of those in which the treatment varies."""
    return np.array([sizes.sum(), len(sizes), np.count_nonzero(spread) + 0.5])


def _find(subsample: Subsample, description: Description, outcome: Container[str]) -> Findings:
    """The coarsest level that there is evidence of, and any that cuts across the clusters."""
    columns = sorted(
        (each for each in subsample.columns if each.name not in outcome and len(each.levels) > 1),
        key=lambda each: (not each.is_time, not each.is_factor, each.name),
    )
    absorbed = [each.groups for each in columns if each.is_factor and not each.is_own]
    if description.fixed_effects:
        absorbed.append(subsample.clusters)
    assigned = ((name, values) for name, values in subsample.assigned.items() if np.ptp(values))
    treatments = [RankedTreatment(subsample, *each, columns) for each in assigned]
    levels = (_levels(each, description.cluster, treatments) for each in treatments)
    level = coarsest(finding for each in levels for finding in each)
    if level and level.kind == "above":
        return Findings(level)
    across = (across_clusters(x, description.cluster, absorbed, treatments) for x in treatments)
    return Findings(level, coarsest(filter(None, across)))


def _levels(
    x: RankedTreatment, cluster: str, treatments: Sequence[RankedTreatment]
) -> Iterator[Finding]:
    if not x.varies_within:
        yield from above_clusters(x, None, cluster, treatments)
        if x.clusters.pairs:
            evidence = f"{x.name} is constant within each {cluster}."
            yield Finding("clusters", "", evidence, fixes=True)
    elif panel := panel_time(x):
        yield from above_clusters(x, panel[0], cluster, treatments)
        yield in_a_panel(x, *panel, cluster)
    elif not x.is_product:  # its own factors make groups of it, and each of them is checked
        yield from within_clusters(x, cluster)


def _adopting(finding: Finding | None, description: Description) -> Finding | None:
    """The panel's own units, which need no evidence, unless larger groups seem to adopt."""
    adopters = description.adopters
    assert adopters is not None
    if finding and (
        finding.kind == "above" or finding.kind == "people" and finding.is_id and adopters.name
    ):
        return finding
    evidence = f"Each {adopters.name or description.cluster} that adopts the treatment keeps it."
    kind: Literal["people", "clusters"] = "people" if adopters.name else "clusters"
    return Finding(kind, adopters.name, evidence, 0, adopters.time, True, unit=adopters.spelling)


def _unit(name: str, subsample: Subsample, description: Description, variables: Variables) -> str:
    """How `assigned_to` takes a column's groups. Alone, it refuses ids of which a few recur."""
    if not name or variables.backend.names.all.count(name) > 1:
        return description.cluster_spelling
    column = next(each for each in subsample.columns if each.name == name)
    codes = column.codes[column.cells.example]
    codes = codes[codes >= 0]
    recurring = (np.bincount(codes) > 1)[codes].mean()
    is_accepted = recurring >= 0.5 or not recurring
    if not recurring and subsample.rate < 1:
        way = clustering_by(variables, name)
        is_accepted = variables.rows.nesting(way.groups, variables.clusters)[1] is not None
    column_name = quoted_name(name)
    return column_name if is_accepted else f"{description.cluster_spelling}^{column_name}"


def _without_time(subsample: Subsample, factors: Container[str]) -> Subsample:
    """The subsample, less factors such as year in year × treat, which all units share."""
    times = [each.groups for each in subsample.columns if each.is_time]

    def is_time(values: Array) -> bool:
        return any(each.lies_within(Partition.of(values)) for each in times)

    assigned = subsample.assigned.items()
    kept = {name: x for name, x in assigned if not (name in factors and is_time(x))}
    return replace(subsample, assigned=kept)


def _against(findings: Findings, subsample: Subsample, description: Description) -> Findings:
    """The findings that are coarser than the stated level, or that plainly cut across it."""
    level, across = findings.nested, findings.across
    if level and level.kind != "above":
        has_fewer = level.groups < 0.75 * subsample.units.size
        is_coarser = description.assignment != "clusters" and has_fewer
        level = level if is_coarser else None
    if across and not (across.fixes or across.column == description.assigned_to):
        across = None
    return Findings(level, across)
