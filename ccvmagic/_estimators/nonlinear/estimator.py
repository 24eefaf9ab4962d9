"""Fit a logit, probit or Poisson model, on the rows that it does not predict perfectly."""

from dataclasses import dataclass, field, replace

from ..._core.rows.interface import weighted
from ..._design.study import Study
from ..._frames.columns.variables import Numbers
from ..._frames.sample import Sample
from ..._messages.errors import OptionError, WordError
from ..._messages.progress import progress_bar
from ..._spec.options import Options
from ..interface import Facts, Fit, Fits
from ..linear.estimator import LinearEstimator
from ..linear.solved import Solved
from .checks import bias_warnings, check_call
from .contrasts import Contrasts
from .dropping import without_constant_groups, without_separated
from .families import Family, family_of
from .margins import MarginsLeverage, average_effects
from .newton import Model, Separation, maximised
from .regressors import Regressors
from .working import Maximum, WorkingLeverage

_NO_PAPER = "They were derived for least squares, and not for a nonlinear model."
_NO_CCV = (
    "With a continuous treatment, the CCV of a Poisson model can be far too small. Clustering is "
    "the safe choice."
)
_OBSERVED = (
    "For probit we use the expected information, as R and pyfixest do, where Stata and "
    "statsmodels use the observed one."
)


@dataclass
class NonlinearEstimator:
    options: Options
    _maximum: Maximum = field(init=False)

    def prepare(self, sample: Sample) -> Sample:
        """Only the fit can show which rows to drop, so it is made here."""
        check_call(sample, self.options)
        family, whole = self._family(sample), sample
        with progress_bar(f"{family.name} steps", None, shown=self.options.progress) as bar:
            while True:
                sample = without_constant_groups(sample, family)
                model = Model.of(sample, family)
                _check_estimable(whole, sample, model)
                solution = maximised(model, bar.update)
                if not isinstance(solution, Separation):
                    break
                sample = without_separated(sample, solution)
        self._maximum, description = Maximum.of(sample, model, solution), sample.description
        description = replace(
            description,
            notes=(*description.notes, *self._margins_notes(sample)),
            warnings=(*description.warnings, *bias_warnings(sample, model)),
        )
        return replace(sample, description=description)

    def fit(self, study: Study, *, both: bool) -> Fits:
        """The other fit would drop other rows, so only the formula's own is offered."""
        linear = LinearEstimator(wants_cr2=self.options.ssc == "cr2")
        steps = linear.fit(self._maximum.step(study), both=False)
        fits = {name: self._fit(study, each) for name, each in steps.by_name.items()}
        return Fits(fits, steps.refusals, steps.spans_clusters).alone(study, "family")

    def _fit(self, study: Study, step: Fit) -> Fit:
        maximum, solved, own = self._maximum, step.leverage, step.linearization
        assert isinstance(solved, Solved)
        assert own.plane is not None
        facts = self._facts(study, step.facts)
        plane = replace(own.plane, is_bare=False, usual_weight=maximum.usual_weight(study))
        own = replace(own, plane=None if facts.why_no_ccv else plane, paper=None)
        if self.options.margins:
            contrasts = Contrasts(study.sample, maximum.model.regressors)
            effects, levers = average_effects(study, maximum, contrasts, own)
            return Fit(effects, MarginsLeverage(solved, maximum, levers), facts)
        own = replace(own, working_weight=maximum.weight)
        return Fit(own, WorkingLeverage(solved, maximum), facts)

    def _family(self, sample: Sample) -> Family:
        variables = sample.source.variables
        outcome = variables.outcomes[0].column(0, alone=False)
        weight, total = variables.rows.cross(None, lambda x: ([weighted(x)], [1.0, outcome(x)]))[
            0, 0
        ]
        return family_of(self.options.family, float(total / weight))

    def _facts(self, study: Study, step: Facts) -> Facts:
        family, description = self._maximum.model.family, study.description
        controls = ((place, description.controls[place]) for place in step.dropped_controls)
        dropped = (x for x, own in controls if description.emptied.isdisjoint([own.name, own.term]))
        facts = Facts(
            family.name,
            programs="pyfixest",
            beyond_paper="nonlinear models",
            why_no_paper=_NO_PAPER,
            dropped_controls=tuple(dropped),
            why_no_ccv=_NO_CCV if self.options.family == "poisson" and _has_dose(study) else "",
            scale=family.scale,
            convention=_OBSERVED if self.options.family == "probit" else "",
        )
        if self.options.margins:
            said = "Estimates are average marginal effects."
            return replace(facts, programs="", scale="average", convention="", estimation=said)
        try:
            Contrasts(study.sample, self._maximum.model.regressors)
        except OptionError:
            return facts
        return replace(facts, has_margins=True)

    def _margins_notes(self, sample: Sample) -> list[str]:
        if not self.options.margins:
            return []
        notes, left = [], sample.source.variables.backend.size
        if Contrasts(sample, self._maximum.model.regressors).has_interaction:
            notes.append(
                "For an interaction, we give the difference that one variable makes to the average "
                "effect of the other. Do not add it to a main effect, which is already an average "
                "over all observations."
            )
        if lost := sample.description.predicted:
            notes.append(
                f"The average is over the {left:,} observations that are left. In the other "
                f"{lost:,}, the model's effect is zero."
            )
        return notes


def _has_dose(study: Study) -> bool:
    source = study.sample.source
    terms = source.regressors.assigned.items()
    treatments = (x for parts, traits in terms for x, level in parts if (x, level) not in traits)
    readings = (source.variables.read[each] for each in treatments)
    return any(isinstance(each, Numbers) and not each.summary.binary for each in readings)


def _check_estimable(whole: Sample, left: Sample, model: Model) -> None:
    """Once rows are gone, a treatment may have no variation left."""
    names = model.regressors.wanted_but_collinear
    if names and left.description.predicted and not Regressors(whole).wanted_but_collinear:
        raise WordError(
            f"{left.description.left_out} In the rest, {names[0]} is constant or collinear with "
            "the other terms, so it has no coefficient. Use fewer fixed effects or controls, or "
            "leave `family` out for a linear model.",
            names[0],
        )
