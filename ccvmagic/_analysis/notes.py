"""A result's notes: its remarks, then the warnings, which cast doubt on a standard error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._core.variance.two_way import rests_on_one_period
from .._errors import counted
from .advice import TINY_ARM, advise
from .level import finding_of, settling
from .remarks import bootstrap_is_missed, remarks
from .strength import strength
from .table import TableView
from .view import View

_FEW_CLUSTERS = 20
_FEW_WITH_ARM = 10
_SMALL_ARM = 50
_SMALL_BOOTSTRAP_ARM = 10
_LARGE_BOOTSTRAP_ERROR = 0.05
_LARGE_SPLIT_ERROR = 0.1
_WEAK_FIRST_STAGE = 10


def notes(view: View) -> tuple[str, ...]:
    return (*remarks(view), *warnings(view))


def warnings(view: View) -> tuple[str, ...]:
    found = (
        *view.analysis.about.warnings,
        *_design(view),
        *_undefined(view),
        *_few_in_each_way(view, view.ssc),
    )
    if finding_of(view) or view.analysis.about.level == "clusters":
        return found  # the rest concerns methods that do not apply
    return (*found, *_small_clusters(view), *_monte_carlo(view))


def table_remarks(table: TableView) -> tuple[str, ...]:
    return _gathered(table, lambda view: remarks(view, of_table=True))


def table_warnings(table: TableView) -> tuple[str, ...]:
    """A table shows only the recommended standard errors, so it warns only of those."""

    def of_cell(view: View) -> Iterator[str]:
        yield from (
            *view.analysis.about.warnings,
            *_design(view),
            *_few_in_each_way(view, advise(view).answer.ssc),
        )
        if not (advice := advise(view)).is_trusted:
            yield from list(_undefined(replace(view, pending=True)))[:1] or [advice.text]

    return _gathered(table, of_cell)


def _gathered(table: TableView, of_cell: Callable[[View], Iterable[str]]) -> tuple[str, ...]:
    """Each text once. One that does not hold for every cell says for which it does."""
    cells: dict[str, list[View]] = defaultdict(list)
    for view in table.views:
        for text in of_cell(view):
            cells[text].append(view)
    found = []
    for text, views in sorted(cells.items(), key=lambda each: len(each[1]) < len(table.views)):
        own = table.only(views)
        effects = ", ".join(own.effects) * (len(own.effects) < len(table.effects))
        outcomes = ", ".join(own.by_outcome) * (len(own.by_outcome) < len(table.by_outcome))
        where = " on ".join(filter(None, (effects, outcomes)))
        found.append(f"For {where}: {text}" if where else text)
    return tuple(found)


def _design(view: View) -> Iterator[str]:
    found = strength(view)
    if found and np.isnan(found.f):
        yield "The instruments may be weak: there are too few rows to compute a first-stage F."
    elif found and found.f < _WEAK_FIRST_STAGE:
        yield (
            f"Weak instruments: the first-stage F is {found.f:.3g}, under {_WEAK_FIRST_STAGE}. "
            "The estimate may be biased, and every interval here may miss far more often than it "
            "should."
        )
    if text := level_warning(view):
        yield text


def level_warning(view: View) -> str:
    about, finding = view.analysis.about, view.analysis.findings.of(view.fixed_effects)
    if finding and about.is_stated:
        stated = about.cluster if about.second else about.assigned_to
        how = (
            "across the clusters"
            if finding.kind == "across"
            else f"at a coarser level than {stated}"
        )
        instead = " in place of `assigned_to`" * settling(view, finding).startswith(
            "write `cluster"
        )
        return (
            f"{finding.evidence} So treatment may have been assigned {how}. If it was, "
            f"{settling(view, finding)}{instead * bool(about.assigned_to)}."
        )
    if not finding or not finding_of(view):
        return ""
    levels = {"above": "above the cluster", "across": "across the clusters"}
    level = levels.get(finding.kind, "to groups of rows")
    return (
        f"Treatment seems assigned {level}, so the standard errors that do not apply may be far "
        f"too small. To confirm it, {settling(view, finding)}."
    )


def _undefined(view: View) -> Iterator[str]:
    analysis, variances = view.analysis, view.variances
    if view.model.is_exact:
        yield (
            "The regression fits every row exactly, so no standard error is defined. Check that "
            "the outcome is not computed from the treatment or the controls."
        )
        return
    if np.isnan(variances.value["cluster"]):
        yield (
            "The cluster variance is undefined, and so is any CCV that gives it weight: it comes "
            "out as zero, as when the estimate rests on one comparison of clusters or arms."
        )
    if variances.value["cluster"] < 0:
        yield (
            "The usual two-way standard error is missing, because its variance is negative. That "
            "variance is a sum of two terms less a third, so it can fall below zero by chance. "
            "The larger one-way standard error still stands."
        )
    if np.isnan(variances.value["robust"]):
        yield "The robust variance is undefined: there are no more rows than parameters."
    if (split := view.model.split) is not None:
        if not len(split.by_split):
            yield "CCV is undefined unless q = 0: no sample split left both arms in its first half."
        elif variances.value["ccv"] < 0:
            yield (
                "CCV is missing because its variance estimate is negative, which sample splitting "
                "can cause in small samples. The split-free CCV cannot be negative."
            )
        elif variances.at_one["ccv"] < 0 and view.q > 0:
            yield "CCV is too small: its variance at q = 1 is negative. Use the split-free CCV."
    if view.pending or not analysis.options.reps:
        return
    if not analysis.has_bootstrap:
        if bootstrap_is_missed(view):
            yield f"TSCB is undefined: {analysis.no_bootstrap}."
    elif lost := analysis.options.reps - len(view.draws):
        yield f"TSCB leaves out {counted(lost, 'draw')} in which the treatment did not vary."
    elif np.isnan(view.variance("tscb")):
        yield "TSCB is undefined: every draw is the same, as nothing varies within a cluster's arm."


def _few_in_each_way(view: View, ssc: str) -> Iterator[str]:
    about, ways, setting = view.analysis.about, view.ways, view.fitted.setting
    remedy = ' ssc = "cr2" allows for this.' * (ssc != "cr2" and view.has_cr2)
    for way, own in zip(ways, (setting, setting.second), strict=False):
        name = way.analysis.about.cluster
        if about.is_crossed and way is view and view.q == 1:  # the answer does not use these
            continue
        if own and rests_on_one_period(way.model, own).any() and not about.is_crossed:
            yield (
                f"This effect rests on one or two values of {name}, so clustering by {name} "
                f"cannot allow for shocks that differ from one {name} to the next."
            )
        else:
            yield from _few_clusters(way, f" of {name}" * (len(ways) > 1), remedy)
    if about.second and about.is_crossed and ways[1].analysis.design.clusters < _FEW_CLUSTERS:
        a, b = about.cluster_spelling, about.second.spelling
        yield (
            f"Each value of {b} is taken to be one group, in whichever {a} it occurs. If each {a} "
            f"drew its own groups and numbered them afterwards, write `assigned_to = {a}^{b}`."
        )


def _few_clusters(view: View, whose: str, remedy: str) -> Iterator[str]:
    design = view.analysis.design
    clusters = design.clusters - design.emptied
    measure = "weight" if view.analysis.about.weights else "rows"
    if clusters < _FEW_CLUSTERS:
        yield (
            f"Few clusters{whose} ({clusters}): the cluster, CCV and TSCB standard errors are "
            f"noisy, and normal intervals too short.{remedy}"
        )
    if design.effective_clusters < min(_FEW_CLUSTERS, clusters / 2):
        yield (
            f"Very unequal clusters{whose}: the largest has {design.largest_share:.0%} of the "
            f"{measure}, and the {clusters:,} count as about "
            f"{design.effective_clusters:.0f}.{remedy}"
        )
    if design.fewest_with_arm < min(_FEW_WITH_ARM, clusters / 2):
        rare = "One arm" if design.has_arms else "Treatment"
        yield (
            f"{rare} is found in only {counted(design.fewest_with_arm, 'cluster')}{whose}, so "
            "every standard error here may be too small."
        )


def _small_clusters(view: View) -> Iterator[str]:
    design, at_one = view.analysis.design, view.variances.at_one
    if not len(design.smaller_arms) or view.has_several_terms:
        return
    noun = "unit" if view.analysis.about.level == "units" else "row"
    small = np.mean(design.smaller_arms < _SMALL_ARM)
    inflated = at_one["ccv"] > 1.1**2 * at_one.get("ccv_splitfree", np.inf)
    if view.model.split and view.q > 0 and small > 0.1 and inflated and design.has_arms:
        yield (
            f"Clusters are small for the paper's CCV ({small:.0%} have an arm under {_SMALL_ARM} "
            f"{noun}s): estimating their effects on half the sample inflates it. The split-free "
            "CCV avoids this."
        )
    fixed_too = view.fixed_effects and design.typical_arm < TINY_ARM
    bootstrap = design.typical_arm < _SMALL_BOOTSTRAP_ARM and view.analysis.has_bootstrap
    if fixed_too or bootstrap:
        methods = ["TSCB"] * (not view.analysis.no_bootstrap) + [
            "the fixed-effects CCV"
        ] * fixed_too
        has_arms = design.has_arms
        typical = "the smaller arm of a typical one" if has_arms else "a typical one"
        size = counted(round(design.typical_arm * (1 if has_arms else 2)), noun)
        yield (
            f"Clusters are too small for {' and '.join(methods)}: {typical} has {size}, and the "
            "error can go either way."
        )
    elif view.q < 1 and view.variance("tscb") > 1.1**2 * view.variance("cluster") and small > 0.1:
        yield (
            "TSCB exceeds the cluster standard error: with small clusters and q < 1 it counts "
            "unit-level noise twice."
        )


def _monte_carlo(view: View) -> Iterator[str]:
    options = view.analysis.options
    if view.variance("tscb") > 0:
        error = (2 * (len(view.draws) - 1)) ** -0.5
        if error > _LARGE_BOOTSTRAP_ERROR or _near_threshold(view, "tscb", error):
            yield _seed_matters("TSCB", error, f"reps above {options.reps:,}", view, "tscb")
    split, variance = view.model.split, view.variance("ccv")
    if split is None or not variance > 0 or options.split is not None or view.q == 0:
        return
    error = view.q * split.monte_carlo_error / (2 * variance)
    if len(split.by_split) == 1:
        yield "CCV rests on one random split, so its Monte Carlo error is unknown. Raise splits."
    elif error > _LARGE_SPLIT_ERROR or _near_threshold(view, "ccv", error):
        yield _seed_matters("CCV", error, f"splits above {options.splits:,}", view, "ccv")


def _near_threshold(view: View, method: str, error: float) -> bool:
    reach = view.reach(method)
    return abs(abs(view.estimate) - reach) < 2 * error * reach


def _seed_matters(label: str, error: float, remedy: str, view: View, method: str) -> str:
    stake = ", enough to decide whether its interval holds 0" * _near_threshold(view, method, error)
    return f"Monte Carlo error in {label} is about {error:.0%}{stake}. Raise {remedy}."
