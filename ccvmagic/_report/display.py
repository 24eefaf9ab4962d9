"""A table as text and as HTML, in the parts that the panel and the saved page share.

One coefficient is a table of one view. Its rows are then the methods, in place of the effects.
"""

from collections.abc import Iterable
from dataclasses import replace

from .._analysis.advice.applying import q_matters
from .._analysis.advice.choosing import advise
from .._analysis.table import TableView, outcome_of
from .._analysis.view import View
from . import html, rows
from .answer import Answer, answer_of
from .charts.coefficient import main_charts
from .charts.effects import table_charts
from .charts.svg import figures, svg
from .html import escape
from .table import words
from .text import aligned, laid_out, printable, wrapped

# With more outcomes than this, only the chosen view's is plotted.
_MOST_PLOTS = 4
_HOLM = "Holm p is the p-value adjusted for multiple testing. "


def as_text(table: TableView, *, in_full: bool = False) -> str:
    lines, footer = _method_lines(table.view, in_full) if table.is_single else _effect_lines(table)
    if in_full:
        return laid_out(_answer(table), [*lines, *wrapped("", footer)])
    return laid_out(_answer(table), lines, footer)


def as_card(table: TableView) -> str:
    """The HTML with no plots and no slider."""
    if table.is_single:
        return html.still(_answer(table), html.methods(table.view), html.every_method(table.view))
    return html.still(_answer(table), _numbers(table) + _findings(table))


def moving_parts(table: TableView, places: Iterable[int] | None = None) -> dict[str, str]:
    """The HTML that q changes. Each of the `places` is shown in full while it is the chosen one."""
    answer, others = _answer(table), ""
    if table.is_single:
        parts = {"numbers": html.methods(table.view), "plots": figures(main_charts(table.view))}
        others = html.every_method(table.view)
    else:
        shown = [table.chosen] if places is None else places
        parts = {"numbers": _with_plots(table), "cell": "".join(_in_full(table, x) for x in shown)}
    return parts | {
        "headline": html.top(answer, steady=q_matters(table.lead)),
        "warnings": html.cautions(answer),
        "details": html.details(answer, others),
    }


def _answer(table: TableView) -> Answer:
    return answer_of(table.view) if table.is_single else words.table_answer(table)


def _method_lines(view: View, every: bool) -> tuple[list[str], str]:
    """The table of methods, and the start of the footer."""
    if len(shown := rows.method_rows(view, every=every)) < 2:
        return [], "The other methods do not apply. " if advise(view).is_trusted else ""
    header, *lines = aligned(rows.texts_of(view, shown))
    cautions = rows.cautions(view, shown)
    for place, (row, (caution, _)) in enumerate(zip(shown, cautions, strict=True)):
        meaning = caution or row.view.method(row.method).meaning
        remark = f"<- {rows.mark(view)}: {meaning}" if row.is_advised else meaning
        lines[place] = f"{lines[place].ljust(len(header))}  {remark}"
    return [header, *lines], f"{rows.footnote(view, shown, every=every)} ".lstrip()


def _effect_lines(table: TableView) -> tuple[list[str], str]:
    """The table of effects and its tests, and the start of the footer."""
    lines = aligned([[*map(printable, row)] for row in words.rows(table)])
    lines += ["", *(line for text in words.findings(table) for line in wrapped("", text))]
    return lines, _HOLM if len(table.views) > 1 else ""


def _with_plots(table: TableView) -> str:
    charts, plots = table_charts(table), ""
    if len(charts) > _MOST_PLOTS:
        charts = [charts[list(table.by_outcome).index(outcome_of(table.view))]]
    has_titles = len(table.by_outcome) > 1 and len(table.effects) > 1
    for chart in charts:
        title = f"<p><strong>{escape(chart.title)}</strong></p>" if has_titles else ""
        plots += html.plot(title + svg(chart), "")
    return (
        f'<div class="ccv-beside">{_numbers(table)}<div><div class="ccv-figures">{plots}</div>'
        f"{html.footer(charts[0].caption)}</div></div>{_findings(table)}"
    )


def _numbers(table: TableView) -> str:
    header, *lines = words.rows(table)
    body = html.body_rows(lines)
    holm = html.footer(_HOLM if len(lines) > 1 else "")
    return f"<div>{html.table(header, body, 'ccv-effects')}{holm}</div>"


def _findings(table: TableView) -> str:
    lines = "".join(f"<p>{escape(text)}</p>" for text in words.findings(table))
    return f'<div class="ccv-findings">{lines}</div>' if lines else ""


def _in_full(table: TableView, place: int) -> str:
    view = replace(table.views[place], pending=True) if table.pending else table.views[place]
    return (
        f'<div data-ccv-cell="{place}"{" hidden" if place != table.chosen else ""}>'
        f"{html.methods(view)}{figures(main_charts(view))}</div>"
    )
