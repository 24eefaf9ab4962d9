"""A table as text and as HTML, in the parts that the panel and the saved page share.

One coefficient is a table of one view. Its rows are then the methods, in place of the effects.
"""

from dataclasses import replace

from .._analysis.advice.applying import q_matters
from .._analysis.advice.choosing import advise
from .._analysis.table import TableView, outcome_of
from .._analysis.view import View
from . import html, rows
from .answer import Answer, answer_of
from .charts.coefficient import main_charts
from .charts.effects import shared_caption, table_charts
from .charts.svg import Draw, figures, svg
from .html import escape
from .table import words
from .text import aligned, laid_out, printable, wrapped

# With more outcomes than this, only the chosen view's is plotted.
_MOST_PLOTS = 4
_HOLM = "Holm p is the p-value adjusted for multiple testing. "
VIEW_MENU = "Details for"


def as_text(table: TableView, *, every: bool = False) -> str:
    """With `every`, it has every method and every note."""
    lines, footer = _method_lines(table.view, every) if table.is_single else _effect_lines(table)
    if every:
        return laid_out(_answer(table), [*lines, *wrapped("", footer)])
    return laid_out(_answer(table), lines, footer)


def as_card(table: TableView) -> str:
    """The HTML with no plots and no slider."""
    if table.is_single:
        card = html.still(_answer(table), html.methods(table.view), html.every_method(table.view))
    else:
        card = html.still(_answer(table), _numbers(table) + _findings(table))
    return html.if_sanitized(as_text(table)) + card


def moving_parts(table: TableView, draw: Draw = svg) -> dict[str, str]:
    """The HTML that q changes."""
    answer, others = _answer(table), ""
    if table.is_single:
        plots = figures(main_charts(table.view), draw)
        parts = {"numbers": html.methods(table.view), "plots": plots}
        others = html.every_method(table.view)
    else:
        parts = {"numbers": _with_plots(table, draw), "cell": in_full(table, table.chosen, draw)}
    return parts | {
        "headline": html.top(answer, steady=q_matters(table.lead)),
        "warnings": html.cautions(answer),
        "details": html.details(answer, others),
    }


def in_full(table: TableView, place: int, draw: Draw = svg) -> str:
    """One view of a table, with its methods and charts."""
    view = replace(table.views[place], pending=True) if table.pending else table.views[place]
    return _named(table, place, html.methods(view) + figures(main_charts(view), draw))


def in_brief(table: TableView, place: int, *, has_bootstrap: bool) -> str:
    """The same with no charts, which would take too long for every view of a large table."""
    view = replace(table.views[place], pending=table.pending or not has_bootstrap)
    return _named(table, place, html.methods(view))


def _named(table: TableView, place: int, details: str) -> str:
    name = escape(words.view_name(table, table.views[place]))
    heading = f'<p class="ccv-cell-name"><strong>{VIEW_MENU} {name}</strong></p>'
    return f'<div data-ccv-cell="{place}">{heading}{details}</div>'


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


def _with_plots(table: TableView, draw: Draw) -> str:
    """The effects and their plots. In an event study the plot is the result, so it comes first."""
    charts, plots = table_charts(table), ""
    if len(charts) > _MOST_PLOTS:
        charts = [charts[list(table.by_outcome).index(outcome_of(table.view))]]
    has_titles = len(table.by_outcome) > 1 and len(table.effects) > 1
    for chart in charts:
        title = f"<p><strong>{escape(chart.title)}</strong></p>" if has_titles else ""
        plots += html.plot(title + draw(chart), "")
    figure = f'<div class="ccv-figures">{plots}</div>{html.footer(shared_caption(charts))}'
    if table.is_event_study:
        return f'<div class="ccv-main">{figure}</div>{_findings(table)}{_numbers(table)}'
    return f'<div class="ccv-beside">{_numbers(table)}<div>{figure}</div></div>{_findings(table)}'


def _numbers(table: TableView) -> str:
    header, *lines = words.rows(table)
    body = html.body_rows(lines)
    holm = html.footer(_HOLM if len(lines) > 1 else "")
    return f"<div>{html.table(header, body, 'ccv-effects')}{holm}</div>"


def _findings(table: TableView) -> str:
    lines = "".join(f"<p>{escape(text)}</p>" for text in words.findings(table))
    return f'<div class="ccv-findings">{lines}</div>' if lines else ""
