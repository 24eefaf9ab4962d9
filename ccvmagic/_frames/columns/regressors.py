"""From the formula's variables to the regressor of interest, its controls and its instruments."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.problem import Effect
from ..._core.rows import Column, Dummy, Groups, Rows, sums
from ..._errors import ClusterSEError, OptionError, WordError, listed, shown
from ..._spec.terms import Term, Variable
from ..sample import Control
from ..values.labels import label_text
from ..values.scope import Scope
from .fixed_effects import MOST_ENGINE_COLUMNS, MOST_LEVELS, effect_of, fits_as_dummies, to_absorb
from .layout import Categories, Numbers, Parts, Read, column, column_name, layout, width
from .terms import Terms, term_text
from .treatment import Treatment


@dataclass
class Regressors:
    name: str
    kind: Any
    regressor: Column
    controls: dict[Control, Column]
    exact: frozenset[int]
    instruments: tuple[Column, ...]
    assigned: dict[str, Column]
    effects: tuple[Effect, ...]
    absorbed: dict[str, Effect]
    absorbed_slopes: int
    notes: list[str]
    interaction: str
    moving: list[Any] = field(default_factory=list)
    carried: list[Any] = field(default_factory=list)
    moderators: list[Any] = field(default_factory=list)
    stuck: tuple[str, ...] = ()


def arrange(
    terms: Terms,
    read: Read,
    factors: Mapping[str, Categories],
    treatment: Treatment | None,
    rows: Rows,
    clusters: Groups,
    scope: Scope,
    in_memory: bool,
) -> Regressors:
    """Factors after | come first, so that a control which they absorb is the one to be dropped."""
    large = _large_factors(terms, read)
    regressors = [term for term in terms.regressors if term_text(term) not in large]
    every = {**factors, **large}
    effects = {name: effect_of(rows, each.groups, clusters) for name, each in every.items()}
    absorbed, others = {}, width(regressors, read)
    if not fits_as_dummies([each.groups.size for each in every.values()], others) and every:
        names = to_absorb(effects, others, weighted=rows.weighted, in_memory=in_memory)
        absorbed = {name: effects[name] for name in names}
    if absorbed and terms.cluster_factor and all(each.home is None for each in absorbed.values()):
        sizes = sums(rows, [clusters], lambda block: [1.0])[0]
        absorbed[terms.cluster_factor] = Effect(clusters, sizes, np.arange(clusters.size))

    controls: dict[Control, Column] = {
        Control(f"{name}[{label_text(each.labels[level])}]", name, name in factors): Dummy(
            each.groups, level
        )
        for name, each in every.items()
        if name not in absorbed
        for level in each.kept
    }
    columns = layout(regressors, read)
    chosen = _chosen(columns, terms, read, treatment)
    exact = set()
    for parts in columns:
        if parts != chosen:
            if all(_is_exact(variable, read[variable]) for variable, _ in parts):
                exact.add(len(controls))
            term = term_text(tuple(variable for variable, _ in parts))
            controls[Control(column_name(parts, read), term)] = column(parts, read)
    instruments = layout([*regressors[1:], *terms.instruments], read) if terms.instruments else []
    instruments = [parts for parts in instruments if _is_of(parts, terms.instruments)]
    dense = [each for each in controls.values() if absorbed or not isinstance(each, Dummy)]
    if not in_memory and len(dense) + len(instruments) > MOST_ENGINE_COLUMNS:
        raise ClusterSEError(
            f"The controls expand to {len(dense)} columns besides plain dummies; an engine takes "
            f"{MOST_ENGINE_COLUMNS}. Use fewer, or bring the used columns into memory."
        )

    dependents = _dependents(terms, scope)
    kind = "interaction" if len(chosen) > 1 or dependents else "binary"
    if treatment and len(chosen) == 1 and treatment.arm is None:
        kind = "dose"
    elif kind == "binary" and len(read[terms.treatment].kept) > 1:
        kind = "arms"
    assigned = instruments or [chosen]
    assigned += [(part,) for parts in assigned if len(parts) > 1 for part in parts]
    found = Regressors(
        name=chosen[0][0].text if len(chosen) == 1 else column_name(chosen, read),
        kind="instruments" if terms.instruments else kind,
        regressor=column(chosen, read),
        controls=controls,
        exact=frozenset(exact),
        instruments=tuple(column(parts, read) for parts in instruments),
        assigned={
            parts[0][0].text if parts == chosen[:1] else column_name(parts, read): column(
                parts, read
            )
            for parts in assigned
        },
        effects=tuple(effects[name] for name in factors),
        absorbed=absorbed,
        absorbed_slopes=sum(large[name].groups.size - 1 for name in large if name in absorbed),
        interaction=next((term_text(term) for term in dependents if len(term) > 1), ""),
        notes=_meaning(terms, read, dependents),
    )
    _follow_treatment(found, terms, read, scope)
    return found


def _large_factors(terms: Terms, read: Read) -> dict[str, Categories]:
    """Those written before | that are no part of an interaction, and may have to be absorbed."""
    interacted = {each for term in terms.regressors if len(term) > 1 for each in term}
    alone = {
        term[0].text: found
        for term in terms.regressors
        if term != terms.effect and interacted.isdisjoint(term)
        if isinstance(found := read[term[0]], Categories)
    }
    if fits_as_dummies([], width(terms.regressors, read)):
        return {name: found for name, found in alone.items() if found.groups.size > MOST_LEVELS}
    return alone


def _is_of(parts: Parts, terms: tuple[Term, ...]) -> bool:
    return {variable for variable, _ in parts} in map(set, terms)


def _is_exact(variable: Variable, read: Numbers | Categories) -> bool:
    return isinstance(read, Categories) or read.summary.whole or variable.column is None


def _chosen(columns: list[Parts], terms: Terms, read: Read, treatment: Treatment | None) -> Parts:
    wanted: dict[Variable, int | None] = {}
    for variable, found in ((each, read[each]) for each in terms.effect):
        if isinstance(found, Categories) and treatment and variable == terms.treatment:
            wanted[variable] = 1
        elif isinstance(found, Categories) and variable in terms.levels:
            wanted[variable] = found.find(terms.levels[variable])
    own = [parts for parts in columns if _is_of(parts, (terms.effect,))]
    matching = [parts for parts in own if wanted.items() <= set(parts)]
    if len(matching) == 1:
        return matching[0]
    names = listed([column_name(parts, read) for parts in own], 8)
    raise OptionError(
        f"The term {shown(term_text(terms.effect))} has the columns {names}. Give one of those as "
        "`effect`.",
        "effect",
    )


def _dependents(terms: Terms, scope: Scope) -> list[Term]:
    """The other terms that move when the effect's does."""
    (first, *rest), names = terms.effect, scope.names

    def holds(term: Term) -> bool:
        if rest or first.column is None:
            return set(terms.effect) < set(term)
        written = (name for each in term for name in scope.columns(each.expression.tree))
        return first.column in map(names.actual, written)

    return [term for term in terms.regressors if term != terms.effect and holds(term)]


