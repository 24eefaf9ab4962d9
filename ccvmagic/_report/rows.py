"""The table of methods for one coefficient, before it is text or HTML."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._analysis.advice.applying import applying
from .._analysis.advice.choosing import advise, correction_of
from .._analysis.advice.notes import other_doubts
from .._analysis.view import View
from . import numbers, words


@dataclass(frozen=True)
class Row:
    method: str
    view: View  # the one that has its numbers
    label: str
    is_advised: bool = False
    applies: bool = True
    correction: str = ""  # after the label, if the other rows do not have it

    @property
    def is_extension(self) -> bool:
        return words.is_extension(self.view, self.method)


def method_rows(view: View, *, every: bool = False) -> list[Row]:
    """The rows that apply, with the answer in its method's place; or `every` one in `se`."""
    advice, shown = advise(view), applying(view)
    rows = [Row(x, view, view.method(x).label, applies=x in shown) for x in view.methods]
    if advice.is_trusted:
        label = words.advised_method(view)
        correction = words.advised_correction(view) * (advice.source.ssc != view.ssc)
        answer = Row(advice.method, advice.source, label, is_advised=True, correction=correction)
        is_own_row = not advice.rival and (advice.is_row_of(view) or not every)
        rows = [answer if is_own_row and x.method == advice.method else x for x in rows]
        rows += [answer] * all(x is not answer for x in rows)
    return [each for each in rows if each.applies or every]


def cells(view: View, rows: list[Row]) -> list[list[str]]:
    """The header, and then each row's label and numbers."""
    number, has_dof = numbers.number_format([view]), view.ssc != "none"
    lines = [["", "Std. error", f"{numbers.percent(view)} interval", "p-value", *["df"] * has_dof]]
    for row in rows:
        own = row.view.inference(row.method)
        texts = [
            number(own.std_error),
            numbers.interval(own.conf_low, own.conf_high, number),
            numbers.p_value(own.p_value),
            *[numbers.dof(own.dof) * (not math.isnan(own.std_error))] * has_dof,
        ]
        is_awaited = row.method == "tscb" and view.pending and view.has_bootstrap
        label = row.label + row.correction + "†" * row.is_extension
        lines.append([label, *(["…"] * len(texts) if is_awaited else texts)])
    return lines


def cautions(view: View, rows: list[Row]) -> list[tuple[str, str]]:
    """A few words on any doubt about each row, and that doubt in full."""
    doubts, pairs = other_doubts(view), []
    off = "does not apply" if advise(view).is_trusted else "not reliable"
    for row in rows:
        own = [each for each in doubts if row.method in each.methods and not row.is_advised]
        remark = own[0].remark if own else ""
        pairs.append((remark, " ".join(x.text for x in own)) if row.applies else (off, ""))
    return pairs


def footnote(view: View, rows: list[Row], *, every: bool) -> str:
    ours = f"† {words.EXTENSION}. " * any(each.is_extension for each in rows)
    if every:
        return ours + words.settings(view)
    advice = advise(view)
    own = f"Only the row to report uses {correction_of(advice.method, advice.answer.ssc)}."
    return (ours + own * (advice.answer.ssc != view.ssc)).strip()
