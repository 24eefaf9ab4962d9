"""Show a result as richly as the front end allows."""

from __future__ import annotations

from typing import Any

from IPython.display import display

from .._analysis.view import View
from .._report.html import result_html
from .._report.text import result_text


def show(view: View, shell: Any, *, static: bool, source: str) -> None:
    if not shows_html(shell):
        print(result_text(view))
    elif static:
        from .._report.figure import Picture, figures_html
        from .._report.plots import PLOTS

        pngs = [Picture(plot, view).png(view) for plot in PLOTS]
        display(static_bundle(view, figures_html(pngs)), raw=True)
    else:
        from .panel import Panel

        display(Panel(view, source))


def shows_html(shell: Any) -> bool:
    return shell is not None and "text/html" in shell.display_formatter.active_types


def static_bundle(view: View, figures: str, extra_class: str = "") -> dict[str, str]:
    return {"text/plain": result_text(view), "text/html": result_html(view, figures, extra_class)}
