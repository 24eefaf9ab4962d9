"""The regressor of interest, its controls and its instruments, by the variables that make them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import OptionError, listed, shown
from ..._spec.terms import Variable
from ..description import Control, Kind
from .event_studies import as_reference
from .fixed_effects import large_factors
from .instruments import check_one_column, instrument_columns
from .layout import Parts, column_name, layout, term_of
from .meaning import dependents
from .terms import Terms, term_text
from .treatment import Treatment, is_treated_label
from .variables import Categories, Numbers, Read


@dataclass(frozen=True)
class Regressors:
    """It holds no rows, so it serves any values of the same variables."""

    name: str
    kind: Kind
    effect: Parts
    controls: Mapping[Control, Parts]
    instruments: Mapping[Control, Parts]
    large_factors: tuple[Variable, ...]  # written before |, but treated as if they came after


def regressors_of(terms: Terms, read: Read, treatment: Treatment | None) -> Regressors:
    large = tuple(large_factors(terms, read))
    laid_out = [term for term in terms.regressors if term[0] not in large]
    columns = layout(laid_out, read)
    own = [parts for parts in columns if set(term_of(parts)) == set(terms.effect)]
    check_one_column(terms, own, read)
    effect = _chosen(own, terms, read, treatment)
    instruments = instrument_columns(terms, laid_out[1:], read)

    def described(parts: Parts) -> Control:
        infinite = any(_is_infinite(read[variable], level) for variable, level in parts)
        # Among judges' dummies, the courts' fixed effects leave no room for one in each court.
        is_dummy = len(parts) == 1 and isinstance(read[parts[0][0]], Categories)
        nested = is_dummy and parts in instruments and bool(terms.factors or terms.cluster_factor)
        respelled = as_reference(parts, own, read) if parts in own else ""
        return Control(
            column_name(parts, read), term_text(term_of(parts)), infinite or nested, respelled
        )

    return Regressors(
        name=effect[0][0].text if len(effect) == 1 else column_name(effect, read),
        kind=_kind(terms, effect, own, treatment),
        effect=effect,
        controls={described(parts): parts for parts in columns if parts != effect},
        instruments={described(parts): parts for parts in instruments},
        large_factors=large,
    )


def _kind(terms: Terms, effect: Parts, own: Sequence[Parts], treatment: Treatment | None) -> Kind:
    if terms.instruments:
        return "instruments"
    if len(effect) == 1 and treatment and treatment.arm is None:
        return "dose"
    if len(effect) > 1 or dependents(terms):
        return "interaction"
    return "arms" if len(own) > 1 else "binary"


def _is_infinite(found: Numbers | Categories, level: int) -> bool:
    return isinstance(found, Categories) and found.labels[level] in (-np.inf, np.inf)


def _chosen(own: Sequence[Parts], terms: Terms, read: Read, treatment: Treatment | None) -> Parts:
    wanted: dict[Variable, int | None] = {}
    for variable in terms.effect:
        if treatment and treatment.arm and variable == terms.treatment:
            wanted[variable] = int(isinstance(read[variable], Categories))
        elif variable in terms.levels:
            wanted[variable] = _level(variable, terms.levels[variable], read[variable])
    matching = [parts for parts in own if wanted.items() <= set(parts)]
    if len(matching) == 1:
        return matching[0]
    names = listed([column_name(parts, read) for parts in own], 8)
    found, arms = read[terms.treatment], ""
    if isinstance(found, Categories) and not treatment and found.groups.size == 2:
        arms = (
            f" If {terms.treatment.text} marks the treated, give its label for them as `treated`."
        )
    raise OptionError(
        f"The term {shown(term_text(terms.effect))} has the columns {names}. Give one of those as "
        f"`effect`.{arms}",
        "effect",
    )


def _level(variable: Variable, label: str, found: Numbers | Categories) -> int | None:
    if isinstance(found, Categories):
        return found.find(label)
    if len(found.sources) > 1:
        return int(label) - 1 if label.isdecimal() else None
    if found.summary.binary and is_treated_label(label):
        return 0
    raise OptionError(
        f"effect names the level {label} of {variable.text}, but {variable.text} enters the "
        f"formula as a number, with one slope. For that slope, leave [{label}] out. For an effect "
        f"at each level, write C({variable}) in the formula.",
        "effect",
    )
