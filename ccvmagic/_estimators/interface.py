"""What an estimator hands over. Every variance, test, advice and display follows from this."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from .._core.arrays import Array
from .._core.linearization import Linearization
from .._core.variance.components import Components
from .._core.variance.corrections import Counts
from .._core.variance.cr2 import CR2
from .._core.variance.stages import Instruments
from .._design.study import Study
from .._frames.sample import Sample

# Without the clusters' fixed effects, and with them.
FitName = Literal["pooled", "within"]
# A message, and the word of the spec that it points at.
Refusal = tuple[str, str]
# What an estimate is a change in. "average" is the outcome, by way of a nonlinear model.
Scale = Literal["outcome", "average", "log odds", "probit index", "log mean"]


def fit_name(fixed_effects: bool) -> FitName:
    return "within" if fixed_effects else "pooled"


@dataclass(frozen=True)
class Facts:
    """What the words need to know of a fit."""

    name: str  # as in "OLS"
    programs: str = "Stata and pyfixest"  # those that give its usual standard errors, if any do
    usual_ssc: str = "stata"  # the small-sample correction that those have
    citation: str = ""  # how a manuscript names it, if it is no regression that the formula shows
    estimation: str = ""  # a sentence for a manuscript, if the formula does not show the method
    is_papers_own: bool = False  # whether its CCV and TSCB are the paper's, with no extension
    # If the paper's CCV and TSCB are not offered: what they do not apply to, and a sentence on why.
    beyond_paper: str = ""
    why_no_paper: str = ""
    why_no_ccv: str = ""  # whole sentences, if no CCV at all is to be trusted
    dropped_controls: tuple[int, ...] = ()  # the positions of those that are collinear
    dropped_instruments: tuple[int, ...] = ()
    scale: Scale = "outcome"
    has_margins: bool = False  # whether `margins = True` would give an average effect instead
    convention: str = ""  # a sentence on how some programs' standard errors differ by convention


class Leverage(Protocol):
    """What a fit takes out of its own residuals. That depends on the clustering."""

    counts: Counts
    stata: Counts  # as other programs count, which do not look for redundant fixed effects
    used_up: float  # the share of the units' degrees of freedom that goes into the fit
    cr2_too_costly: bool  # whether the exact CR2 is, even if it is asked for

    def cr2(self, of_outcomes: Sequence[Components]) -> list[CR2] | None:
        """The small-sample correction of each outcome; None if it would change nothing."""

    def stages(self) -> Stages | None:
        """The regressions on its instruments, if it has any."""

    def regrouped(self, study: Study) -> Leverage:
        """The same fit's, for the clusters of a study that has the same rows and regressors."""


@dataclass(frozen=True)
class Fit:
    linearization: Linearization
    leverage: Leverage
    facts: Facts

    def regrouped(self, study: Study) -> Fit:
        """The same estimates and scores, for other clusters that were assigned whole."""
        whole = replace(self.linearization, plane=None, paper=None)
        return Fit(whole, self.leverage.regrouped(study), self.facts)


@dataclass(frozen=True)
class Stage:
    """The first stage of one instrumented term. The fields are as in `FirstStage`."""

    name: str
    place: int | None
    fit: Fit
    instruments: Callable[[], Instruments]  # it reads the rows
    endogeneity: Array  # for each outcome


@dataclass(frozen=True)
class Stages:
    first: Sequence[Stage]
    # With one instrumented term: for each outcome U, then for each U + scale × d, and then for d.
    reduced_form: Fit | None
    scales: Array

    @property
    def fits(self) -> list[Fit]:
        return [each for each in (*(x.fit for x in self.first), self.reduced_form) if each]


@dataclass(frozen=True)
class Fits:
    by_name: Mapping[FitName, Fit]
    refusals: Mapping[FitName, Refusal] = field(default_factory=dict)  # why one has no estimate
    spans_clusters: bool = False  # whether the pooled fit's controls hold the clusters' effects
    # (outcomes, G): each cluster's own effect, if it needs no plane.
    differences: Array | None = None

    def alone(self, study: Study, option: str) -> Fits:
        """The same, with the reason why that option gives only the formula's own fit."""
        is_within, cluster = study.description.fixed_effects, study.description.cluster
        reason = (
            f"With `{option}`, only the formula's own model is fitted. Write the other one's "
            f"formula, {'without' if is_within else 'with'} `| {cluster}`."
        )
        return replace(self, refusals={fit_name(not is_within): (reason, option), **self.refusals})


@dataclass(frozen=True)
class Alternative:
    """Another estimator's answer, where the data show that the one in use may be biased."""

    estimates: Array  # for each outcome
    scores: Array  # (outcomes, G)
    weights: Array  # the combination of the fit's coefficients that it is an alternative to
    risk: str  # whole sentences
    gives: str  # the words before the number
    how: str  # what to do to get it

    def of_outcome(self, number: int) -> Alternative:
        return replace(self, estimates=self.estimates[number], scores=self.scores[number])


class Estimator(Protocol):
    def prepare(self, sample: Sample) -> Sample:
        """The sample, less any rows that it cannot use, with a note on those."""

    def fit(self, study: Study, *, both: bool) -> Fits:
        """The fit that the formula asks for. `both` asks for the other too, where there is one."""
