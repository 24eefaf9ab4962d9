"""A table as text and as HTML, in the parts that the panel and the saved page share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ..._analysis import notes
from ..._analysis.advice import table_advice
from ..._analysis.level import finding_of
from ..._analysis.spec_line import table_spec_line
from ..._analysis.table import TableView, outcome_of
from .. import answer, html
from .. import words as cell_words
from ..charts import intervals_chart
from ..html import escape
from ..svg import svg
from ..text import aligned, printable, wrapped
from ..versus import beside_the_models
from . import words
from .charts import table_charts

# With more outcomes than this, only the chosen cell's is plotted.
_MOST_PLOTS = 4


def table_text(table: TableView) -> str:
    header, rows = words.rows(table)
    top, *body = aligned([header, *([*map(printable, row)] for row in rows)])
    lines = [str(table.formula), words.sample(table), ""]
    lines += wrapped("", f"{words.headline(table)}.") + wrapped("", words.basis(table))
    lines += wrapped("", beside_the_models(table))
    lines += ["", top, "-" * len(top), *body, ""]
    findings = [line for text in words.findings(table) for line in wrapped("", text)]
    lines += [*findings, *[""] * bool(findings), *wrapped("Advice: ", table_advice(table.cell))]
    for label, texts in (
        ("Warning: ", notes.table_warnings(table)),
        ("Note: ", notes.table_remarks(table)),
    ):
        lines += [line for text in texts for line in wrapped(label, text)]
    return "\n".join(map(printable, lines))


def table_html(table: TableView) -> str:
    more = (
        "<details><summary>Advice, notes and a sentence to "
        f"cite</summary>{_details(table)}</details>"
    )
    return html.card(
        _headline(table) + _numbers(table) + _findings(table) + _warnings(table) + more
    )


def moving_parts(table: TableView, cells: Iterable[int] | None = None) -> dict[str, str]:
    """Of the `cells`, each is shown in full while it is the chosen one."""
    charts = table_charts(table)
    if len(charts) > _MOST_PLOTS:
        charts = [charts[list(table.by_outcome).index(outcome_of(table.cell))]]
    titled = len(table.by_outcome) > 1 and len(table.effects) > 1
    plots = "".join(
        html.plot(f"<p><strong>{escape(x.title)}</strong></p>" * titled + svg(x), "")
        for x in charts
    )
    caption = f'<p class="ccv-quiet ccv-footer">{escape(charts[0].caption)}</p>'
    return {
        "headline": _headline(table),
        "shares": escape(cell_words.q_meaning(table.cell)),
        "numbers": (
            f'<div class="ccv-beside">{_numbers(table)}<div><div class="ccv-figures">{plots}</div>'
            f"{caption}</div></div>{_findings(table)}"
        ),
        "warnings": _warnings(table),
        "cell": "".join(
            _cell(table, each) for each in ([table.chosen] if cells is None else cells)
        ),
        "details": _details(table),
    }


def _headline(table: TableView) -> str:
    return (
        f'<p class="ccv-headline"><strong>{escape(words.headline(table))}</strong></p>'
        f'<p class="ccv-basis">{escape(words.basis(table))}</p>'
        f"{html.versus(beside_the_models(table))}"
    )


def _numbers(table: TableView) -> str:
    header, rows = words.rows(table)
    head = "".join(f"<th>{cell}</th>" for cell in header)
    body = "".join(
        f"<tr><th>{escape(label)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for label, *cells in rows
    )
    return (
        f'<div class="ccv-effects ccv-scroll"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _findings(table: TableView) -> str:
    lines = "".join(f"<p>{escape(text)}</p>" for text in words.findings(table))
    return f'<div class="ccv-findings">{lines}</div>' if lines else ""


def _warnings(table: TableView) -> str:
    """With the advice, where that rests on a guess at the design."""
    texts = notes.table_warnings(table)
    if finding_of(table.cell):
        texts = (
            table_advice(table.cell),
            *(x for x in texts if x != notes.level_warning(table.cell)),
        )
    return html.bullets(texts, "ccv-warning")


def _cell(table: TableView, place: int) -> str:
    view = replace(table.views[place], pending=True) if table.pending else table.views[place]
    chart = intervals_chart(view)
    return (
        f'<div class="ccv-beside" data-ccv-cell="{place}"{" hidden" * (place != table.chosen)}>'
        f"{html.numbers(view, steady=True)}{html.plot(svg(chart), chart.caption)}</div>"
    )


def _details(table: TableView) -> str:
    sentence = answer.methods_sentence(table.trusted or table.cell)
    return (
        f'<p><span class="ccv-title">{escape(str(table.formula))}</span> '
        f'<span class="ccv-quiet">{escape(words.sample(table))}.</span></p>'
        f'<p class="ccv-advice">{html.prose(table_advice(table.cell))}</p>'
        f"{html.bullets(notes.table_remarks(table), 'ccv-note')}"
        f"{html.to_copy(sentence, table_spec_line(table))}"
    )
