"""The result as HTML, in parts that the panel also uses."""

from __future__ import annotations

import html
import re
from functools import cache
from importlib.resources import files

from .._analysis import notes
from .._analysis.advice import advise
from .._analysis.spec_line import spec_line
from .._analysis.view import View
from . import words

# These two classes keep MathJax away, so that a label such as $x$ stays text.
NO_MATH = "tex2jax_ignore mathjax_ignore"


def escape(text: str) -> str:
    # Not every front end honours those classes, but none reads a formula across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


@cache
def style() -> str:
    css = files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    return "<style>" + re.sub(r"\s+", " ", re.sub(r"/\*.*?\*/", "", css, flags=re.S)) + "</style>"


def result_html(view: View, figures: str = "", extra_class: str = "") -> str:
    shares = f'<p class="ccv-quiet">{escape(words.shares(view))}</p>'
    body = (
        heading(view)
        + shares
        + numbers(view)
        + figures
        + remarks(view, under_figures=bool(figures))
    )
    return card(body, extra_class)


def card(body: str, extra_class: str = "") -> str:
    return f'{style()}<div class="ccv {NO_MATH} {extra_class}">{body}</div>'


def heading(view: View) -> str:
    return (
        f'<p class="ccv-title">{escape(words.title(view))}</p>'
        f'<p class="ccv-quiet">{escape(words.sample(view))}. '
        f"Contrast {escape(words.contrast(view))}.</p>"
    )


def numbers(view: View) -> str:
    """The table, the advice and the convex combinations."""
    header, rows = words.table(view)
    advice = advise(view)
    body = ""
    for method, (label, *cells) in rows.items():
        advised = method == advice.method
        badge = ' <span class="ccv-badge">← report</span>' * advised
        body += (
            f'<tr class="ccv-{method}{" ccv-advised" * advised}"><th><span class="ccv-key"></span>'
            f"{label}{badge}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        )
    head = "".join(f"<th>{cell}</th>" for cell in header)
    sums = [*words.combinations(view, words.number_format(view)), *words.breakevens(view)]
    return (
        '<div class="ccv-numbers"><div class="ccv-scroll">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        f'<div class="ccv-side"><p class="ccv-advice">{escape(advice.text)}</p>'
        f'<p class="ccv-quiet ccv-sums">{"<br>".join(map(escape, sums))}</p></div></div>'
    )


def remarks(view: View, *, under_figures: bool) -> str:
    items = [f'<li class="ccv-warning">{escape(text)}</li>' for text in notes.warnings(view)]
    items += [f"<li>{escape(text)}</li>" for text in notes.remarks(view)]
    if under_figures and (offset := words.draws_offset(view)):
        items.append(f'<li class="ccv-quiet">{offset}</li>')
    text = f'<ul class="ccv-notes">{"".join(items)}</ul>' if items else ""
    if under_figures:
        text += f'<p class="ccv-spec">{escape(spec_line(view))}</p>'
    return f'{text}<p class="ccv-quiet ccv-footer">{escape(" ".join(words.footer(view)))}</p>'
