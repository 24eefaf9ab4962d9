"""The rows at the foot of a manuscript's table, which say what each regression is."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.advice.anderson_rubin import anderson_rubin
from ..._analysis.advice.choosing import Advice
from ..._analysis.advice.strength import strengths
from ..._analysis.table import TableView
from ..._analysis.view import View
from ..._frames.columns.terms import term_text
from ..._frames.description import EffectsTerm
from ..._messages.errors import ClusterSEError, counted, listed, shown
from ..._spec.terms import expand
from .. import words
from ..instruments import in_brackets
from ..numbers import MISSING, Format, percent
from .labels import Labels

Rows = list[list[str]]

# With more controls than this that differ among the columns, they are counted and not listed.
_MOST_CONTROLS = 12


def means(views: Sequence[View], formats: Sequence[Format]) -> Rows:
    of_controls, of_all = ["Control mean"], ["Mean of the outcome"]
    for view, number in zip(views, formats, strict=True):
        baseline = view.analysis.joint.baseline
        of_controls.append(number(baseline.mean) if baseline.group else "")
        of_all.append("" if baseline.group else number(baseline.mean))
    return [of_controls, of_all]


def models(views: Sequence[View]) -> Rows:
    """The rows that say which model each column is, unless that goes without saying."""
    facts = [each.fitted.facts for each in views]
    names = ["Model", *("Staggered" if each.citation else each.name for each in facts)]
    if any(each.scale != "outcome" for each in facts):
        return [names, ["Estimate", *map(words.quantity, views)]]
    return [names] if any(each.fitted.first_stages for each in views) else []


def first_stages(views: Sequence[View], labels: Labels) -> Rows:
    """One row if each column has one instrumented term, and otherwise one for each term."""
    by_term = [
        {x.stage.name: f"{x.f:,.1f}".replace("nan", MISSING) for x in strengths(each)}
        for each in views
    ]
    if all(len(each) < 2 for each in by_term):
        return [["First-stage F", *("".join(each.values()) for each in by_term)]]
    return [
        [f"First-stage F ({labels.effect(name)})", *(each.get(name, "") for each in by_term)]
        for name in dict.fromkeys(name for each in by_term for name in each)
    ]


def anderson_rubins(tables: Sequence[TableView], formats: Sequence[Format]) -> Rows:
    sets = (next(filter(None, map(anderson_rubin, each.views)), None) for each in tables)
    levels = " and ".join(dict.fromkeys(percent(each.view) for each in tables))
    return [[f"Anderson–Rubin {levels} interval", *map(in_brackets, sets, formats)]]


def counts(advices: Sequence[Advice], labels: Labels) -> Rows:
    """The rows that count the observations, and the clusters of each column's standard errors."""
    by_name = [_clusters(each) for each in advices]
    observations = ["Observations", *(f"{x.source.design.rows:,}" for x in advices)]
    clusters = [["Clusters", *("".join(each.values()) for each in by_name)]]
    if any(len(each) > 1 for each in by_name):
        clusters = [
            [f"Clusters ({labels.name(name)})", *(each.get(name, "") for each in by_name)]
            for name in dict.fromkeys(name for each in by_name for name in each)
        ]
    blocks, strata = ["Blocks"], ["Strata"]
    for view in (each.source for each in advices):
        blocks.append(f"{view.description.blocks.count:,}" if view.description.blocks else "")
        strata.append(f"{len(view.strata.sampled):,}" if view.strata else "")
    return [observations, *clusters, blocks, strata]


def _clusters(advice: Advice) -> dict[str, str]:
    """The number of clusters, by the name of each clustering."""
    ways = [each.analysis for each in advice.ways if each.description.has_clusters]
    if advice.method == "unit" and len(ways) == 1:
        return {str(ways[0].description.assigned_to): f"{ways[0].design.units:,}"}
    return {each.description.cluster: f"{each.design.clusters:,}" for each in ways}


