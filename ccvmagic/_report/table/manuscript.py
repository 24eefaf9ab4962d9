"""The table of a manuscript: estimates with one standard error each, and a short foot."""

from __future__ import annotations

import math
import numbers
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.advice.choosing import Advice, Advised
from ..._analysis.advice.instruments import is_biased, set_to_report
from ..._analysis.advice.se_rows import named_row
from ..._analysis.advice.strength import WEAK, strengths
from ..._analysis.table import TableView, outcome_of
from ..._analysis.view import View
from ..._frames.description import SINCE_ADOPTION
from ..._messages.errors import ClusterSEError, shown
from ..._spec.scanner import scan
from .. import words
from ..citing import standard_error_sentences
from ..numbers import MISSING, Format, format_for, number_format, p_value, percent
from . import foot
from .columns import Columns
from .labels import Labels

_BELOW = {"se": "se", "interval": "interval", "p": "p"}
_BELOW |= {"std_error": "se", "ci": "interval", "p_value": "p"}  # other names for those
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
        method: str | None = None,
        anderson_rubin: bool | None = None,
        *,
        lists_controls: bool = False,
    ) -> None:
        self._columns = [_Column.of(x, method) for each in tables for x in each.by_outcome.values()]
        super().__init__(len(self._columns), names, digits, labels)
        if not (isinstance(below, str) and below in _BELOW):
            raise ClusterSEError(f'below must be "se", "interval" or "p"; it is {shown(below)}.')
        self._stars, self._below = _levels(stars), _BELOW[below]
        self._lists_controls, self._has_sets = lists_controls, anderson_rubin
        if anderson_rubin is None:
            self._has_sets = any(set_to_report(view) for each in tables for view in each.views)
        outcomes = [outcome_of(each.table.view) for each in self._columns]
        self._outcomes = list(map(self._labels.name, outcomes))
        headings = list(zip(self._names, outcomes, self._outcomes, strict=True))
        self._own_rows = foot.own_rows(rows, headings, self._digits)

    def to_frame(self) -> pd.DataFrame:
        """The table as it is shown, in text. A result's `tidy()` has the unrounded numbers."""
        rows = self._rows()[1:]
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], self._names)

    def _content(self) -> list[list[list[str]]]:
        views, labels = [each.table.view for each in self._columns], self._labels
        formats = [each.number_format(self._digits) for each in self._columns]
        rows = foot.models(views) + foot.first_stages(views, labels)
        if self._has_sets:
            rows += foot.anderson_rubins([each.table for each in self._columns], formats)
        rows += foot.means(views, formats)
        rows += foot.counts([x.advice for x in self._columns], labels)
        rows += foot.fixed_effects(views, labels)
        if self._lists_controls:
            rows += foot.differences(views, labels)
        return [[["", *self._outcomes]], self._effects(formats), rows + self._own_rows]

    def _effects(self, formats: Sequence[Format]) -> list[list[str]]:
        """Two rows for each: its estimates, and what stands below them."""
        examples: dict[Hashable, View] = {}
        texts: dict[tuple[Hashable, int], tuple[str, str]] = {}
        for place, (column, number) in enumerate(zip(self._columns, formats, strict=True)):
            for view, answer in zip(column.table.views, column.answers, strict=True):
                key: Hashable = _factors(view), words.arms(view)
                examples.setdefault(key, view)
                texts[key, place] = self._texts(answer, number)
        uses, rows = Counter(map(_factors, examples.values())), []
        for key in _in_time(examples):
            view = examples[key]
            name = view.effect.name
            label = self._label(view)
            # Two regressions may compare one arm with different others, and then need two rows.
            if uses[_factors(view)] > 1 or name not in self._labels.given and "[" not in name:
                label += words.arms(view)
            cells = (texts.get((key, place), ("", "")) for place in range(len(self._columns)))
            top, bottom = zip(*cells, strict=True)
            rows += [[label, *top], ["", *bottom]]
        return rows

    def _label(self, view: View) -> str:
        """A horizon is no level of the treatment, so it must not read as "law = 2"."""
        name, own = view.effect.name, view.analysis.coefficient
        if own and own.period and own.period.variable == SINCE_ADOPTION:
            usual = f"{self._labels.effect(own.term)}, period {own.period.label}"
            return str(self._labels.given.get(name, usual))
        return self._labels.effect(name)

    def _texts(self, answer: Advised, number: Format) -> tuple[str, str]:
        below = {
            "se": f"({number(answer.std_error)})",
            "interval": f"[{number(answer.conf_low)}, {number(answer.conf_high)}]",
            "p": f"[{p_value(answer.p_value)}]",
        }
        stars = sum(answer.p_value < level for level in self._stars)
        return number(answer.estimate) + "*" * stars, below[self._below]

    def _footer(self) -> list[str]:
        views = [each.table.lead for each in self._columns]
        levels = " and ".join(dict.fromkeys(map(percent, views)))
        below = {
            "se": "Standard errors are in parentheses.",
            "interval": f"Confidence intervals ({levels}) are in brackets.",
            "p": "P-values are in brackets.",
        }
        sentences = [
            below[self._below],
            *self._by_column([each.sentences(self._labels) for each in self._columns]),
            *self._by_column([self._control_group(each) for each in views]),
        ]
        if any(math.isnan(each.std_error) for column in self._columns for each in column.answers):
            sentences.append(f"{MISSING}: no standard error is reliable.")
        if not self._stars:
            return [" ".join(sentences)]
        marks = (f"{'*' * count} p < {level:g}" for count, level in enumerate(self._stars, 1))
        return [" ".join(sentences), ", ".join(marks) + "."]

    def _control_group(self, view: View) -> list[str]:
        group = view.analysis.joint.baseline.group
        conditions = " and ".join(f"{self._labels.name(name)} = {level}" for name, level in group)
        return [f"The control mean is for {conditions}."] if group else []

    def _by_column(self, sentences: Sequence[Sequence[str]]) -> Iterator[str]:
        """Each sentence once. One that does not hold for every column says for which it does."""
        places = defaultdict(list)
        for place, own in enumerate(sentences):
            for text in own:
                places[text].append(place)
        for text, columns in places.items():
            if len(columns) == len(sentences):
                yield text
            else:
                yield f"In {self._where(columns)}, {text[0].lower()}{text[1:]}"

    def _where(self, places: Sequence[int]) -> str:
        """Some columns in words. A name that other columns have too is not enough for that."""
        by_outcome = [f"{x} ({y})" for x, y in zip(self._names, self._outcomes, strict=True)]
        by_number = [str(place + 1) for place in range(len(self._names))]
        for names in (self._names, by_outcome, by_number):
            own = dict.fromkeys(names[place] for place in places)
            if sum(name in own for name in names) == len(places):
                break
        *others, last = own
        if not others:
            return f"column {last}" if len(places) == 1 else f"the columns headed {last}"
        are_numbered = all(each.strip("()").isdigit() for each in own)
        if are_numbered and len(others) > 1 and places[-1] - places[0] == len(others):
            return f"columns {others[0]} to {last}"
        return f"columns {', '.join(others)} and {last}"


