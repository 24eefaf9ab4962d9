"""The panel with no kernel: plain markup that reads well alone, and a q slider that a script wakes.

What the slider shows is rendered here, for a grid of q. The script only swaps it in.
"""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Callable, Hashable
from functools import partial
from html import escape
from typing import Any

from .._analysis.advice.applying import q_matters
from .._analysis.spec_line import formula_of
from .._analysis.table import TableView, outcome_of
from .._analysis.view import View
from .._messages.progress import progress_bar
from . import html, numbers, words
from .answer import answer_of
from .charts.clusters import effects_chart
from .charts.coefficient import main_charts
from .charts.figure import picture, png, table_png
from .charts.marks import Chart
from .charts.svg import figures
from .table.showing import table_parts, table_text
from .table.words import cell_name
from .text import result_text

_STEPS = 20
# The bootstrap cost that a grid may have: about a second in a notebook, and a minute for a file.
_BUDGETS = 3e7, 2e9
# So many of a table's cells are saved in full, in a notebook and in a file.
_MOST_CELLS = 8, 60
CELL_MENU = "Details for"

Shown = View | TableView
States = dict[float, dict[str, str]]


def moving_parts(view: Shown) -> dict[str, str]:
    if isinstance(view, TableView):
        return table_parts(view)
    answer = answer_of(view)
    return {
        "headline": html.top(answer, steady=q_matters(view)),
        "numbers": html.methods(view),
        "plots": figures(main_charts(view)),
        "warnings": html.cautions(answer),
        "details": html.details(answer, html.every_method(view)),
    }


def plain_text(view: Shown) -> str:
    return table_text(view) if isinstance(view, TableView) else result_text(view)


def bundle(view: Shown, extra_class: str = "", *, is_file: bool = False) -> dict[str, str]:
    if isinstance(view, TableView):
        states, body, image = _table_page(view, is_file)
    else:
        states, body, image = _result_page(view, is_file)
    grid = _packed(states if q_matters(view.lead) else {}, view.cell.q)
    page = html.card(body, extra_class, f" data-ccv-grid='{grid}'")
    return {
        "text/plain": plain_text(view),
        "text/html": f"{page}<script>{html.resource('slider.js')}</script>",
        **({} if is_file else {"image/png": _encoded(image())}),
    }


def document(view: Shown) -> str:
    title = view.formula if isinstance(view, TableView) else formula_of(view)
    return html.document(str(title), bundle(view, is_file=True)["text/html"])


def _result_page(view: View, is_file: bool) -> tuple[States, str, Callable[[], bytes]]:
    """Where markup is stripped of SVG, as on GitHub, an image still shows."""
    charts = main_charts(view)
    pictures = {each.title: picture(each) for each in charts}

    def image(chart: Chart) -> str:
        data = _encoded(png([pictures.get(chart.title) or picture(chart)]))
        return f'<img alt="{escape(chart.caption)}" src="data:image/png;base64,{data}">'

    states = _grid(view, moving_parts, view.bootstrap_cost / _BUDGETS[is_file])
    slot = _slots(view, states[view.q] | {"plots": figures(charts, image)})
    body = "".join(slot[name] for name in ("headline", "slider", "numbers", "plots", "warnings"))
    clusters = figures([effects_chart(view)], image) if q_matters(view) else ""
    return states, body + html.more(slot["details"] + clusters), lambda: png([*pictures.values()])


def _table_page(table: TableView, is_file: bool) -> tuple[States, str, Callable[[], bytes]]:
    """Of a large table, only the chosen cell is saved in full."""
    cells = range(len(table.views)) if len(table.views) <= _MOST_CELLS[is_file] else (table.chosen,)
    cost = sum(table.views[each].bootstrap_cost for each in cells) / _BUDGETS[is_file]
    states = _grid(table, partial(table_parts, cells=cells), cost, (table.key, table.chosen, cells))
    slot = _slots(table, states[table.cell.q])
    options = "".join(
        f'<option value="{each}"{" selected" * (each == table.chosen)}>'
        f"{escape(cell_name(table, table.views[each]))}</option>"
        for each in cells
    )
    slot["menu"] = (
        f'<div class="ccv-controls ccv-menu"><label>{CELL_MENU}</label>'
        f"<select disabled>{options}</select></div>"
    )
    body = "".join(slot[x] for x in ("headline", "slider", "numbers", "warnings", "menu", "cell"))
    own = table.by_outcome[outcome_of(table.cell)] if len(table.effects) > 1 else table
    return states, body + html.more(slot["details"]), lambda: table_png(own)


def _slots(view: Shown, parts: dict[str, str]) -> dict[str, str]:
    slot = {name: f'<div data-ccv="{name}">{text}</div>' for name, text in parts.items()}
    slot["slider"] = (
        f'<div class="ccv-controls ccv-q"><label>q <input type="range" min="0" max="1" '
        f'step="{1 / _STEPS}" value="{view.cell.q}" disabled></label>{slot["q"]}{slot["shares"]}'
        "</div>"
    ) * q_matters(view.lead)
    return slot


def _grid(
    view: Any, render: Callable[[Any], dict[str, str]], cost: float, key: Hashable = ()
) -> States:
    """Where the bootstrap is slow, TSCB is drawn at every fifth step, or not at all.

    `cost` is that of the bootstraps at one q, as a share of what all may cost.
    """
    cell = view.cell
    every = next((n for n in (1, 5) if cost * _STEPS / n <= 1), 0)

    def state(at: Any) -> dict[str, str]:
        return render(at) | {"q": numbers.share(at.cell.q), "shares": words.q_meaning(at.cell)}

    def compute() -> States:
        states = {}
        with progress_bar("Values of q", _STEPS + 1, shown=cell.options.progress) as bar:
            for step in range(_STEPS + 1):
                states[step / _STEPS] = state(
                    view.moved(step / _STEPS, pending=not every or step % every > 0)
                )
                bar.update(1)
        return states

    key = "grid", key, cell.fixed_effects, cell.p, cell.p_given, cell.ssc, cell.confidence, every
    grid = cell.analysis.memo(key, compute) if q_matters(view.lead) else {}
    return grid | {cell.q: state(view)}


def _packed(states: dict[float, dict[str, str]], own: float) -> str:
    """Most markup is the same at every q, so each distinct piece is stored once."""
    pieces: dict[str, int] = {}

    def numbered(text: str) -> list[int]:
        return [pieces.setdefault(x, len(pieces)) for x in re.split(r"(?=<[a-z])|(?<=, )", text)]

    grid = [[q, {name: numbered(x) for name, x in parts.items()}] for q, parts in states.items()]
    packed = json.dumps({"own": own, "pieces": list(pieces), "grid": grid}, separators=(",", ":"))
    return (
        packed.replace("&", "&amp;").replace("'", "&#39;").replace("<", "&lt;").replace(">", "&gt;")
    )


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()
