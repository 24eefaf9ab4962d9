"""Run the checks on one glimpse of the frame."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace

from ..._core.arrays import Array
from ..._frames.columns.terms import columns_of
from ..._frames.sample import Sample
from .duplicates import duplicate_notes
from .glimpse import Glimpse, Partition, take_glimpse
from .recurring import recurring_notes
from .signs import Finding, find


def check_design(sample: Sample, sizes: Array, spread: Array) -> tuple[Finding | None, list[str]]:
    """The level of assignment that the data suggest, and warnings about the rows.

    `sizes` has each cluster's rows, and `spread` its variance of the treatment.
    """
    about, source, units = sample.about, sample.source, sample.problem.units
    assert source is not None
    glimpse, terms = take_glimpse(source, sample.problem, sizes, spread), source.variables.terms
    if units:
        glimpse = _without_time(glimpse, source.assigned_factors)
    outcome = columns_of(terms.outcomes)
    finding = None if about.assigned_to == "rows" else find(glimpse, about.cluster, outcome)
    if finding and about.assigned_to and not _contradicts(finding, glimpse, about.level):
        finding = None
    used = outcome | columns_of([*terms.variables, *terms.factor_variables])
    warnings = duplicate_notes(glimpse, outcome, used)
    if units and units.ids is not None:
        warnings += recurring_notes(glimpse, about)
    return finding, warnings


def _without_time(glimpse: Glimpse, factors: Container[str]) -> Glimpse:
    """In year × treat, the year is the same in all units. That is no sign against them."""
    times = [each.groups for each in glimpse.columns if each.is_time]

    def is_time(values: Array) -> bool:
        return any((each * Partition.of(values)).size == each.size for each in times)

    kept = {name: x for name, x in glimpse.assigned.items() if not (name in factors and is_time(x))}
    return replace(glimpse, assigned=kept)


def _contradicts(finding: Finding, glimpse: Glimpse, level: str) -> bool:
    """Whether the level that was found is coarser than the one that was stated."""
    if finding.kind == "above" or level == "clusters":
        return finding.kind == "above"
    return finding.groups < 0.75 * glimpse.units.size
