"""The panel with no kernel: plain markup that reads well alone, and a q slider that a script wakes.

What the slider shows is rendered here, for a grid of q. The script only swaps it in.
"""

import base64
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from html import escape

from PIL.Image import Image

from .._analysis.advice.applying import q_matters
from .._analysis.table import TableView, outcome_of
from .._messages.progress import progress_bar
from . import html, numbers, words
from .changes import changes, status
from .charts.clusters import effects_chart
from .charts.coefficient import main_charts
from .charts.figure import picture, png, table_png
from .charts.marks import Chart
from .charts.svg import Draw, figures, svg
from .display import VIEW_MENU, as_text, in_brief, in_full, moving_parts
from .table.words import view_name

# The bootstrap cost that a grid may have: about a second in a notebook, and a few for a file.
_BUDGET, _FILE_BUDGET = 3e7, 2e9
# So many of a table's views are saved in full, in a notebook and in a file.
_MOST_IN_FULL, _MOST_IN_A_FILE = 8, 60

States = dict[float, dict[str, str]]


def bundle(
    table: TableView, of_cell: TableView | None = None, extra_class: str = ""
) -> dict[str, str]:
    """A notebook's output. `of_cell` is the table before any control was moved.

    Where scripts and SVG are stripped, as on GitHub, images show in place of the charts.
    """
    pictures: dict[str, Image] = {}

    def image(chart: Chart) -> str:
        pictures[chart.title] = picture(chart)
        data = _encoded(png([pictures[chart.title]]))
        return f'<img alt="{escape(chart.caption)}" src="data:image/png;base64,{data}">'

    card = _card(table, of_cell or table, image, extra_class, is_file=False)
    if table.is_single:
        figure = png([pictures[each.title] for each in main_charts(table.view)])
    else:
        is_own = len(table.effects) > 1
        figure = table_png(table.by_outcome[outcome_of(table.view)] if is_own else table)
    text = as_text(table)
    page = html.if_sanitized(text) + card
    return {"text/plain": text, "text/html": page, "image/png": _encoded(figure)}


def document(table: TableView) -> str:
    card = _card(table, table, svg, is_file=True)
    return html.document(str(table.formula), card)


def _card(
    table: TableView, of_cell: TableView, draw: Draw, extra_class: str = "", *, is_file: bool
) -> str:
    """Of a table with very many views, only the chosen one's details are saved."""
    most, budget = (_MOST_IN_A_FILE, _FILE_BUDGET) if is_file else (_MOST_IN_FULL, _BUDGET)
    places: Sequence[int] = range(len(table.views))
    if table.is_single or len(places) > most:
        places = () if table.is_single else (table.chosen,)
    tables = [table, replace(of_cell, chosen=table.chosen)] if changes(table, of_cell) else [table]
    grids = [_grid(each, of_cell, places, budget) for each in tables]
    parts = moving_parts(table, draw) | _about(table, of_cell)
    slot = {name: f'<div data-ccv="{name}">{text}</div>' for name, text in parts.items()}
    body = f'<div class="ccv-notice">{slot["changes"]}</div>{slot["headline"]}'
    if any(q_matters(each.lead) for each in tables):
        body += (
            f'<div class="ccv-controls ccv-q"><label>q <input type="range" min="0" max="1" '
            f'step="{1 / _steps(places)}" value="{table.view.q}" disabled></label>{slot["q"]}'
            f"{slot['shares']}</div>"
        )
    body += slot["status"] + slot["numbers"]
    if table.is_single:
        clusters = figures([effects_chart(table.view)], draw) if q_matters(table.view) else ""
        body += slot["plots"] + slot["warnings"]
        more = html.more(slot["details"] + clusters)
    else:
        body += slot["warnings"] + _menu(table, places) + slot["cell"]
        more = html.more(slot["details"])
    body += more if is_file else html.packed(more)
    saved = f" data-ccv-grid='{_packed(grids, table.view.q, of_cell.view.q)}'"
    return html.card(body, extra_class, saved, f"<script>{html.resource('slider.js')}</script>")


def _menu(table: TableView, places: Sequence[int]) -> str:
    """It is empty until a script wakes it, since a dead menu would only be in the way."""
    names = {each: view_name(table, table.views[each]) for each in places}
    data = escape(
        json.dumps({"label": VIEW_MENU, "chosen": table.chosen, "names": [*names.items()]})
    )
    return f'<div class="ccv-menu" data-ccv-menu="{data}"></div>'


def _about(table: TableView, of_cell: TableView) -> dict[str, str]:
    """The parts that say what the numbers are for."""
    return {
        "q": numbers.share(table.view.q),
        "shares": words.q_meaning(table.view),
        "status": status(table, of_cell),
        "changes": changes(table, of_cell),
    }


def _steps(places: Sequence[int]) -> int:
    return 20 if len(places) <= _MOST_IN_FULL else 10


def _grid(table: TableView, of_cell: TableView, places: Sequence[int], budget: float) -> States:
    """The parts at each q. A slow bootstrap is drawn at every fifth step, or not at all."""
    view, steps, is_large = table.view, _steps(places), len(places) > _MOST_IN_FULL
    drawn = places if places and not is_large else [table.chosen]
    cost = steps * sum(table.views[each].bootstrap_cost for each in drawn)
    every = next((n for n in (1, 5) if cost / n <= budget), 0)

    def state(at: TableView, *, is_own: bool) -> dict[str, str]:
        parts = moving_parts(at)
        for place in places:
            if place == at.chosen:
                parts[f"cell {place}"] = parts["cell"]
            elif is_large:
                parts[f"cell {place}"] = in_brief(at, place, has_bootstrap=is_own)
            else:
                parts[f"cell {place}"] = in_full(at, place)
        return parts

    def compute() -> States:
        states = {}
        with progress_bar("Values of q", steps + 1, shown=view.options.progress) as bar:
            for step in range(steps + 1):
                moved = table.moved(step / steps, pending=not every or step % every > 0)
                states[step / steps] = state(moved, is_own=False)
                bar.update(1)
        return states

    setting = view.fixed_effects, view.p, view.p_given, view.ssc, view.confidence
    key = "grid", table.key, table.is_single, table.chosen, places, setting, every
    grid = view.analysis.memo(key, compute) if q_matters(table.lead) else {}
    grid = {q: x | _about(table.moved(q, pending=True), of_cell) for q, x in grid.items()}
    own = {} if changes(table, of_cell) else {of_cell.view.q: replace(of_cell, chosen=table.chosen)}
    own[view.q] = table
    return grid | {q: state(x, is_own=True) | _about(x, of_cell) for q, x in own.items()}


def _packed(grids: Sequence[States], own: float, of_cell: float) -> str:
    """Most markup is the same at every q, so each distinct piece is stored once.

    The first grid is the one to show, at the q `own`. The last is the cell's.
    """
    pieces: dict[str, int] = {}

    def numbered(text: str) -> list[int]:
        return [pieces.setdefault(x, len(pieces)) for x in re.split(r"(?=<[a-z])|(?<=, )", text)]

    states = [
        [
            [q, {name: numbered(x) for name, x in parts.items() if name != "cell"}]
            for q, parts in each.items()
        ]
        for each in grids
    ]
    saved = {"own": own, "ofCell": of_cell, "pieces": list(pieces), "grids": states}
    packed = json.dumps(saved, separators=(",", ":"))
    return (
        packed.replace("&", "&amp;").replace("'", "&#39;").replace("<", "&lt;").replace(">", "&gt;")
    )


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()
