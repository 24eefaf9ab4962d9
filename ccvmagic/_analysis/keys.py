"""Find a table's views, and combinations of them, by any spelling that `effect` takes."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.variance.joint import independent
from .._frames.columns.effects import is_meant
from .._frames.columns.treatment import arm_key
from .._frames.description import Coefficient
from .._messages.errors import ClusterSEError, counted, listed, shown, suggestion
from .._spec.effects import combination
from .._spec.scanner import column_name
from .table import TableView
from .view import View


class NotInTable(ClusterSEError, KeyError):
    __str__ = ValueError.__str__


def views_at(table: TableView, key: Any) -> list[View]:
    """A key is an outcome, an effect, a pair of those, a position, a slice, or a list of keys."""
    if isinstance(key, slice):
        return _some(list(table.views[key]), key)
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        if not -len(table.views) <= int(key) < len(table.views):
            raise IndexError(f"The table has {len(table.views)} cells, so there is no cell {key}.")
        return [table.views[int(key)]]
    if isinstance(key, tuple) and len(key) == 2:
        return _at_pair(table, *key)
    if isinstance(key, str):
        return _named(table, key)
    if not isinstance(key, list) and np.ndim(key) != 1 or isinstance(key, tuple):
        raise NotInTable(
            "A table takes an outcome, an effect, a pair of those or a list; this is "
            f"{shown(key)}. "
            'For several effects, write results[["a", "b"]].'
        )
    views = _some([view for each in key for view in views_at(table, each)], key)
    seen = set()
    for view in views:
        if (which := (view.analysis.formula.outcome, view.effect.weights)) in seen:
            raise ClusterSEError(f"The list names {shown(view.effect.name)} twice. Keep one.")
        seen.add(which)
    outcomes = list(dict.fromkeys(each.analysis.formula.outcome for each in views))
    return sorted(views, key=lambda each: outcomes.index(each.analysis.formula.outcome))


def _at_pair(table: TableView, first: Any, second: Any) -> list[View]:
    """Positions count the outcomes, and then each outcome's effects, as in a matrix."""
    if _is_positional(first):
        outcomes = list(table.by_outcome.values())
        try:
            places = np.atleast_1d(np.arange(len(outcomes))[first])
        except IndexError:
            raise IndexError(
                f"The table has {counted(len(outcomes), 'outcome')}, so none is number {first}."
            ) from None
        rest = table.only(_some([x for place in places for x in outcomes[place].views], first))
    else:
        rest = table.only(views_at(table, first))
    names_an_effect = isinstance(first, str) and len(rest.by_outcome) > 1
    if _is_positional(second) and not names_an_effect:
        return [view for own in rest.by_outcome.values() for view in views_at(own, second)]
    return views_at(rest, second)


def _is_positional(key: Any) -> bool:
    parts = key if isinstance(key, (list, np.ndarray)) else [key]
    are_numbers = all(isinstance(x, numbers.Integral) and not isinstance(x, bool) for x in parts)
    return isinstance(key, slice) or are_numbers and len(parts) > 0


def effect_at_level(table: TableView, level: Any) -> str | None:
    """The name of the one effect that is for that period or arm, if there is one."""
    names = set()
    for view in table.views:
        if own := view.analysis.coefficient:
            label = own.period.label if own.period else own.contrast and own.contrast[0]
            if label is not None and arm_key(label) == arm_key(level):
                names.add(view.effect.name)
    return names.pop() if len(names) == 1 else None


def weights_of(table: TableView, multiples: Mapping[str, float]) -> Array:
    """A sum of names, as a combination of the coefficients of a table of one outcome."""
    total = np.zeros(table.weights.shape[1])
    for name, multiple in multiples.items():
        if len(rows := _rows(table, name)) > 1:
            names = listed([each for each, _ in rows], 8)
            raise ClusterSEError(f"{shown(name)} stands for several effects: {names}. Name one.")
        total += multiple * rows[0][1]
    return total


def term_weights(table: TableView, name: str) -> Array:
    """A row for each of the effects that the name stands for."""
    return np.array([weights for _, weights in _rows(table, name)])


def _some(views: list[View], key: Any) -> list[View]:
    if not views:
        raise NotInTable(f"{shown(key)} chooses none of the table's cells.")
    return views


def _named(table: TableView, key: str) -> list[View]:
    for outcome, own in table.by_outcome.items():
        if (column_name(key) or key).replace(" ", "") == outcome.replace(" ", ""):
            return list(own.views)
    views, refusal = [], None
    for own in table.by_outcome.values():
        try:
            views += [own.combined(*each) for each in _rows(own, key)]
        except NotInTable as error:  # another outcome may have that level
            refusal = error
    if refusal and not views:
        outcomes = list(table.by_outcome)
        others = f" Its outcomes are {listed(outcomes, 12)}." if len(outcomes) > 1 else ""
        raise NotInTable(f"{refusal}{others}")
    return views


def _rows(table: TableView, text: str) -> list[tuple[str, Array]]:
    """The name and the weights of each effect that the text stands for."""
    if text in table.effects:
        return [(text, table.weights[table.effects.index(text)])]
    coefficients = table.view.description.coefficients
    each_alone, multiples = np.eye(len(coefficients)), combination(text)
    places = {
        name: [place for place, each in enumerate(coefficients) if is_meant(name, each)]
        for name in multiples
    }
    unknown = next((name for name, matches in places.items() if not matches), None)
    if list(multiples.values()) == [1]:
        rows = [(coefficients[x].name, each_alone[x]) for own in places.values() for x in own]
    elif several := next((name for name, matches in places.items() if len(matches) > 1), None):
        names = listed([coefficients[each].name for each in places[several]], 8)
        raise ClusterSEError(f"{shown(several)} stands for several effects: {names}. Name one.")
    else:
        rows = [
            (text, sum(by * each_alone[places[name]].sum(axis=0) for name, by in multiples.items()))
        ]  # type: ignore[list-item]
    rank = len(independent(table.weights))
    rows = [(name, own) for name, own in rows if own.any()]
    rows = [x for x in rows if len(independent(np.vstack([table.weights, x[1]]))) == rank]
    if unknown or not rows:
        name = unknown or text
        if any(_is_reference(name, each) for each in coefficients):
            raise NotInTable(
                f"{shown(name)} is the reference that the other effects are compared with, so it "
                "is 0 by construction. Write 0 in its place, or leave it out."
            )
        hint = suggestion(name, table.effects)
        raise NotInTable(
            f"The table has no effect {shown(name)}.{hint} Its effects are "
            f"{listed(table.effects, 12)}."
        )
    return rows


def _is_reference(name: str, coefficient: Coefficient) -> bool:
    """Whether the name is the coefficient's own, with the reference level in place of its level."""
    if period := coefficient.period:
        own, references = period.label, [period.reference_label]
    elif coefficient.contrast:
        own, references = coefficient.contrast[0], coefficient.contrast[1].split(" or ")
    else:
        return False
    factor = next((x for x, level in coefficient.levels.items() if level == own), None)
    return factor is not None and any(
        is_meant(name, replace(coefficient, levels={**coefficient.levels, factor: each}))
        for each in references
    )
