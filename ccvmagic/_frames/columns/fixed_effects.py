"""Which factors become dummies, and which are absorbed.

Dummies come first, since with them every estimator is exact. A factor that is nested in the
clusters can be absorbed at no loss; absorbing any other rules out CR2.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._core.problem import FixedEffect
from ..._core.rows.interface import Column, Dummy, Product, Stored
from ..._messages.errors import ClusterSEError, WordError, listed
from ..._spec.terms import MOST_COLUMNS, Variable
from ..description import Control, EffectsTerm
from .layout import width
from .terms import Terms, term_text
from .variables import Categories, Numbers, Read, Variables

MOST_LEVELS = 200
# An engine's query has a sum for each pair of columns that are no plain dummies.
MOST_ENGINE_COLUMNS = 60
# Beside absorbed effects, a dummy is a full column: rows × columns may be this many.
_MOST_VALUES = 4e8
# A factor before | with fewer levels than this share of the units can change no count that matters.
_FEW_LEVELS = 0.01


@dataclass(frozen=True)
class FixedEffects:
    effects: Mapping[str, FixedEffect]  # all but the clusters' own
    absorbed: Mapping[str, FixedEffect]
    dummies: Mapping[Control, Column]  # and the trends


def lone_factors(terms: Terms, read: Read) -> dict[Variable, Categories]:
    """The factors written before | that are no part of an interaction."""
    interacted = {each for term in terms.regressors if len(term) > 1 for each in term}
    return {
        term[0]: reading
        for term in terms.regressors
        if term not in (*terms.effects, *terms.instrumented) and interacted.isdisjoint(term)
        if isinstance(reading := read[term[0]], Categories)
    }


def written_as_dummies(terms: Terms, read: Read) -> dict[str, EffectsTerm]:
    """The terms before | that could as well stand after it."""
    factors = {}
    for term in terms.exogenous:
        categorical = [each for each in term if isinstance(read[each], Categories)]
        slopes = [each.name for each in term if each not in categorical]
        columns = tuple(each.column for each in categorical if each.column)
        if term not in terms.effects and 0 < len(columns) == len(categorical) and len(slopes) < 2:
            factors[term_text(term)] = EffectsTerm(columns, *slopes)
    return factors


def large_factors(terms: Terms, read: Read) -> dict[Variable, Categories]:
    """The lone factors that may have to be absorbed, as if they came after |."""
    lone = lone_factors(terms, read)
    if not _fits_as_dummies([], width(terms.regressors, read)):
        return lone
    return {each: factor for each, factor in lone.items() if factor.groups.size > MOST_LEVELS}


def fixed_effects(variables: Variables, large: tuple[Variable, ...], units: int) -> FixedEffects:
    """Choose between dummies and absorbing. `units` counts the rows, or the assigned groups."""
    terms, rows, clusters = variables.terms, variables.rows, variables.clusters
    lone = lone_factors(terms, variables.read)
    every = {**variables.factors, **{each.text: lone[each] for each in large}}
    many = {x.text: own for x, own in lone.items() if own.groups.size > _FEW_LEVELS * units}
    effects = {}
    for name, each in (every | many).items():
        effect = FixedEffect.of(rows, each.groups, clusters)
        effects[name] = replace(effect, name=name, after_bar=name in variables.factors)
    others = width([term for term in terms.regressors if term[0] not in large], variables.read)
    trends = _trends(variables)
    others += len(trends)
    absorbed = {}
    if every and not _fits_as_dummies([each.groups.size for each in every.values()], others):
        candidates = {name: effects[name] for name in every}
        in_memory = variables.backend.in_memory
        names = _to_absorb(candidates, others, weighted=rows.weighted, in_memory=in_memory)
        absorbed = {name: effects[name] for name in names}
    all_cross = all(each.cluster_of is None for each in absorbed.values())
    if absorbed and terms.cluster_factor and all_cross:
        absorbed[terms.cluster_factor] = FixedEffect.of(rows, clusters, clusters)
    dummies: dict[Control, Column] = {
        Control(
            f"{name}[{each.name(level)}]", name, True, after_bar=effects[name].after_bar
        ): Dummy(each.groups, level)
        for name, each in every.items()
        if name not in absorbed
        for level in each.column_levels
    }
    return FixedEffects(effects, absorbed, dummies | trends)


def _trends(variables: Variables) -> dict[Control, Column]:
    """A slope for each level. Beside that level's own effect, its variable may be centred."""
    trends: dict[Control, Column] = {}
    for name, variable in variables.terms.trends:
        slope, term = variables.read[variable], f"{name}[{variable}]"
        groups = variables.factors[name].groups if name in variables.factors else variables.clusters
        if not isinstance(slope, Numbers) or len(slope.sources) > 1:
            raise WordError(
                f"{term} asks for a linear trend in {variable.text}, which is not a column of "
                "numbers. Make it one first, such as the year or the number of the period.",
                variable.text,
            )
        if len(trends) + groups.size > MOST_COLUMNS:
            raise WordError(
                f"{term} needs a column for each of the {groups.size:,} values of {name}, and the "
                f"limit is {MOST_COLUMNS}. Give the trends to coarser groups.",
                name,
            )
        centred = Stored(slope.sources[0], (slope.summary.low + slope.summary.high) / 2)
        for level in range(groups.size):
            control = Control(f"{term}[{level}]", term, True)
            trends[control] = Product([Dummy(groups, level), centred])
    return trends


def _fits_as_dummies(levels: list[int], others: int) -> bool:
    """Whether the factors fit beside so many `others`, which count the treatment's columns."""
    columns = others + sum(levels) - len(levels)
    return max(levels, default=0) <= MOST_LEVELS and columns <= MOST_COLUMNS + 1


def _to_absorb(
    effects: Mapping[str, FixedEffect], others: int, *, weighted: bool, in_memory: bool
) -> list[str]:
    size = {name: effect.groups.size for name, effect in effects.items()}
    nested = [name for name in effects if effects[name].cluster_of is not None]
    nested.sort(key=size.__getitem__)
    # With weights, CR2 can have one absorbed factor.
    absorbed = nested[-1:] if weighted or not in_memory else nested
    columns = others + sum(levels - 1 for name, levels in size.items() if name not in absorbed)
    rows = float(np.sum(next(iter(effects.values())).rows))
    most = MOST_COLUMNS + 1
    if absorbed:
        most = min(most, int(_MOST_VALUES / rows)) if in_memory else MOST_ENGINE_COLUMNS
    if columns <= most:
        return absorbed
    if not in_memory and len(many := [name for name in size if size[name] > MOST_LEVELS]) > 1:
        raise ClusterSEError(
            f"When the data stays in an engine, only one set of fixed effects can have over "
            f"{MOST_LEVELS} levels. Here there are several: {listed(many)}. Bring the used columns "
            "into memory, or leave one set out."
        )
    return list(effects)
