"""The table of a manuscript: estimates with one standard error each, and a short foot."""

from __future__ import annotations

import math
import numbers
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.advice.choosing import Advised, advise
from ..._analysis.table import TableView, outcome_of
from ..._errors import ClusterSEError, counted, shown
from ..._spec.scanner import scan
from .. import words
from ..citing import standard_error_sentences
from ..numbers import MISSING, Format, number_format, p_value, percent
from .columns import Columns

_BELOW = {
    "se": "se",
    "std_error": "se",
    "interval": "interval",
    "ci": "interval",
    "p": "p",
    "p_value": "p",
}
_STARS = (0.1, 0.05, 0.01)


class Manuscript(Columns):
    """A table with a column for each outcome and regression, and a row for each effect."""

    def __init__(
        self,
        tables: Sequence[TableView],
        names: Iterable[str] | None = None,
        digits: int | None = None,
        labels: Mapping[str, str] | None = None,
        stars: bool | Sequence[float] = False,
        below: str = "se",
        rows: Mapping[str, Any] | None = None,
    ) -> None:
        self._columns = [own for table in tables for own in table.by_outcome.values()]
        super().__init__(len(self._columns), names, digits, labels)
        if not (isinstance(below, str) and below in _BELOW):
            raise ClusterSEError(f'below must be "se", "interval" or "p"; it is {shown(below)}.')
        self._stars, self._below = _levels(stars), _BELOW[below]
        self._own_rows = _own_rows(rows, len(self._columns))

    def to_frame(self) -> pd.DataFrame:
        """The table as it is shown, in text. A result's `tidy()` has the unrounded numbers."""
        rows = self._rows()[1:]
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], self._names)

    def _content(self) -> list[list[list[str]]]:
        views = [each.cell for each in self._columns]
        formats = [number_format(each.views, self._digits, steps=10) for each in self._columns]
        cells: dict[tuple[str, str], dict[int, tuple[str, str]]] = defaultdict(dict)
        for place, (column, number) in enumerate(zip(self._columns, formats, strict=True)):
            for view, found in zip(column.views, column.answers, strict=True):
                cells[view.analysis.effect.name, words.arms(view)][place] = self._cell(
                    found, number
                )
        names, effects = [name for name, _ in cells], []
        for (name, arms), own in cells.items():
            # Two regressions may compare one arm with different others, and then need two rows.
            says_arms = names.count(name) > 1 or name not in self._labels and "[" not in name
            top, bottom = zip(*(own.get(x, ("", "")) for x in range(len(views))), strict=True)
            effects += [[self._effect_label(name) + arms * says_arms, *top], ["", *bottom]]

        baselines = [each.analysis.joint.baseline for each in views]
        means = [
            [
                label,
                *(
                    number(x.mean) * (bool(x.group) == has_group)
                    for x, number in zip(baselines, formats, strict=True)
                ),
            ]
            for label, has_group in (("Control mean", True), ("Mean of the outcome", False))
        ]
        ways = [[x.analysis for x in advise(each).source.ways] for each in views]
        clusters = [["Clusters", *(f"{each[0].design.clusters:,}" for each in ways)]]
        if any(len(each) > 1 for each in ways):
            counts = [
                {x.description.cluster: f"{x.design.clusters:,}" for x in each} for each in ways
            ]
            clusters = [
                [f"Clusters ({self._label(name)})", *(each.get(name, "") for each in counts)]
                for name in dict.fromkeys(name for each in counts for name in each)
            ]
        absorbed = [words.fixed_effects(each) for each in views]
        foot = [
            *means,
            ["Observations", *(f"{each[0].design.rows:,}" for each in ways)],
            *clusters,
            *(
                [self._factor_label(name), *("Yes" if name in own else "No" for own in absorbed)]
                for name in dict.fromkeys(name for own in absorbed for name in own)
            ),
        ]
        outcomes = ["", *(self._label(outcome_of(each)) for each in views)]
        return [[outcomes], effects, foot + self._own_rows]

    def _cell(self, found: Advised, number: Format) -> tuple[str, str]:
        below = {
            "se": f"({number(found.std_error)})",
            "interval": f"[{number(found.conf_low)}, {number(found.conf_high)}]",
            "p": f"[{p_value(found.p_value)}]",
        }
        stars = sum(found.p_value < level for level in self._stars)
        return number(found.estimate) + "*" * stars, below[self._below]

    def _effect_label(self, name: str) -> str:
        """Its own label, or else one made from those of its factors."""
        if name in self._labels or " " in scan(name).outline:
            return self._label(name)
        parts = [each.text for each in scan(name).split(":")]
        labelled = [self._part_label(each) for each in parts]
        return name if labelled == parts else " × ".join(labelled)

    def _part_label(self, part: str) -> str:
        level = re.fullmatch(r"(.+?)\[(.*)\]", part)
        if part not in self._labels and level and words.plain(level[1]) in self._labels:
            return f"{self._label(words.plain(level[1]))} = {level[2]}"
        return self._label(words.plain(part)) if words.plain(part) in self._labels else part

    def _factor_label(self, name: str) -> str:
        trend = re.fullmatch(r"(.+?)\[(.*)\]", name)
        factor = " × ".join(map(self._label, (trend[1] if trend else name).split("^")))
        return f"{factor} trends in {self._label(trend[2])}" if trend else f"{factor} fixed effects"

    def _footer(self) -> list[str]:
        views = [each.lead for each in self._columns]
        levels = " and ".join(dict.fromkeys(map(percent, views)))
        groups = (each.analysis.joint.baseline.group for each in views)
        below = {
            "se": "Standard errors are in parentheses.",
            "interval": f"Confidence intervals ({levels}) are in brackets.",
            "p": "P-values are in brackets.",
        }
        lines = [
            below[self._below],
            *self._by_column([standard_error_sentences(view, self._label) for view in views]),
            *self._by_column([[f"The control mean is for {x}."] * bool(x) for x in groups]),
        ]
        if any(math.isnan(each.std_error) for column in self._columns for each in column.answers):
            lines.append(f"{MISSING}: no standard error is reliable.")
        marks = (f"{'*' * count} p < {level:g}" for count, level in enumerate(self._stars, 1))
        return [" ".join(lines), *[", ".join(marks) + "."] * bool(self._stars)]

    def _by_column(self, sentences: Sequence[Sequence[str]]) -> Iterator[str]:
        """Each sentence once. One that does not hold for every column says for which it does."""
        places = defaultdict(list)
        for place, own in enumerate(sentences):
            for text in own:
                places[text].append(place)
        for text, found in places.items():
            *others, last = (self._names[each] for each in found)
            if len(found) == len(sentences):
                yield text
                continue
            where = f"columns {', '.join(others)} and {last}" if others else f"column {last}"
            if len(found) > 2 and found[-1] - found[0] == len(others):
                where = f"columns {others[0]} to {last}"
            yield f"In {where}, {text[0].lower()}{text[1:]}"


