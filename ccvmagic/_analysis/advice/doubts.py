"""What casts doubt on some of the standard errors. `notes` makes each a warning or a note."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.variance.two_way import rests_on_one_period
from ..._messages.errors import counted
from ..methods import METHODS
from ..view import View
from . import reasons

_FEW_CLUSTERS = 20
_FEW_WITH_ARM = 10
_SMALL_ARM = 50
_SMALL_BOOTSTRAP_ARM = 10
_LARGE_BOOTSTRAP_ERROR = 0.05
_LARGE_SPLIT_ERROR = 0.1
_CLUSTERED = frozenset(METHODS) - {"robust", "unit"}


@dataclass(frozen=True)
class Doubt:
    text: str
    methods: Collection[str]
    remark: str = ""  # a few words, to stand beside the rows of those methods
    is_missing: bool = False  # whether it says why they are NaN


def doubts(view: View) -> list[Doubt]:
    if view.components.fits_exactly.all() or not view.description.has_clusters:
        return []
    return [*_undefined(view), *_each_way(view), *_small_clusters(view), *_monte_carlo(view)]


def _undefined(view: View) -> Iterator[Doubt]:
    value, split = view.variances.value, view.components.splits
    if np.isnan(value["cluster"]):
        yield Doubt(reasons.zero_cluster_variance(view), ["cluster"], "its variance is zero", True)
    if value["cluster"] < 0:
        yield Doubt(
            "The usual two-way standard error is missing, because its variance is negative. That "
            "variance is a sum of two terms less a third, so it can fall below zero by chance.",
            ["cluster"],
            "its variance is negative",
            is_missing=True,
        )
    if np.isnan(value["robust"]):
        yield Doubt(reasons.NO_ROBUST_VARIANCE, ["robust"], "too few observations", True)
    if split is not None and not len(split.first_terms):
        yield Doubt(
            "The paper's CCV is undefined unless q = 0. It splits the sample, and no split left "
            "both treated and untreated observations in the first half.",
            ["ccv"],
            "too small a sample to split",
            is_missing=True,
        )
    elif split is not None and view.variances.at_one["ccv"] < 0 and view.q > 0:
        yield Doubt(
            f"The paper's CCV is {'missing' if value['ccv'] < 0 else 'too small'}, because its "
            "variance at q = 1 is negative. Sample splitting can cause that in small samples.",
            ["ccv"],
            "unreliable: negative variance",
            is_missing=value["ccv"] < 0,
        )
    if view.pending or not view.has_bootstrap:
        return
    if lost := view.options.reps - len(view.draws):
        text = f"TSCB leaves out {counted(lost, 'draw')} in which the treatment did not vary."
        yield Doubt(text, ["tscb"], f"{counted(lost, 'bootstrap draw')} left out")
    elif np.isnan(view.variance("tscb")):
        yield Doubt(
            "TSCB is undefined, because every draw is the same. Within each cluster, the outcome "
            "varies neither among the treated nor among the untreated.",
            ["tscb"],
            "all bootstrap draws are equal",
            is_missing=True,
        )


def _each_way(view: View) -> Iterator[Doubt]:
    description, ways, setting = view.description, view.ways, view.fitted.setting
    for way, own in zip(ways, (setting, setting.second), strict=False):
        name = way.description.cluster
        if description.is_crossed and way is view and view.q == 1:  # the answer does not use these
            continue
        if own and rests_on_one_period(way.components, own).any() and not description.is_crossed:
            yield Doubt(
                f"This effect rests on one or two values of {name}, so clustering by {name} "
                f"cannot allow for shocks that differ from one {name} to the next.",
                _CLUSTERED,
            )
        else:
            yield from _few_clusters(way)
    if description.second and description.is_crossed and ways[1].design.clusters < _FEW_CLUSTERS:
        a, b = description.cluster_spelling, description.second.spelling
        yield Doubt(
            f"Each value of {b} is taken to be one group, in whichever {a} it occurs. If each {a} "
            f"drew its own groups and numbered them afterwards, write `assigned_to = {a}^{b}`.",
            METHODS,
        )


def _few_clusters(view: View) -> Iterator[Doubt]:
    design, description = view.design, view.description
    clusters = design.clusters - design.emptied
    # With all blocks in the sample, a block that bears a plane is judged by its own units.
    splitfree, methods = view.components.splitfree, _CLUSTERED
    if description.blocks and view.q == 1 and splitfree and not splitfree.whole.any():
        methods -= {"ccv_splitfree"} if description.assignment != "clusters" else set()
    if clusters < _FEW_CLUSTERS:
        yield Doubt(
            f"With only {clusters} clusters ({description.cluster}), any standard error that "
            "allows for clustering is imprecise.",
            methods,
            "imprecise: few clusters",
        )
    elif design.effective_clusters < min(_FEW_CLUSTERS, clusters / 2):
        yield Doubt(
            f"The {clusters:,} clusters ({description.cluster}) are so unequal that they count as "
            f"about {design.effective_clusters:.0f}: one has {design.largest_share:.0%} of the "
            f"{'weight' if description.weights else 'observations'}. Any standard error that "
            "allows for clustering is then imprecise.",
            methods,
            "imprecise: unequal clusters",
        )
    if design.fewest_with_arm < min(_FEW_WITH_ARM, clusters / 2):
        is_treated = not design.has_arms or (design.means != 0).sum() <= clusters / 2
        is_sum = np.count_nonzero(view.effect.weights) > 1
        yield Doubt(
            f"{'For one of the effects in this sum, only' if is_sum else 'Only'} "
            f"{counted(design.fewest_with_arm, 'cluster')} ({description.cluster}) had any "
            f"{'treated' if is_treated else 'untreated'} observations, so the standard error may "
            f"be too small. To check the p-value, {reasons.use_placebo(view)}.",
            METHODS,
        )


def _small_clusters(view: View) -> Iterator[Doubt]:
    design, at_one = view.design, view.variances.at_one
    if not len(design.smaller_arms) or view.lacks_paper or "ccv" not in at_one:
        return
    noun = "assigned group" if view.description.assignment == "units" else "observation"
    small = np.mean(design.smaller_arms < _SMALL_ARM)
    inflated = at_one["ccv"] > 1.1**2 * at_one.get("ccv_splitfree", np.inf)
    if view.components.splits and view.q > 0 and small > 0.1 and inflated and design.has_arms:
        yield Doubt(
            f"The paper's CCV is too large here: {small:.0%} of the clusters have under "
            f"{_SMALL_ARM} treated or under {_SMALL_ARM} untreated {noun}s. The standard error to "
            "report is not affected.",
            ["ccv"],
            "too large: small clusters",
        )
    if design.typical_arm < _SMALL_BOOTSTRAP_ARM and view.has_bootstrap:
        size = round(design.typical_arm)
        yield Doubt(
            f"TSCB may be too large or too small: a typical cluster has only {size} treated, or "
            f"only {counted(size, f'untreated {noun}')}.",
            ["tscb"],
            "unreliable: small clusters",
        )
    elif view.q < 1 and view.variance("tscb") > 1.1**2 * view.variance("cluster") and small > 0.1:
        yield Doubt(
            "TSCB is too large here. With small clusters and q under 1, it counts the noise "
            "within clusters twice.",
            ["tscb"],
            "too large: small clusters",
        )


def _monte_carlo(view: View) -> Iterator[Doubt]:
    options = view.options
    if view.variance("tscb") > 0:
        error = (2 * (len(view.draws) - 1)) ** -0.5
        yield from _seed_matters(view, "tscb", error, _LARGE_BOOTSTRAP_ERROR, "reps")
    split, variance = view.components.splits, view.variance("ccv")
    if split is None or not variance > 0 or options.split is not None or view.q == 0:
        return
    if len(split.first_terms) == 1:
        text = "The paper's CCV rests on one random split, so it depends on the seed."
        yield Doubt(f"{text} Raise `splits`.", ["ccv"], "depends on the seed")
    else:
        squared_multiple = sum(each**2 for each in view.effect.weights)
        error = view.q * squared_multiple * split.monte_carlo_error / (2 * variance)
        yield from _seed_matters(view, "ccv", error, _LARGE_SPLIT_ERROR, "splits")


def _seed_matters(
    view: View, method: str, error: float, large: float, option: str
) -> Iterator[Doubt]:
    half_width = view.half_width(method)
    decides = abs(abs(view.estimate) - half_width) < 2 * error * half_width
    if decides or error > large:
        stake = ", enough to decide whether its interval includes zero" if decides else ""
        yield Doubt(
            f"Another seed would move {view.method(method).label} by about {error:.0%}{stake}. "
            f"Raise `{option}` above {getattr(view.options, option):,}.",
            [method],
            "depends on the seed",
        )
