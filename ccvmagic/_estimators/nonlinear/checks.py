"""What a nonlinear model cannot take, and when its fixed effects bias it."""

from collections.abc import Iterator

from ..._frames.sample import Sample
from ..._messages.errors import OptionError, WordError, shown
from ..._spec.options import Options
from .newton import Model

# With T observations for each fixed effect, a coefficient is too large by about one part in T.
_FEWEST_FOR_EACH_EFFECT = 25


def check_call(sample: Sample, options: Options) -> None:
    variables, description, family = sample.source.variables, sample.description, options.family
    if variables.terms.instruments:
        raise OptionError(
            f"A {family} model takes no instruments. Leave `family` out for two-stage least "
            "squares, or put the instrument in place of the treatment for the reduced form.",
            "family",
        )
    if family == "probit" and not variables.backend.in_memory:
        raise OptionError(
            "Probit needs the normal distribution, which the engine cannot compute. Use "
            "`family = logit`, or bring the data into memory.",
            "family",
        )
    summary, name = variables.outcomes[0].summary, description.outcomes[0]
    if family == "poisson" and summary.low < 0:
        raise WordError(
            f"A Poisson outcome cannot be negative, and {shown(name)} goes down to "
            f"{summary.low:.10g}. If that is a code for missing values, set it to NaN. Otherwise "
            "leave `family` out.",
            name,
        )
    if family != "poisson" and (summary.low < 0 or summary.high > 1):
        raise WordError(
            f"A {family} outcome must lie between 0 and 1, and {shown(name)} has the value "
            f"{summary.low if summary.low < 0 else summary.high:.10g}. Recode it to 0 and 1, or "
            "divide a percentage by 100. For counts, use `family = poisson`.",
            name,
        )
    if variables.exposure and (low := variables.exposure.summary.low) <= 0:
        raise OptionError(
            f"The exposure must be positive, and {description.exposure} goes down to {low:.10g}. "
            "Give the exposure itself and not its log, and leave out any zeros with `subset`.",
            "exposure",
        )


def bias_warnings(sample: Sample, model: Model) -> Iterator[str]:
    """The problem of incidental parameters. Poisson does not have it."""
    projection, rows = model.regressors.projection, sample.source.variables.backend.size
    effects = projection.rank - len(projection.loadings)
    is_binary = model.family.highest == 1 and sample.source.variables.outcomes[0].summary.binary
    if is_binary and effects > 1 and rows < _FEWEST_FOR_EACH_EFFECT * effects:
        yield (
            f"There are only {rows / effects:.2g} observations for each fixed effect. A "
            f"{model.family.name.lower()} estimate is then biased, usually away from zero, and no "
            "standard error repairs that. A linear model has no such bias: leave `family` out."
        )