def _levels(stars: Any) -> list[float]:
    if isinstance(stars, (bool, np.bool_)) or stars is None:
        return list(_STARS) if stars else []
    levels = np.ravel(stars).tolist()
    if not all(isinstance(each, numbers.Real) and 0 < float(each) < 1 for each in levels):
        raise ClusterSEError(
            f"stars must be True, False or levels such as [0.1, 0.05]; it is {shown(stars)}."
        )
    return sorted(set(levels), reverse=True)


def _own_rows(rows: Mapping[str, Any] | None, columns: int) -> list[list[str]]:
    if not isinstance(rows, Mapping | None):
        raise ClusterSEError(
            'rows maps labels to a value for each column, as in {"Controls": ["No", "Yes"]}.'
        )
    found = []
    for label, given in (rows or {}).items():
        values = (
            list(given)
            if isinstance(given, Iterable) and not isinstance(given, str)
            else [given] * columns
        )
        if len(values) != columns:
            raise ClusterSEError(
                f"The row {shown(label)} has {counted(len(values), 'value')}, and the table has "
                f"{counted(columns, 'column')}. Give one value for each."
            )
        found.append([str(label), *map(_own_value, values)])
    return found


def _own_value(value: Any) -> str:
    if isinstance(value, (bool, np.bool_)):
        return "Yes" if value else "No"
    if isinstance(value, (float, np.floating)):
        return "" if np.isnan(value) else f"{value:.3f}"
    return "" if value is None else str(value)
