"""The table of methods for one coefficient, before it is text or HTML."""

import math
from dataclasses import dataclass

from .._analysis.advice.applying import applying
from .._analysis.advice.choosing import advise
from .._analysis.advice.instruments import set_to_report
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
        correction = words.advised_correction(view) if advice.source.ssc != view.ssc else ""
        answer = Row(advice.method, advice.source, label, is_advised=True, correction=correction)
        is_own_row = not advice.rival and (advice.is_row_of(view) or not every)
        rows = [answer if is_own_row and x.method == advice.method else x for x in rows]
        if all(x is not answer for x in rows):
            rows.append(answer)
    return [each for each in rows if each.applies or every]


def texts_of(view: View, rows: list[Row]) -> list[list[str]]:
    """The header, and then each row's label and numbers."""
    number = numbers.number_format([view])
    lines = [["", "Std. error", f"{numbers.percent(view)} interval", "p-value", "df"]]
    for row in rows:
        own = row.view.inference(row.method)
        texts = [
            number(own.std_error),
            numbers.interval(own.conf_low, own.conf_high, number),
            numbers.p_value(own.p_value),
            "" if math.isnan(own.std_error) else numbers.dof(own.dof),
        ]
        if row.method == "tscb" and view.pending and view.has_bootstrap:
            texts = ["…"] * len(texts)
        lines.append([row.label + row.correction + ("†" if row.is_extension else ""), *texts])
    return [line[:-1] for line in lines] if view.ssc == "none" else lines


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
    ours = f"† {words.EXTENSION}. " if any(each.is_extension for each in rows) else ""
    if every:
        return ours + words.settings(view)
    advice = advise(view)
    own = f"Only the row to report uses {advice.correction}."
    return ours.strip() if advice.answer.ssc == view.ssc else ours + own


def mark(view: View) -> str:
    """The word beside the recommended row. With weak instruments, its interval is not the one."""
    return "used above" if set_to_report(view) else "report"
