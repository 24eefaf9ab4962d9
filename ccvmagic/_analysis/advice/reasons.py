"""Why a standard error is the one to report, in words. `choosing` makes the choice."""

import math

import numpy as np

from ..._core.variance.corrections import effective_clusters
from ..._messages.errors import listed
from ..._spec.scanner import quoted_name
from ..check.findings import Finding
from ..view import View

TWO_WAY = (
    "The usual two-way standard error is often too small, and its variance can even be negative. "
    "The largest of the three is safer (MacKinnon, Nielsen and Webb, 2024)."
)
SMALL_CLUSTERS = (
    "The clusters are very small and have fixed effects. Robust errors and the CCV are then too "
    "small, so clustering is the safe choice."
)
NO_EFFECTS_BY_CLUSTER = (
    "The CCV needs an estimate of each effect within each cluster, and these clusters cannot give "
    "one. Clustering is the safe choice."
)
TOO_MANY_PERIODS = (
    "The CCV must allow for each cluster's own shock in each period, and there are too many of "
    "those to compute. Clustering is the safe choice."
)
NO_SHARED_METHOD = "A table has one method, and only clustering serves all of these outcomes."
LARGER_OF_TWO = "Until you say, each effect has the larger of the two standard errors."
NO_ROBUST_VARIANCE = "There are no more observations than parameters."
# With more effective clusters than this, an estimate is no single comparison of clusters.
_MANY_SIDES = 4
_LARGER_GROUPS = "If larger groups were assigned together, cluster by those."


def suggested_design(view: View, finding: Finding) -> str:
    """The reason, for a design that the data suggest."""
    description, design = view.description, view.design
    if finding.kind == "above":
        return _larger_groups(view, finding)
    by = f"by {finding.column or description.cluster}" if finding.is_id else "to groups"
    if finding.is_proxy:
        what = "the id or a proxy" if finding.is_id else "a proxy"
        by = f"to groups, for which {finding.column} may be {what}"
    meaning = f"So treatment appears to be assigned {by}"
    if finding.kind != "across" and (finding.column or not finding.is_id):
        meaning += f". Clustering by {description.cluster} allows for that"
    is_whole = design.clustering == "clustered" or view.analysis.findings.nested
    if finding.kind == "across" and is_whole:
        otherwise = f"If it was assigned by {description.cluster}, add "
        otherwise += f"`assigned_to = {description.cluster_spelling}`."
    elif finding.kind == "clusters" and finding.fixes or description.adopters:
        otherwise = _LARGER_GROUPS
    else:
        otherwise = "If observations were assigned one by one, add `assigned_to = rows`."
    return f"{finding.evidence} {meaning}. To confirm, {stating(view, finding)}. {otherwise}"


def _larger_groups(view: View, finding: Finding) -> str:
    """The data cannot tell a region that was assigned as one from the name of a treatment arm."""
    description, column = view.description, finding.column
    return (
        f"{finding.evidence} So treatment may have been assigned by {column}. If it was, "
        f"{stating(view, finding)}. If it was assigned by {description.cluster}, and {column} only "
        f"names the treatment, add `assigned_to = {description.cluster_spelling}`."
    )


def decimals_for(error: float, steps: int = 20) -> int:
    """The decimals with which a standard error spans so many steps of the last one."""
    return max(math.ceil(math.log10(steps / error) - 1e-9), 0)


def both_clusterings(larger: View, smaller: View) -> str:
    errors = [each.std_error("cluster") for each in (larger, smaller)]
    if not errors[1] > 0:
        return ""
    digits = decimals_for(errors[0])
    a, b = (each.description.cluster for each in (larger, smaller))
    text = (
        f"The standard error is {errors[0]:.{digits}f} by {a} and {errors[1]:.{digits}f} by {b}. "
        "Until you say, we report the larger."
    )
    if math.isfinite(larger.most_dof):
        text += f" We lower its degrees of freedom so that the interval is as long as that by {b}."
    return text


def stating(view: View, finding: Finding) -> str:
    """What to do to state the design that was found."""
    description, column = view.description, quoted_name(finding.column)
    instead = " in place of `assigned_to`" if description.assigned_to else ""
    if finding.kind == "above":
        return f"write `cluster = {column}`{instead}"
    if not finding.is_id and finding.kind == "across":
        return "give the groups' id as `assigned_to`"
    if not finding.is_id:
        own = description.cluster_spelling
        return f"give the groups' id as `assigned_to`, or write `assigned_to = {own}`"
    if finding.unit:
        return f"{'write' if description.assigned_to else 'add'} `assigned_to = {finding.unit}`"
    return f"write `cluster = {description.cluster_spelling} + {column}`{instead}"


def crossed(view: View) -> str:
    a, b = (each.description.cluster for each in view.ways)
    return (
        f"Treatment was assigned by {b}, across the clusters of {a}. At q = 1 the CCV is the "
        f"standard error clustered by {b}. At a smaller q it also allows for the sampling of "
        f"clusters.{assumptions(view)}"
    )


def whole_clusters(view: View) -> str:
    description = view.description
    if description.assignment == "clusters":
        return (
            f"Treatment was assigned by {description.cluster}. Clustering by {description.cluster} "
            "is then right, whatever share of the population's clusters you sampled."
        )
    subject = "The instrument" if description.kind == "instruments" else "Treatment"
    return (
        f"{subject} is constant within each {description.cluster}, so it appears to be assigned by "
        f"{description.cluster}. {_LARGER_GROUPS}"
    )


def small_q(view: View) -> str:
    return (
        f"The sample has only a small share of the population's clusters (q = {view.q:.3g}). That "
        "is what clustered standard errors assume."
    )


