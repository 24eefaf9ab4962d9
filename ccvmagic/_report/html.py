"""The result as HTML, in the parts that the panel and the saved page share."""

import html
import io
import os
import re
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from .._analysis.methods import METHODS
from .._analysis.view import View
from .._messages.errors import ClusterSEError, shown
from . import rows, words
from .answer import Answer

# These two classes keep MathJax away, so that a label such as $x$ stays text.
NO_MATH = "tex2jax_ignore mathjax_ignore"
_BINARY = io.RawIOBase, io.BufferedIOBase
MORE = "More: other methods, notes and text for your paper"
_SANITIZED = (
    'The rest is garbled. Export again with "Sanitize HTML output" unticked, or use `to_html`.'
)
# A script has no way to escape the signs that start a tag or a formula.
_LOOK_ALIKES = str.maketrans({"<": "\u2039", "$": "\uff04"})
# A front end may run this before it attaches the output, so it tries twice.
_UNPACK = (
    '{const unpack = () => document.querySelectorAll(".ccv-packed").forEach(x => x.replaceWith('
    "document.createRange().createContextualFragment(x.innerHTML))); unpack(); "
    "setTimeout(unpack, 300)}"
)


def escape(text: str) -> str:
    # Not every front end honours those classes, but none reads a formula across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(text))


@cache
def resource(name: str) -> str:
    text = files(__package__).joinpath(name).read_text(encoding="utf-8")
    return re.sub(r"\s+", " ", re.sub(r"/\*.*?\*/", "", text, flags=re.S)).strip()


def style() -> str:
    keys = (f".ccv .ccv-key-{key} {{ background: {x.colour}; }}" for key, x in METHODS.items())
    return f"<style>{resource('style.css')} {' '.join(keys)}</style>"


def still(answer: Answer, numbers: str, others: str = "") -> str:
    """The card with no plots and no slider."""
    return card(top(answer) + numbers + cautions(answer) + more(details(answer, others)))


def card(body: str, extra_class: str = "", attributes: str = "", script: str = "") -> str:
    return (
        f'<div class="ccv {NO_MATH} {extra_class}"{attributes}>{body}</div>'
        f"{packed(style() + script)}<script>{_UNPACK}</script>"
    )


def packed(markup: str) -> str:
    """Markup that a sanitized export leaves out, where it would otherwise print it as text.

    A card's script unpacks it. In an untrusted notebook, JupyterLab does.
    """
    return f'<template class="ccv-packed">{markup}</template>'


def if_sanitized(text: str) -> str:
    """What a sanitized export shows first. It prints a script as text, where a browser hides it."""
    plain = f"\n{text.translate(_LOOK_ALIKES)}\n\n{_SANITIZED}\n"
    return (
        f'<pre style="display: none"><code><script type="text/plain">{plain}</script></code></pre>'
    )


def more(body: str) -> str:
    return f"<details><summary>{MORE}</summary>{body}</details>"


def top(answer: Answer, *, steady: bool = False) -> str:
    """The answer. With `steady`, it has room for the longest words that any q brings."""
    return (
        f'<p class="ccv-headline"><strong>{escape(answer.headline)}</strong></p>'
        f'<p class="ccv-quiet">{prose(answer.sample)}</p>'
        f'<div class="{"ccv-steady" if steady else ""}"><div class="ccv-answer">'
        f'<p class="ccv-report">{escape(answer.report)}</p>'
        f'<p class="ccv-why"><strong>Why:</strong> {prose(answer.why)}</p>'
        f'<p class="ccv-versus">{escape(answer.versus)}</p></div></div>'
    )