def _meaning(terms: Terms, read: Read, dependents: list[Term]) -> list[str]:
    interacted = {each for term in terms.regressors if len(term) > 1 for each in term}
    involved = {each for term in (terms.effect, *dependents) for each in term}
    for variable in involved & interacted:
        if variable.coding == "other":
            raise WordError(
                f"The contrast in {shown(variable.text)} would change what the effect means. "
                "Write C(x), perhaps with a reference level, or compute the contrast as a column.",
                variable.text,
            )
    if not dependents:
        return []
    name, points = term_text(terms.effect), []
    for term in dependents:
        if not set(terms.effect) < set(term):
            return [
                f"The coefficient on {name} holds {term_text(term)} fixed, which moves with it: it "
                "is one part of the effect, and no average."
            ]
        for variable in (each for each in term if each not in terms.effect):
            found = read[variable]
            zero = found.labels[found.order[0]] if isinstance(found, Categories) else 0
            points.append(f"{variable.name} = {label_text(zero)}")
    where = " and ".join(list(dict.fromkeys(points))[:4]) + " and so on" * (len(set(points)) > 4)
    return [
        f"Beside its interaction, the coefficient on {name} is the effect where {where}, not the "
        f"average effect. For the difference, give `effect = {term_text(dependents[0])}`."
    ]


def _follow_treatment(found: Regressors, terms: Terms, read: Read, scope: Scope) -> None:
    """Note what a placebo must move when it hands out the treatment again."""

    def sources(variable: Variable) -> list[Any]:
        values = read[variable]
        return [values.groups.codes] if isinstance(values, Categories) else values.sources

    def columns(variable: Variable) -> set[str]:
        return set(map(scope.names.actual, scope.columns(variable.expression.tree)))

    movers = [terms.treatment, *(term[0] for term in terms.instruments)]
    moved = {each.column for each in movers}
    for variable in read:
        if terms.instruments and variable == terms.treatment:
            found.carried += sources(variable)
        elif variable in movers or columns(variable) and columns(variable) <= moved:
            found.moving += sources(variable)
        elif columns(variable) & moved:
            found.stuck += (variable.text,)
        elif variable in terms.effect:
            found.moderators += sources(variable)
