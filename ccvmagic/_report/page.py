"""The panel with no kernel: plain markup that reads well alone, and a q slider that a script wakes.

What the slider shows is rendered here, for a grid of q. The script only swaps it in.
"""

from __future__ import annotations

import base64
import io
import json
import os
import re
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from .._analysis.view import View
from .._errors import ClusterSEError, shown
from .._progress import progress_bar
from . import html, words
from .charts import CHARTS, errors_chart, intervals_chart
from .figure import picture, png
from .svg import svg
from .text import result_text

_STEPS = 20
# The bootstrap cost that a grid may have: about a second in a notebook, and a minute for a file.
_NOTEBOOK_COST, _FILE_COST = 3e7, 2e9


def moving_parts(view: View) -> dict[str, str]:
    plots = (html.plot(svg(c), c.caption) for c in (errors_chart(view), intervals_chart(view)))
    return {
        "headline": html.headline(view),
        "shares": html.escape(words.q_meaning(view)),
        "numbers": html.numbers(view, steady=True),
        "plots": f'<div class="ccv-figures">{"".join(plots)}</div>',
        "warnings": html.warnings(view),
        "details": html.details(view),
    }


def bundle(view: View, extra_class: str = "", budget: float = _NOTEBOOK_COST) -> dict[str, str]:
    charts = [chart(view) for chart in CHARTS]
    pictures = [picture(chart) for chart in charts]
    errors, intervals, clusters = (
        html.plot(
            f'<img alt="{escape(chart.caption)}" '
            f'src="data:image/png;base64,{_encoded(png([each]))}">',
            chart.caption,
        )
        for chart, each in zip(charts, pictures, strict=True)
    )
    states = _grid(view, budget)
    states[view.q] = own = _state(view)
    parts = own | {"plots": f'<div class="ccv-figures">{errors}{intervals}</div>'}
    slot = {name: f'<div data-ccv="{name}">{text}</div>' for name, text in parts.items()}
    slider = (
        f'<div class="ccv-controls ccv-q"><label>q <input type="range" min="0" max="1" '
        f'step="{1 / _STEPS}" value="{view.q}" disabled></label>{slot["q"]}{slot["shares"]}'
        "</div>"
    )
    more = "<details><summary>The clusters, notes and a sentence to cite</summary>"
    more += f"{slot['details']}{clusters}</details>"
    body = slot["headline"] + slider + slot["numbers"] + slot["plots"] + slot["warnings"] + more
    page = html.card(body, extra_class, f" data-ccv-grid='{_packed(states, view.q)}'")
    return {
        "text/plain": result_text(view),
        "text/html": f"{page}<script>{html.resource('slider.js')}</script>",
        "image/png": _encoded(png(pictures[:2])),
    }


def document(view: View) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(words.title(view))}</title></head>\n"
        f'<body class="ccv-page">{bundle(view, budget=_FILE_COST)["text/html"]}</body></html>\n'
    )


def _state(view: View) -> dict[str, str]:
    return moving_parts(view) | {"q": words.share(view.q)}


def _grid(view: View, budget: float) -> dict[float, dict[str, str]]:
    """Where the bootstrap is slow, TSCB is drawn at every fifth step, or not at all."""
    analysis = view.analysis
    every = next((n for n in (1, 5) if analysis.bootstrap_cost * _STEPS / n <= budget), 0)

    def compute() -> dict[float, dict[str, str]]:
        states = {}
        with progress_bar("Values of q", _STEPS + 1, shown=analysis.options.progress) as bar:
            for step in range(_STEPS + 1):
                pending = not every or step % every > 0
                states[step / _STEPS] = _state(
                    replace(view, q=step / _STEPS, q_given=True, pending=pending)
                )
                bar.update(1)
        return states

    key = "grid", view.fixed_effects, view.p, view.p_given, view.ssc, view.level, every
    return dict(analysis.memo(key, compute))


def _packed(states: dict[float, dict[str, str]], own: float) -> str:
    """Most markup is the same at every q, so each distinct piece is stored once."""
    pieces: dict[str, int] = {}
    grid = [
        [
            q,
            {
                name: [
                    pieces.setdefault(piece, len(pieces))
                    for piece in re.split(r"(?=<[a-z])|(?<=, )", text)
                ]
                for name, text in parts.items()
            },
        ]
        for q, parts in states.items()
    ]
    packed = json.dumps({"own": own, "pieces": list(pieces), "grid": grid}, separators=(",", ":"))
    return (
        packed.replace("&", "&amp;").replace("'", "&#39;").replace("<", "&lt;").replace(">", "&gt;")
    )


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def save(page: str, target: Any) -> None:
    """To a path, or to a file that is open for text or for bytes."""
    if not isinstance(target, (str, os.PathLike)) and not hasattr(target, "write"):
        raise ClusterSEError(f"to_html takes a path or an open file; it was given {shown(target)}.")
    try:
        if isinstance(target, (str, os.PathLike)):
            Path(target).write_text(page, encoding="utf-8")
        elif isinstance(target, (io.RawIOBase, io.BufferedIOBase)) or "b" in getattr(
            target, "mode", ""
        ):
            target.write(page.encode())
        else:
            target.write(page.encode("ascii", "xmlcharrefreplace").decode())
    except (OSError, ValueError) as error:
        name, cause = getattr(target, "name", target), getattr(error, "strerror", None) or error
        name = target if isinstance(target, os.PathLike) else name
        raise ClusterSEError(
            f"Cannot write {shown(str(name))}: {cause}. Give another path."
        ) from None
