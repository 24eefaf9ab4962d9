"""The result as HTML, in the parts that the panel and the saved page share."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

from .._analysis import notes
from .._analysis.advice import advise
from .._analysis.level import finding_of
from .._analysis.remarks import remarks
from .._analysis.spec_line import spec_line
from .._analysis.view import View
from . import answer, words
from .versus import beside_the_model

# These two classes keep MathJax away, so that a label such as $x$ stays text.
NO_MATH = "tex2jax_ignore mathjax_ignore"
MORE = "p, the convention, the clusters, notes and a sentence to cite"


def escape(text: str) -> str:
    # Not every front end honours those classes, but none reads a formula across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


@cache
def resource(name: str) -> str:
    text = files(__package__).joinpath(name).read_text(encoding="utf-8")
    return re.sub(r"\s+", " ", re.sub(r"/\*.*?\*/", "", text, flags=re.S)).strip()


def style() -> str:
    return f"<style>{resource('style.css')}</style>"


def result_html(view: View) -> str:
    more = (
        f"<details><summary>Advice, notes and a sentence to cite</summary>{details(view)}</details>"
    )
    return card(headline(view) + numbers(view) + warnings(view) + more)


def card(body: str, extra_class: str = "", attributes: str = "") -> str:
    return f'{style()}<div class="ccv {NO_MATH} {extra_class}"{attributes}>{body}</div>'


def headline(view: View) -> str:
    return (
        f'<p class="ccv-headline"><strong>{escape(answer.headline(view))}</strong></p>'
        f'<p class="ccv-basis">{escape(answer.basis(view))}</p>'
        f"{versus(beside_the_model(view))}"
        f'<p class="ccv-depends">{escape(answer.dependence(view))}</p>'
    )


def versus(text: str) -> str:
    return f'<p class="ccv-versus">{prose(text)}</p>' if text else ""


def numbers(view: View, *, steady: bool = False) -> str:
    """With `steady`, the table is as tall whether or not the answer has a row of its own."""
    header, rows = words.table(view)
    body = ""
    for row in rows:
        kinds = f"ccv-{row.key}" + " ccv-advised" * row.is_advised + " ccv-off" * row.is_off
        remark = '<span class="ccv-badge">← report</span> ' * row.is_advised + escape(row.remark)
        key = f'<span class="ccv-key ccv-key-{row.method}"></span>'
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in row.cells)
        body += f'<tr class="{kinds}"><th>{key}{escape(row.label)}</th>{cells}'
        body += f'<td class="ccv-remark" title="{html.escape(row.remark)}">{remark}</td></tr>'
    head = "".join(f"<th>{cell}</th>" for cell in [*header, ""])
    height = f' style="min-height: {19 * (len(words.shown_methods(view)) + 2) + 3}px"' * steady
    return (
        f'<div class="ccv-numbers ccv-scroll"{height}><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def plot(picture: str, caption: str) -> str:
    return f'<div class="ccv-plot">{picture}<p class="ccv-quiet">{escape(caption)}</p></div>'


def warnings(view: View) -> str:
    """With the advice, where that overrules most of the table."""
    advice, texts = advise(view), notes.warnings(view)
    if finding_of(view) or not advice.is_trusted:
        texts = (advice.text, *(text for text in texts if text != notes.level_warning(view)))
    return bullets(texts, "ccv-warning")


def details(view: View) -> str:
    sums = [*words.combinations(view, words.number_format(view)), *words.breakevens(view)]
    parts = [
        f'<p><span class="ccv-title">{escape(words.title(view))}</span> ',
        f'<span class="ccv-quiet">{escape(words.sample(view))}.</span></p>',
        f'<p class="ccv-advice">{prose(advise(view).text)}</p>',
        f'<p class="ccv-quiet ccv-sums">{"<br>".join(map(escape, sums))}</p>',
        bullets(remarks(view), "ccv-note"),
    ]
    parts += [to_copy(answer.methods_sentence(view), spec_line(view))]
    parts += [f'<p class="ccv-quiet ccv-footer">{escape(" ".join(words.footer(view)))}</p>']
    return "".join(parts)


def to_copy(sentence: str, spec: str) -> str:
    cite = (
        f'<p class="ccv-quiet">For a methods section:</p><p class="ccv-copy">{escape(sentence)}</p>'
    )
    return f'{cite * bool(sentence)}<p class="ccv-copy ccv-spec">{escape(spec)}</p>'


def bullets(texts: Sequence[str], kind: str) -> str:
    items = "".join(f'<li class="{kind}">{prose(text)}</li>' for text in texts)
    return f'<ul class="ccv-notes">{items}</ul>' if items else ""


def prose(text: str) -> str:
    """What to type is set as code."""
    return re.sub(r"`(\w+ = (?:[^`]|`[^`]*`(?=`|\^))*|\| [^`]*)`", r"<code>\1</code>", escape(text))