def many_controls(view: View) -> str:
    return (
        f"The controls and fixed effects use {view.fitted.used_up:.0%} of the degrees of freedom, "
        "which would make the CCV too small. Clustering is the safe choice."
    )


def random_assignment(view: View) -> str:
    return (
        "The share treated differs across clusters only by chance, so there is no need to cluster."
        f"{assumptions(view)}"
    )


def within_clusters(view: View, method: str) -> str:
    """The reason for a CCV: why the standard error that ignores the clusters will not do."""
    description, start, others, other = view.description, "", "robust errors", "robust"
    if description.assignment == "units":
        start = f"Treatment was assigned by {description.assigned_to}, within clusters. "
        others, other = f"errors clustered by {description.assigned_to}", "unit"
    if view.q < 1:
        cause = f"The sample has only some of the population's clusters (q = {view.q:.3g})"
    elif view.fitted.setting.is_papers:
        cause = "The share treated differs across clusters"
    else:
        cause = "Effects may differ across clusters"
    ours = view.variance(method)
    theirs = view.variance(other)
    result = f"so {others} can be too small."
    if ours < 0.99 * theirs:
        result = f"which the CCV allows for and {others} do not."
    if ours < 0.9 * theirs:
        result += (
            " Here those are larger, as they can be when clusters differ in level or in effect."
        )
    return f"{start}{cause}, {result}{assumptions(view)}"


def assumptions(view: View) -> str:
    every = f"all the population's {view.sampled[1]} (q = 1)"
    is_known = view.description.is_stated or view.description.has_pairs
    assumed = [] if is_known else ["observations were assigned one by one"]
    if not view.q_given:
        both = ", and that ".join([*assumed, f"the sample has {every}"])
        return f" We assume that {both}. If it has only some, give their share as `q`."
    stated = f" The sample has {every}." if view.q == 1 else ""
    return stated + "".join(f" We assume that {each}." for each in assumed)


def for_the_table(needy: View, reason: str) -> str:
    which = f"{needy.effect.name} on {needy.analysis.formula.outcome}"
    return (
        "A table has one method, the most cautious that any of its effects needs. The effect of "
        f"{which} decides it. {reason}"
    )


def one_cluster(view: View) -> str:
    description, design = view.description, view.design
    fact = f"The estimate compares a single {description.cluster} with all the others"
    if design.fewest_with_arm == 1 and description.kind in ("binary", "dose"):
        if (design.means != 0).sum() == 1:
            fact = f"Only one {description.cluster} is ever treated"
        elif design.has_arms and (design.means != 1).sum() == 1:
            fact = f"Only one {description.cluster} is ever untreated"
    return f"{fact}, so no standard error is reliable. For a p-value, {use_placebo(view)}."


def use_placebo(view: View) -> str:
    """How to get randomization inference for this call."""
    if view.description.is_table:
        return "give `ccvmagic.placebo` one outcome, and name one effect as `effect`"
    return "use randomization inference: `ccvmagic.placebo` takes the same arguments"


def hidden_variance(view: View) -> str:
    """Why there is no answer, where one cluster alone determines most of the variance."""
    description = view.description
    if parts := view.analysis.lone_parts:
        return (
            f"Much of this estimate rests on a single {description.cluster}, through "
            f"{listed(parts)}. So no standard error is reliable. Leave that part out."
        )
    if description.weights:
        return (
            "A few observations decide this estimate, and the regression fits them almost "
            "exactly. So no standard error is reliable. Check whether the weights "
            f"({description.weights}) have extreme values, and trim them if so."
        )
    group = description.blocks.name if description.blocks else description.cluster
    return (
        f"Much of this estimate rests on a single {group}, "
        f"so no standard error is reliable. For a p-value, {use_placebo(view)}."
    )


def borrowing(view: View) -> str:
    """The warning on a standard error that covers a part which no residual shows."""
    cluster, rise = view.description.cluster, math.sqrt(view.borrowed) - 1
    cause = "The residuals show only a part of this estimate's variance."
    if parts := view.analysis.lone_parts:
        cause = (
            f"Of these effects, {listed(parts)} {'rests' if len(parts) == 1 else 'each rest'} on "
            f"a single {cluster}."
        )
    if view.borrowed == 1:
        return (
            f"{cause} The small-sample correction allows for that, if it is as noisy as the rest."
        )
    raised = f" That raises the standard error by {rise:.0%}." if rise >= 0.005 else ""
    return f"{cause} We take the missing variance from the other clusters.{raised}"


def zero_cluster_variance(view: View) -> str:
    if effective_clusters(view.components) > _MANY_SIDES:
        return (
            "The clustered variance is exactly zero, since every cluster gives the same estimate. "
            "That happens when the outcome does not vary in the periods that are compared."
        )
    return (
        "The clustered variance is exactly zero, as happens when the estimate rests on a single "
        "comparison of clusters."
    )


def undefined(view: View, method: str) -> str:
    """Why there is no answer, where the data cannot give what the design calls for."""
    if view.components.is_exact:
        return (
            "The regression fits every observation exactly, so no standard error is defined. Check "
            "that the outcome is not computed from the treatment or the controls."
        )
    if view.components.fits_exactly.all():
        return (
            "The regression fits exactly the observations that this effect compares, so no "
            "standard error is defined. That happens when the outcome does not vary among them."
        )
    cause = NO_ROBUST_VARIANCE if np.isnan(view.variance("robust")) else zero_cluster_variance(view)
    return (
        f"This design calls for a standard error {view.method(method).how}, and these data cannot "
        f"give one. {cause}"
    )