def methods(view: View, *, every: bool = False) -> str:
    """The table of methods; empty where only one applies."""
    if len(shown := rows.method_rows(view, every=every)) < 2:
        return ""
    (header, *texts), body = rows.texts_of(view, shown), ""
    doubts = rows.cautions(view, shown)
    for row, (label, *numbers), (caution, doubt) in zip(shown, texts, doubts, strict=True):
        kinds = "ccv-every" if every else f"ccv-{row.method}"
        if row.is_advised and not every:
            kinds += " ccv-advised"
        if not row.applies:
            kinds += " ccv-off"
        remark = f'<span class="ccv-badge">← {rows.mark(view)}</span> ' if row.is_advised else ""
        remark += f'<span class="ccv-meaning">{escape(row.view.method(row.method).meaning)}</span>'
        if caution:
            remark += f' <span class="ccv-caution">({escape(caution)})</span>'
        body += (
            f'<tr class="{kinds}"><th><span class="ccv-key ccv-key-{row.method}"></span>'
            f"{escape(label)}</th>{''.join(f'<td>{escape(each)}</td>' for each in numbers)}"
            f'<td class="ccv-remark" title="{html.escape(doubt)}">{remark}</td></tr>'
        )
    footnote = rows.footnote(view, shown, every=every) or "\N{NO-BREAK SPACE}"  # nothing jumps
    return table([*header, ""], body, "ccv-numbers") + footer(footnote)


def every_method(view: View) -> str:
    """The rows of `se`, unless all of them are in view already."""
    is_same = len(rows.method_rows(view)) == len(rows.method_rows(view, every=True))
    return footer(words.settings(view)) if is_same else methods(view, every=True)


def body_rows(lines: Iterable[Sequence[str]]) -> str:
    """A table's rows, each headed by its first cell."""
    texts = ((label, "".join(f"<td>{escape(x)}</td>" for x in others)) for label, *others in lines)
    return "".join(f"<tr><th>{escape(label)}</th>{others}</tr>" for label, others in texts)


def table(header: Sequence[str], body: str, kind: str) -> str:
    head = "".join(f"<th>{escape(text)}</th>" for text in header)
    return (
        f'<div class="{kind} ccv-scroll"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def plot(picture: str, caption: str) -> str:
    return f'<div class="ccv-plot">{picture}<p class="ccv-quiet">{escape(caption)}</p></div>'


def footer(text: str) -> str:
    return f'<p class="ccv-quiet ccv-footer">{prose(text)}</p>' if text else ""


def cautions(answer: Answer) -> str:
    return bullets(answer.warnings, "ccv-warning") + bullets(answer.remarks, "ccv-note")


def details(answer: Answer, others: str = "") -> str:
    to_copy = {"For your paper:": answer.sentence, "To run this again:": answer.spec}
    boxes = (
        f'<p class="ccv-quiet">{label}</p><p class="ccv-copy" tabindex="0">{escape(text)}</p>'
        for label, text in to_copy.items()
        if text
    )
    return others + bullets(answer.background, "ccv-note") + "".join(boxes)


def bullets(texts: Sequence[str], kind: str) -> str:
    items = "".join(f'<li class="{kind}">{prose(text)}</li>' for text in texts)
    return f'<ul class="ccv-notes">{items}</ul>' if items else ""


def prose(text: str) -> str:
    """What to type is set as code, and stays on one line with the full stop after it."""
    code = r"`(\w+ = (?:[^`]|`[^`]*`(?=`|\^))*|\| [^`]*|[\w.]+)`([.,]?)"
    return re.sub(code, r'<span class="ccv-typed"><code>\1</code>\2</span>', escape(text))


def document(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title>{style()}</head>\n"
        f'<body class="ccv-page">{body}</body></html>\n'
    )


def deliver(page: str, target: Any) -> str | None:
    """What `to_html` does: it returns the page, or saves it if there is a target."""
    if target is None:
        return page
    _save(page, target)
    return None


def _save(page: str, target: Any) -> None:
    """Write the page to a path, or to a file that is open for text or for bytes."""
    if not isinstance(target, (str, os.PathLike)) and not hasattr(target, "write"):
        raise ClusterSEError(f"to_html takes a path or an open file; it was given {shown(target)}.")
    try:
        if isinstance(target, (str, os.PathLike)):
            Path(target).write_text(page, encoding="utf-8")
        elif isinstance(target, _BINARY) or "b" in getattr(target, "mode", ""):
            target.write(page.encode())
        else:
            target.write(page.encode("ascii", "xmlcharrefreplace").decode())
    except (OSError, ValueError) as error:
        name, cause = getattr(target, "name", target), getattr(error, "strerror", None) or error
        name = target if isinstance(target, os.PathLike) else name
        raise ClusterSEError(
            f"Cannot write {shown(str(name))}: {cause}. Give another path."
        ) from None
