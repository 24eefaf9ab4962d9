"""Codes that start afresh in each state, given as clusters as if they were unique."""

from ..._frames.description import Description
from .partition import Partition
from .subsample import Subsample


def recurring_notes(subsample: Subsample, description: Description) -> list[str]:
    """The warnings about units whose ids recur across the clusters.

    Classes that are numbered within schools recur too. But a class has one treatment, or one in
    each period.
    """

    def fixes_treatment(groups: Partition) -> bool:
        return any(groups.lies_within(Partition.of(each)) for each in assigned)

    units, assigned = subsample.units, subsample.assigned.values()
    times = (x for x in subsample.columns if x.is_time or x.is_factor and not x.is_own)
    if fixes_treatment(units) or any(fixes_treatment(units * each.groups) for each in times):
        return []
    cluster, unit = description.cluster_spelling, description.spellings.get("assigned_to")
    if not unit or "cluster" not in description.spellings:
        return []
    return [
        f"The same values of {unit} occur in several clusters, and the treatment varies within "
        f"them with no column of periods to explain it. If the codes of {cluster} start afresh in "
        f"each {unit}, then each cluster here pools unrelated groups. In that case write "
        f"`cluster = {unit}^{cluster}` with no `assigned_to`. If the call is right as it is, write "
        f"`assigned_to = {cluster}^{unit}`."
    ]
