"""A table as text and as HTML, in the parts that the panel and the saved page share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ..._analysis.advice.applying import q_matters
from ..._analysis.table import TableView, outcome_of
from .. import html
from ..charts.coefficient import main_charts
from ..charts.effects import table_charts
from ..charts.svg import figures, svg
from ..html import escape
from ..text import aligned, laid_out, printable, wrapped
from . import words

# With more outcomes than this, only the chosen cell's is plotted.
_MOST_PLOTS = 4
_HOLM = "Holm p is the p-value adjusted for multiple testing. "


def table_text(table: TableView, *, in_full: bool = False) -> str:
    lines = aligned([[*map(printable, row)] for row in words.rows(table)])
    lines += ["", *(line for text in words.findings(table) for line in wrapped("", text))]
    footer = _HOLM * (len(table.views) > 1)
    if in_full:
        return laid_out(words.table_answer(table), [*lines, *wrapped("", footer)])
    return laid_out(words.table_answer(table), lines, footer)


def table_html(table: TableView) -> str:
    return html.still(words.table_answer(table), _numbers(table) + _findings(table))


def table_parts(table: TableView, cells: Iterable[int] | None = None) -> dict[str, str]:
    """Of the `cells`, each is shown in full while it is the chosen one."""
    charts, answer = table_charts(table), words.table_answer(table)
    if len(charts) > _MOST_PLOTS:
        charts = [charts[list(table.by_outcome).index(outcome_of(table.cell))]]
    titled = len(table.by_outcome) > 1 and len(table.effects) > 1
    plots = "".join(
        html.plot(f"<p><strong>{escape(x.title)}</strong></p>" * titled + svg(x), "")
        for x in charts
    )
    return {
        "headline": html.top(answer, steady=q_matters(table.lead)),
        "numbers": (
            f'<div class="ccv-beside">{_numbers(table)}<div><div class="ccv-figures">{plots}</div>'
            f"{html.footer(charts[0].caption)}</div></div>{_findings(table)}"
        ),
        "warnings": html.cautions(answer),
        "cell": "".join(_cell(table, x) for x in ([table.chosen] if cells is None else cells)),
        "details": html.details(answer),
    }


def _numbers(table: TableView) -> str:
    header, *rows = words.rows(table)
    body = "".join(
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for label, *cells in rows
    )
    holm = html.footer(_HOLM * (len(rows) > 1))
    return f"<div>{html.table(header, body, 'ccv-effects')}{holm}</div>"


def _findings(table: TableView) -> str:
    lines = "".join(f"<p>{escape(text)}</p>" for text in words.findings(table))
    return f'<div class="ccv-findings">{lines}</div>' if lines else ""


def _cell(table: TableView, place: int) -> str:
    view = replace(table.views[place], pending=True) if table.pending else table.views[place]
    return (
        f'<div data-ccv-cell="{place}"{" hidden" * (place != table.chosen)}>'
        f"{html.methods(view)}{figures(main_charts(view))}</div>"
    )
