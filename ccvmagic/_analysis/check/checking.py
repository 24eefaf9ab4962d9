"""Run the checks on one glimpse of the frame."""

from __future__ import annotations

from ..._core.arrays import Array
from ..._frames.columns.terms import columns_of
from ..._frames.sample import Sample
from .duplicates import duplicate_notes
from .glimpse import Glimpse, take_glimpse
from .recurring import recurring_notes
from .signs import Finding, find


def check_design(sample: Sample, sizes: Array, spread: Array) -> tuple[Finding | None, list[str]]:
    """The level of assignment that the data suggest, and warnings about the rows.

    `sizes` has each cluster's rows, and `spread` its variance of the treatment.
    """
    about, source, units = sample.about, sample.source, sample.problem.units
    assert source is not None
    glimpse, terms = take_glimpse(source, sample.problem, sizes, spread), source.variables.terms
    outcome = columns_of(terms.outcomes)
    finding = None if about.assigned_to == "rows" else find(glimpse, about.cluster, outcome)
    if finding and about.assigned_to and not _contradicts(finding, glimpse, about.level):
        finding = None
    used = outcome | columns_of([*terms.variables, *terms.factor_variables])
    warnings = duplicate_notes(glimpse, outcome, used)
    if units and units.ids is not None:
        warnings += recurring_notes(glimpse, about)
    return finding, warnings


def _contradicts(finding: Finding, glimpse: Glimpse, level: str) -> bool:
    """Whether the level that was found is coarser than the one that was stated."""
    if finding.kind == "above" or level == "clusters":
        return finding.kind == "above"
    return finding.groups < 0.75 * glimpse.units.size
