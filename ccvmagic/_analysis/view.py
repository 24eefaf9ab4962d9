"""An analysis at one setting of q, p, fixed effects and correction. Nothing here reads the rows."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._core.arrays import Array
from .._core.strata import Strata
from .._core.variance.components import Components
from .._core.variance.joint import Wald, wald
from .._core.variance.stages import FirstStage
from .._core.variance.variances import Variances, variances
from .._design.design import Design
from .._estimators.interface import FitName, fit_name
from .._frames.description import Description, Effect
from .._messages.errors import OptionError
from .._spec.checking import check_options, check_value
from .._spec.options import Options
from .analysis import Analysis, Fitted, Kept, Reported
from .fitting.costs import bootstrap_cost
from .methods import METHODS, Method, method_of

# Redundant fixed effects show in a standard error once leaving them out adds this much freedom.
_REDUNDANT = 1.004


@dataclass(frozen=True)
class Inference:
    std_error: float
    statistic: float
    p_value: float
    conf_low: float
    conf_high: float
    dof: float


@dataclass(frozen=True, eq=False)
class Siblings:
    """The analyses that make one table."""

    analyses: tuple[Analysis, ...]
    choices: dict[Hashable, Any] = field(default_factory=dict, repr=False)  # at each setting

    def __reduce__(self) -> tuple[type[Siblings], tuple[Any]]:
        return Siblings, (self.analyses,)


@dataclass(frozen=True, eq=False)
class View:
    """An analysis at one q, p, correction and confidence level."""

    analysis: Analysis
    fixed_effects: bool
    q: float = 1.0
    q_given: bool = False
    p: float = 1.0
    ssc: str = "none"
    confidence: float = 0.95
    p_given: bool = False
    # While the panel waits for a slow bootstrap, it shows the other standard errors without it.
    pending: bool = False
    stage: FirstStage | None = None  # a first stage, in place of the regression itself
    siblings: Siblings | None = None  # the table whose method and correction this view shares
    # Only the view that a recommendation comes from has these two.
    borrowed: float = 1.0  # multiplies the variances under cr2, for a part that no residual shows
    most_dof: float = np.inf

    @classmethod
    def of(cls, analysis: Analysis) -> View:
        options = analysis.options
        fixed_effects = analysis.description.fixed_effects
        p_given = options.p != 1 or "p" in analysis.typed
        view = cls(analysis, fixed_effects, p=options.p, ssc=options.ssc, p_given=p_given)
        view = replace(view, confidence=options.level)
        if strata := view.strata:
            view = replace(view, q=strata.overall_q or 0.0, q_given=strata.q is not None)
            if view.q_given:
                return view.at()
        return view.at(q=options.q, population_clusters=options.population_clusters)

    def at(self, fixed_effects: bool | None = None, **given: Any) -> View:
        """The view at other options, which are checked. None leaves one as it is."""
        options = check_options(given)
        named = {name.removesuffix("k") for name, value in given.items() if value is not None}
        changes = {name: getattr(options, name) for name in named & {"q", "p", "ssc"}}
        changes |= {"confidence": options.level} if "level" in named else {}
        if (population := options.population_clusters) is not None:
            assert isinstance(population, int)
            clusters, noun = self.sampled
            if population < clusters:
                raise OptionError(
                    f"population_clusters is {population:,}, but the sample alone has "
                    f"{clusters:,} {noun}. Count all of the population's, sampled or not.",
                    "population_clusters",
                )
            changes["q"] = clusters / population
        if fixed_effects is not None:
            changes["fixed_effects"] = bool(check_value("fixed_effects", fixed_effects))
        changes |= {f"{name}_given": True for name in ("q", "p") if name in changes}
        view = replace(self, **changes, pending=False)
        if view.ssc == "cr2" and not view.offers_cr2:
            raise OptionError(
                'With this many observations and controls, give ssc = "cr2" in the call itself.',
                "ssc",
            )
        return view

    def beside(self, analysis: Analysis) -> View:
        """Another view of the table, at the same setting."""
        view = replace(self, analysis=analysis)
        if self.is_by_stratum and view.strata:  # another outcome may lack some strata
            view = replace(view, q=view.strata.overall_q or 0.0)
        if self.fit_name in analysis.fitted:
            return view
        return replace(view, fixed_effects=analysis.description.fixed_effects)

    @property
    def description(self) -> Description:
        return self.analysis.description

    @property
    def design(self) -> Design:
        return self.analysis.design

    @property
    def options(self) -> Options:
        return self.analysis.options

    @property
    def effect(self) -> Effect:
        return self.analysis.effect

    @property
    def fit_name(self) -> FitName:
        return fit_name(self.fixed_effects)

    @property
    def fitted(self) -> Fitted:
        return self.analysis.fit(self.fit_name)

    @property
    def joint_fit(self) -> Fitted:
        """The same fit, with all the coefficients that were wanted of this outcome."""
        return self.analysis.joint.fitted[self.fit_name]

    @property
    def components(self) -> Components:
        return (self.stage or self.fitted).components

    @property
    def second(self) -> View | None:
        """The same regression, clustered by the second way that was named or found."""
        if (other := self.analysis.second.get(self.fit_name)) is None:
            return None
        fixed_effects = other.description.fixed_effects
        return replace(self, analysis=other, fixed_effects=fixed_effects, siblings=None, stage=None)

    @property
    def ways(self) -> list[View]:
        """Itself, and the second way if some of its own standard errors use that."""
        return [self, second] if self.components.second and (second := self.second) else [self]

    @property
    def n_clusters(self) -> int:
        return self.design.clusters if self.description.has_clusters else 0

    @property
    def sampled(self) -> tuple[int, str]:
        """The number of the groups of which q is a share, and a word for them."""
        blocks, strata = self.description.blocks, self.strata
        if strata:
            return int(strata.sampled.sum()), "clusters"
        if blocks and blocks.holds_clusters and blocks.count < self.design.clusters:
            return blocks.count, "blocks"
        return self.design.clusters, "clusters"

    @property
    def strata(self) -> Strata | None:
        return next((each.setting.strata for each in self.analysis.fitted.values()), None)

    @property
    def is_by_stratum(self) -> bool:
        """Whether each stratum has its own q."""
        return self.strata is not None and self.strata.differ_at(self.q)

    @property
    def has_cr2(self) -> bool:
        """Whether it has CR2. With two clusterings, Stata's factor may stand in for it."""
        has_stand_in = self.description.second is not None or self.description.is_beyond_paper
        return self.components.cr2 is not None or has_stand_in

    @property
    def offers_cr2(self) -> bool:
        """Whether it has what a fresh call with that correction would give."""
        is_final = self.fitted.cr2_too_costly or self.options.ssc == "cr2"
        is_final |= self.description.second is not None or self.description.is_beyond_paper
        return self.has_cr2 and (is_final or not self.has_approximate_cr2)

    @property
    def has_approximate_cr2(self) -> bool:
        return self.components.cr2 is not None and self.components.cr2.is_approximate

    @cached_property
    def as_stata(self) -> View:
        """The view with the correction that Stata and pyfixest use by default."""
        return replace(self, ssc="stata")

    @property
    def as_usual(self) -> View:
        """The view with the correction that this estimator has in other programs."""
        ssc = self.fitted.facts.usual_ssc
        return self.as_stata if ssc == "stata" else replace(self, ssc=ssc)

    @property
    def usual_programs(self) -> str:
        """The programs that give the numbers of `as_usual`. There may be none."""
        # Unlike pyfixest, Stata does not count a redundant fixed effect as a parameter.
        if self.fitted.setting.counts.dof > _REDUNDANT * self.fitted.setting.stata.dof:
            return self.fitted.facts.programs.removeprefix("Stata and ")
        return self.fitted.facts.programs

    @property
    def reported(self) -> Reported | None:
        """What the user's own model reports, if this is still its regression."""
        is_same = self.fixed_effects == self.description.fixed_effects
        return self.analysis.joint.reported if is_same else None

    @property
    def reported_error(self) -> float | None:
        if (reported := self.reported) is None:
            return None
        weights = np.array(self.effect.weights)
        variance = weights @ reported.covariance @ weights
        return float(np.sqrt(variance)) if variance >= 0 else np.nan

    def method(self, key: str) -> Method:
        description = self.description
        second = self.analysis.second.get(self.fit_name)
        other = description.assigned_to
        if second and self.components.second:
            other = second.description.cluster
        return method_of(description, key, other or "")

    @property
    def estimate(self) -> float:
        return float(self.components.estimates.item())

    @cached_property
    def methods(self) -> tuple[str, ...]:
        if not self.description.has_clusters:
            return ("robust",)
        return tuple(each for each in METHODS if each in (*self.variances.value, "tscb"))

    @cached_property
    def variances(self) -> Variances:
        own = variances(self.components, self.fitted.setting, q=self.q, p=self.p, ssc=self.ssc)
        factor = self.borrowed if self.ssc == "cr2" else 1.0
        return replace(
            own,
            value={method: factor * each for method, each in own.value.items()},
            dof={method: min(each, self.most_dof) for method, each in own.dof.items()},
        )

    @property
    def cluster_effects(self) -> Array:
        """The difference in each cluster's arms' means, or else the slope of its own line."""
        if (differences := self.analysis.joint.differences) is not None:
            return differences * self.effect.weights[0]
        return self.estimate + self.components.slopes[:, 0]

    @property
    def information(self) -> Array:
        """Each cluster's share of the treatment's variation."""
        return self.components.information[:, 0]

    @property
    def lacks_paper(self) -> bool:
        """Whether the paper's CCV and TSCB are undefined for this fit."""
        is_whole = (
            self.description.assignment == "clusters" and not self.description.is_beyond_paper
        )
        return self.components.paper is None and not is_whole

    @property
    def has_bootstrap(self) -> bool:
        return self.analysis.has_bootstrap and not self.lacks_paper

    @property
    def bootstrap_cost(self) -> float:
        if not self.has_bootstrap:
            return 0.0
        analysis = self.analysis
        units = analysis.design.rows if analysis.keeps_rows else analysis.design.clusters
        return bootstrap_cost(analysis.options.reps, units, 1 + len(analysis.description.controls))

    @cached_property
    def draws(self) -> Array:
        """The draws in which the estimate is defined."""
        draws = np.empty(0) if self.pending else self.analysis.draws(self.fit_name, self.q)
        draws = draws[np.isfinite(draws)]
        draws.flags.writeable = False
        return draws

    def variance(self, method: str) -> float:
        """A method's variance. It may be negative, or NaN."""
        if method != "tscb":
            return self.variances.value[method]
        if len(self.draws) < 2 or self.components.fits_exactly.all():
            return np.nan
        variance = float(self.draws.var(ddof=1))
        # With one row in every cell nothing is left to resample, and all draws are the same.
        return variance if variance > 1e-20 * self.components.robust.item() else np.nan

    def std_error(self, method: str) -> float:
        variance = self.variance(method)
        return float(np.sqrt(variance)) if variance >= 0 else np.nan

    def wald(self, weights: Array, method: str) -> Wald:
        """The test of combinations of the joint fit's coefficients."""
        components, setting = self.joint_fit.components, self.joint_fit.setting
        return wald(components, setting, weights, method, q=self.q, p=self.p, ssc=self.ssc)

    def critical_value(self, method: str, misses: float | None = None) -> float:
        """A method's critical value, at the confidence level or for so many `misses`."""
        return critical_value(self.variances.dof[method], misses or 1 - self.confidence)

    def half_width(self, method: str) -> float:
        """Half the interval's width."""
        return self.critical_value(method) * self.std_error(method)

    def inference(self, method: str) -> Inference:
        std_error, dof = self.std_error(method), self.variances.dof[method]
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = float(np.divide(self.estimate, std_error))
        tail = ndtr(-abs(statistic)) if np.isinf(dof) else stdtr(dof, -abs(statistic))
        half_width = self.half_width(method)
        low, high = self.estimate - half_width, self.estimate + half_width
        return Inference(std_error, statistic, 2 * float(tail), low, high, dof)

    def breakeven(self, method: str, null: float = 0.0) -> float | None:
        """The largest q at which the interval ends at `null`."""

        def excess(q: float) -> float:
            view = replace(self, q=q, pending=False)
            half_width_squared = view.critical_value(method) ** 2 * view.variance(method)
            return half_width_squared - (self.estimate - null) ** 2

        if not METHODS[method].follows_q:
            return None
        if method == "ccv" and self.lacks_paper:
            method = "ccv_splitfree"
        has_steady_dof = self.ssc == "none" or self.ssc == "stata" and not self.components.second
        linear = method != "tscb" and has_steady_dof
        grid = [1.0, 0.0] if linear else np.linspace(1, 0, 21).tolist()
        values = [excess(q) for q in grid]
        for high, low, above, below in zip(grid, grid[1:], values, values[1:], strict=False):
            if not above * below <= 0 or above == below:
                continue
            if linear:
                return float(below / (below - above))
            from scipy.optimize import brentq

            return float(brentq(excess, low, high, xtol=1e-4 if method == "tscb" else 1e-12))
        return None


def critical_value(dof: float, misses: float) -> float:
    """The critical value of a two-sided interval that misses so often."""
    return -float(ndtri(misses / 2) if np.isinf(dof) else stdtrit(dof, misses / 2))


def once_per_view(compute: Callable[[View], Kept]) -> Callable[[View], Kept]:
    """What it gives must not hold the view itself, which would then be kept for ever."""
    known: WeakKeyDictionary[View, Kept] = WeakKeyDictionary()

    @wraps(compute)
    def cached(view: View) -> Kept:
        if view not in known:
            known[view] = compute(view)
        return known[view]

    return cached