@dataclass(frozen=True)
class _Column:
    """One outcome of one regression, with the standard errors that the table shows for it."""

    table: TableView
    advice: Advice
    answers: list[Advised]
    is_recommended: bool

    @classmethod
    def of(cls, table: TableView, method: str | None) -> _Column:
        if method is None or isinstance(method, str) and method == "advised":
            return cls(table, table.advice, table.answers, True)
        rows = [Advice(*named_row(each, method, "advised"), reason="") for each in table.views]
        return cls(table, rows[0], [each.answer for each in rows], False)

    def number_format(self, digits: int | None) -> Format:
        if self.is_recommended:
            return number_format(self.table.views, digits, steps=10)
        return format_for((each.std_error for each in self.answers), digits, steps=10)

    def sentences(self, labels: Labels) -> list[str]:
        sentences = standard_error_sentences(self.table.lead, self.advice, labels.name)
        views = self.table.views
        if any(each.is_weak for view in views for each in strengths(view)):
            sentences.append(
                f"The instruments are weak, with a first-stage F under {WEAK}, so the standard "
                "errors and p-values may mislead."
            )
        elif any(map(set_to_report, views)):
            sentences.append("The first stage is too weak for the standard errors to be accurate.")
        if any(map(is_biased, views)):
            sentences.append("The instruments are so many that the estimate is biased toward OLS.")
        if not self.is_recommended and not self.table.advice.is_trusted:
            sentences.append("No standard error is reliable in this design.")
        return sentences


def _factors(view: View) -> frozenset[str]:
    """What makes an effect the same in two regressions, as treat:post and post:treat are."""
    name = view.effect.name
    if view.effect.place is None:
        return frozenset([name])
    return frozenset(each.text for each in scan(name).split(":"))


def _in_time(examples: Mapping[Hashable, View]) -> list[Hashable]:
    """The rows in the order in which they came, but the periods of an event study in time."""
    keys = list(examples)
    of_variable = defaultdict(list)
    for place, view in enumerate(examples.values()):
        own = view.analysis.coefficient
        if own and own.period and own.period.is_time:
            # The terms may differ in their reference period.
            others = frozenset(x for x in _factors(view) if f"[{own.period.label}]" not in x)
            of_variable[own.period.variable, others].append((own.period.time, place))
    order = {place: (place, 0.0) for place in range(len(keys))}
    for periods in of_variable.values():
        order |= {place: (periods[0][1], time) for time, place in periods}
    return [keys[place] for place in sorted(order, key=order.__getitem__)]


def _levels(stars: Any) -> list[float]:
    if isinstance(stars, (bool, np.bool_)) or stars is None:
        return list(_STARS) if stars else []
    levels = np.ravel(stars).tolist()
    if not all(isinstance(each, numbers.Real) and 0 < float(each) < 1 for each in levels):
        raise ClusterSEError(
            f"stars must be True, False or levels such as [0.1, 0.05]; it is {shown(stars)}."
        )
    return sorted(set(levels), reverse=True)
