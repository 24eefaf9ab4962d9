"""The regressor of interest, its controls and its instruments, by the variables that make them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..._spec.terms import Variable
from ..description import Coefficient, Control, Effect, Kind
from .effects import Asked, is_infinite
from .fixed_effects import large_factors
from .instruments import check_count, instrument_columns
from .layout import Parts, column_name, layout, term_of
from .meaning import dependents
from .terms import Terms, term_text
from .treatment import Treatment
from .variables import Categories, Read


@dataclass(frozen=True)
class Regressors:
    """The regression's columns. It holds no rows, so it serves any values of its variables."""

    kind: Kind
    wanted: Mapping[Parts, Coefficient]  # the first is the regressor, and the rest are controls
    effects: tuple[Effect, ...]
    is_whole_term: bool  # whether one name stood for several columns
    controls: Mapping[Control, Parts]
    instruments: Mapping[Control, Parts]
    large_factors: tuple[Variable, ...]  # written before |, but treated as if they came after
    # Each column that the design hands out, with those of its parts that are fixed traits.
    assigned: Mapping[Parts, Parts]
    instrumented: tuple[Parts, ...] = ()
    is_jackknifed: bool = False

    @property
    def effect(self) -> Parts:
        return next(iter(self.wanted))

    @property
    def name(self) -> str:
        return self.wanted[self.effect].title


def regressors_of(
    terms: Terms, read: Read, treatment: Treatment | None, *, is_jackknifed: bool
) -> Regressors:
    large = tuple(large_factors(terms, read))
    laid_out = [term for term in terms.regressors if term[0] not in large]
    columns = layout(laid_out, read)
    of_term = {x: [each for each in columns if set(term_of(each)) == set(x)] for x in terms.effects}
    asked = Asked(terms, read, treatment, of_term)
    exogenous = [term for term in laid_out if term not in terms.instrumented]
    instruments = instrument_columns(terms, exogenous, read, is_jackknifed=is_jackknifed)
    instrumented = [x for x in columns if set(term_of(x)) in map(set, terms.instrumented)]
    check_count(instrumented, instruments, read)
    columns.sort(key=lambda each: each in instrumented)  # the core needs those last
    effect, excluded = next(iter(asked.wanted)), set(instruments)

    def described(parts: Parts) -> Control:
        # Among judges' dummies, the courts' fixed effects leave no room for one in each court.
        is_dummy = len(parts) == 1 and isinstance(read[parts[0][0]], Categories)
        nested = is_dummy and parts in excluded and bool(terms.factors or terms.cluster_factor)
        name, term = column_name(parts, read), term_text(term_of(parts))
        return Control(name, term, is_infinite(parts, read) or nested)

    return Regressors(
        kind=_kind(terms, effect, of_term[terms.effect], treatment),
        wanted=asked.wanted,
        effects=asked.effects,
        is_whole_term=len(asked.effects) > len(terms.requests),
        controls={described(parts): parts for parts in columns if parts != effect},
        instruments={described(parts): parts for parts in instruments},
        large_factors=large,
        assigned=dict.fromkeys([*asked.wanted, *instrumented], ()),
        instrumented=tuple(instrumented),
        is_jackknifed=is_jackknifed,
    )


def _kind(terms: Terms, effect: Parts, own: Sequence[Parts], treatment: Treatment | None) -> Kind:
    if terms.instruments:
        return "instruments"
    if len(effect) == 1 and treatment and treatment.arm is None:
        return "dose"
    if len(effect) > 1 or dependents(terms):
        return "interaction"
    return "arms" if len(own) > 1 else "binary"
