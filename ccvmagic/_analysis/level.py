"""What the level of assignment, stated or found, means for the standard errors."""

from __future__ import annotations

from .._spec.scanner import quoted_name
from .check.signs import Finding
from .view import View


def finding_of(view: View) -> Finding | None:
    """What the check found, where the user has said nothing of the design."""
    analysis = view.analysis
    finding = None if analysis.about.assigned_to else analysis.finding
    is_obvious = analysis.design.assignment == "clustered" and finding and finding.kind != "above"
    return None if is_obvious else finding


def not_applying(view: View) -> tuple[str, ...]:
    """The methods that assume a finer level of assignment than the design has."""
    about, finding = view.analysis.about, finding_of(view)
    if finding:
        return tuple(each for each in view.methods if each != "cluster" or finding.kind == "above")
    by_row = about.level == "rows" and view.analysis.design.assignment != "clustered"
    return () if by_row else ("robust",)


def settling(view: View, finding: Finding) -> str:
    """The option that states the design which was found."""
    if finding.kind == "above":
        return f"`cluster = {quoted_name(finding.column)}`"
    unit = quoted_name(finding.column) if finding.column else view.analysis.about.cluster_spelling
    return f"`assigned_to = {unit}`"


def rests_on_one_cluster(view: View) -> bool:
    design = view.analysis.design
    if design.fewest_with_arm == 1:
        return True
    finding = finding_of(view)
    whole = view.analysis.about.level == "clusters" or finding and finding.kind == "clusters"
    # A cluster that is compared with all the others has 1 less its own share of the information.
    information, weight = view.information, view.model.regression.weight.sum(axis=0)
    largest = information.argmax()
    share = weight[largest] / weight.sum()
    return bool(whole and share <= 0.5 and information[largest] > 0.97 * (1 - share))
