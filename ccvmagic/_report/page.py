"""The panel with no kernel: plain markup that reads well alone, and a q slider that a script wakes.

What the slider shows is rendered here, for a grid of q. The script only swaps it in.
"""

import base64
import json
import re
from collections.abc import Callable, Sequence
from html import escape

from .._analysis.advice.applying import q_matters
from .._analysis.table import TableView, outcome_of
from .._messages.progress import progress_bar
from . import html, numbers, words
from .charts.clusters import effects_chart
from .charts.coefficient import main_charts
from .charts.figure import picture, png, table_png
from .charts.marks import Chart
from .charts.svg import figures
from .display import as_text, moving_parts
from .table.words import view_name

_STEPS = 20
# The bootstrap cost that a grid may have: about a second in a notebook, and a minute for a file.
_BUDGET, _FILE_BUDGET = 3e7, 2e9
# So many of a table's views are saved in full, in a notebook and in a file.
_MOST_IN_FULL, _MOST_IN_A_FILE = 8, 60
VIEW_MENU = "Details for"

States = dict[float, dict[str, str]]


def bundle(table: TableView, extra_class: str = "", *, is_file: bool = False) -> dict[str, str]:
    # Of a large table, only the chosen view is saved in full.
    most = _MOST_IN_A_FILE if is_file else _MOST_IN_FULL
    places = range(len(table.views)) if len(table.views) <= most else (table.chosen,)
    states = _grid(table, places, _FILE_BUDGET if is_file else _BUDGET)
    parts = states[table.view.q]
    body, image = _one_page(table, parts) if table.is_single else _table_page(table, parts, places)
    grid = _packed(states if q_matters(table.lead) else {}, table.view.q)
    page = html.card(body, extra_class, f" data-ccv-grid='{grid}'")
    return {
        "text/plain": as_text(table),
        "text/html": f"{page}<script>{html.resource('slider.js')}</script>",
        **({} if is_file else {"image/png": _encoded(image())}),
    }


def document(table: TableView) -> str:
    return html.document(str(table.formula), bundle(table, is_file=True)["text/html"])


def _one_page(table: TableView, parts: dict[str, str]) -> tuple[str, Callable[[], bytes]]:
    """One coefficient's page. Where SVG is stripped, as on GitHub, an image still shows."""
    view = table.view
    charts = main_charts(view)
    pictures = {each.title: picture(each) for each in charts}

    def image(chart: Chart) -> str:
        data = _encoded(png([pictures.get(chart.title) or picture(chart)]))
        return f'<img alt="{escape(chart.caption)}" src="data:image/png;base64,{data}">'

    slot = _slots(table, parts | {"plots": figures(charts, image)})
    body = "".join(slot[name] for name in ("headline", "slider", "numbers", "plots", "warnings"))
    clusters = figures([effects_chart(view)], image) if q_matters(view) else ""
    return body + html.more(slot["details"] + clusters), lambda: png([*pictures.values()])


def _table_page(
    table: TableView, parts: dict[str, str], places: Sequence[int]
) -> tuple[str, Callable[[], bytes]]:
    slot = _slots(table, parts)
    options = "".join(
        f'<option value="{each}"{" selected" if each == table.chosen else ""}>'
        f"{escape(view_name(table, table.views[each]))}</option>"
        for each in places
    )
    slot["menu"] = (
        f'<div class="ccv-controls ccv-menu"><label>{VIEW_MENU}</label>'
        f"<select disabled>{options}</select></div>"
    )
    body = "".join(slot[x] for x in ("headline", "slider", "numbers", "warnings", "menu", "cell"))
    own = table.by_outcome[outcome_of(table.view)] if len(table.effects) > 1 else table
    return body + html.more(slot["details"]), lambda: table_png(own)


def _slots(table: TableView, parts: dict[str, str]) -> dict[str, str]:
    slot = {name: f'<div data-ccv="{name}">{text}</div>' for name, text in parts.items()}
    slider = (
        f'<div class="ccv-controls ccv-q"><label>q <input type="range" min="0" max="1" '
        f'step="{1 / _STEPS}" value="{table.view.q}" disabled></label>{slot["q"]}{slot["shares"]}'
        "</div>"
    )
    return slot | {"slider": slider if q_matters(table.lead) else ""}


def _grid(table: TableView, places: Sequence[int], budget: float) -> States:
    """The parts at each q. A slow bootstrap is drawn at every fifth step, or not at all."""
    view, cost = table.view, sum(table.views[each].bootstrap_cost for each in places)
    every = next((n for n in (1, 5) if cost * _STEPS / n <= budget), 0)

    def state(at: TableView) -> dict[str, str]:
        shares = {"q": numbers.share(at.view.q), "shares": words.q_meaning(at.view)}
        return moving_parts(at, places) | shares

    def compute() -> States:
        states = {}
        with progress_bar("Values of q", _STEPS + 1, shown=view.options.progress) as bar:
            for step in range(_STEPS + 1):
                is_pending = not every or step % every > 0
                states[step / _STEPS] = state(table.moved(step / _STEPS, pending=is_pending))
                bar.update(1)
        return states

    setting = view.fixed_effects, view.p, view.p_given, view.ssc, view.confidence
    key = "grid", table.key, table.is_single, table.chosen, places, setting, every
    grid = view.analysis.memo(key, compute) if q_matters(table.lead) else {}
    return grid | {view.q: state(table)}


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
