"""What the level of assignment, stated or found, means for the standard errors."""

from ..check.findings import Finding
from ..view import View


def finding_of(view: View) -> Finding | None:
    """What the check found, where the user has said nothing of the design."""
    analysis = view.analysis
    finding = None if analysis.description.is_stated else analysis.findings.of(view.fit_name)
    is_within = finding and finding.kind not in ("above", "across")
    return None if is_within and analysis.design.clustering == "clustered" else finding


def resting_on_one_cluster(view: View) -> View | None:
    """The clustering in which one cluster is a whole side of the comparison, if there is one."""
    return next(filter(_rests_on_one, deciding_ways(view)), None)


def deciding_ways(view: View) -> list[View]:
    """The clusterings that the answer cannot do without.

    Beside another clustering, one period may be a whole side of the comparison.
    """
    ways, setting = view.ways, view.fitted.setting
    is_time = setting.by_period, setting.second and setting.second.by_period
    counted = [way for way, dated in zip(ways, is_time, strict=False) if not dated]
    if view.description.is_crossed:
        counted.append(ways[1])
    return counted or ways


def _rests_on_one(view: View) -> bool:
    design = view.design
    if design.fewest_with_arm == 1:
        return True
    finding = finding_of(view)
    whole = view.description.assignment == "clusters" or finding and finding.kind == "clusters"
    # A cluster that is compared with all the others has 1 less its own share of the information.
    information, weight = view.information, view.design.weights
    largest = information.argmax()
    share = weight[largest] / weight.sum()
    return bool(whole and share <= 0.5 and information[largest] > 0.97 * (1 - share))


def cluster_names(view: View, method: str) -> str:
    """The column that a method's standard error is clustered by, or both joined by +."""
    ways = view.ways if method == "twoway_max" else [view]
    return " + ".join(each.description.cluster for each in ways)