def fixed_effects(views: Sequence[View], labels: Labels) -> Rows:
    """Dummies such as C(year) count too. They get a row of their own where the columns differ."""
    after_bar = [words.fixed_effects(each) for each in views]
    dummies = [list(each.description.dummies.values()) for each in views]
    keys = [{x.key for x in (*one, *other)} for one, other in zip(after_bar, dummies, strict=True)]
    factors = [factor for each in after_bar for factor in each]
    levels = (factor for each in dummies for factor in each if not factor.slope)
    factors += [factor for factor in levels if not all(factor.key in own for own in keys)]
    first: dict[object, EffectsTerm] = {}
    for factor in factors:
        first.setdefault(factor.key, factor)
    return [
        [labels.factor(factor), *(_own_value(key in own) for own in keys)]
        for key, factor in first.items()
    ]


def differences(views: Sequence[View], labels: Labels) -> Rows:
    """The controls, instruments and weights in which several specifications differ."""
    controls = [_controls(each) for each in views]
    every = {key: text for own in reversed(controls) for key, text in own.items()}
    keys = (key for own in controls for key in own)
    differing = dict.fromkeys(key for key in keys if not all(key in each for each in controls))
    rows = [
        [f"Controls for {labels.effect(every[key])}", *(_own_value(key in x) for x in controls)]
        for key in differing
    ]
    if len(rows) > _MOST_CONTROLS:
        rows = [["Number of controls", *(str(len(own)) for own in controls)]]
    instruments = [", ".join(map(labels.effect, x.analysis.formula.instruments)) for x in views]
    weights = [labels.name(each.description.weights or "") for each in views]
    for label, values in (("Instruments", instruments), ("Weights", weights)):
        if len(set(values)) > 1:
            rows.append([label, *(each or "None" for each in values)])
    return rows


def _controls(view: View) -> dict[object, str]:
    """The terms that have no row among the effects or the fixed effects."""
    formula, description = view.analysis.formula, view.description
    others = {each.term for each in description.coefficients}
    others |= {term for term, factor in description.dummies.items() if not factor.slope}
    terms = expand([formula.treatment, *formula.controls])
    return {frozenset(each): term_text(each) for each in terms if term_text(each) not in others}


def own_rows(
    rows: Mapping[str, Any] | None, headings: Sequence[tuple[str, ...]], digits: int | None
) -> Rows:
    """The user's. `headings` has the names that each column goes by."""
    if not isinstance(rows, Mapping | None):
        raise ClusterSEError(
            'rows maps labels to a value for each column, as in {"Controls": ["No", "Yes"]}.'
        )
    return [
        [str(label), *(_own_value(x, digits) for x in _in_order(label, given, headings))]
        for label, given in (rows or {}).items()
    ]


def _in_order(label: object, given: Any, headings: Sequence[tuple[str, ...]]) -> list[Any]:
    """A value for each column. A mapping or a Series goes by the columns' names."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given] * len(headings)
    known = {name for each in headings for name in each}
    if isinstance(given, Mapping) or isinstance(given, pd.Series) and known & set(given.index):
        by_name = {str(name): value for name, value in given.items()}
        if unknown := [name for name in by_name if name not in known]:
            raise ClusterSEError(
                f"The row {shown(label)} names {shown(unknown[0])}, which is no column of the "
                f"table. Use the columns' names or outcomes: {listed(sorted(known), 12)}."
            )
        return [next((by_name[x] for x in each if x in by_name), None) for each in headings]
    if len(values := list(given)) != len(headings):
        raise ClusterSEError(
            f"The row {shown(label)} has {counted(len(values), 'value')}, and the table has "
            f"{counted(len(headings), 'column')}. Give one value for each."
        )
    return values


def _own_value(value: Any, digits: int | None = None) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "Yes" if value else "No"
    if not isinstance(value, (float, np.floating)):
        return "" if value is None or value is pd.NA else str(value)
    if np.isnan(value):
        return ""
    if digits is None and 0 < abs(float(value)) < 0.0005:  # three decimals would show it as zero
        return f"{value:.2g}"
    return f"{value:.{3 if digits is None else digits}f}"
