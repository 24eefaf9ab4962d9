"""Results side by side, for a paper: LaTeX, Markdown, HTML or text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from .._analysis.view import METHODS, View
from .._errors import ClusterSEError
from .._spec.options import whole_number
from . import html, words
from .text import aligned, printable

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "†": r"\dag{}",
}


class Comparison:
    """A table with a column for each result, and the standard errors under each estimate."""

    def __init__(
        self, views: Sequence[View], names: Iterable[str] | None = None, digits: int | None = None
    ) -> None:
        self._views = views
        self._names = [f"({number + 1})" for number in range(len(views))]
        if names is not None:
            self._names = [names] if isinstance(names, str) else [str(name) for name in names]
        if len(self._names) != len(views):
            raise ClusterSEError(f"There are {len(views)} results: give as many names.")
        self._digits = None if digits is None else whole_number("digits", digits, 0, 20)

    def to_frame(self) -> pd.DataFrame:
        """The numbers, unrounded."""
        columns = [
            {"estimate": view.estimate}
            | {method: view.std_error(method) for method in view.methods}
            | {"nobs": view.analysis.design.rows, "n_clusters": view.analysis.design.clusters}
            | {"q": view.q, "p": view.p}
            for view in self._views
        ]
        order = ["estimate", *self._methods(), "nobs", "n_clusters", "q", "p"]
        return pd.DataFrame(columns, index=self._names)[order].T

    def to_latex(self) -> str:
        """A tabular for the booktabs package."""
        columns = len(self._views)
        blocks = [
            "\n".join(" & ".join(map(_latex, row)) + r" \\" for row in block)
            for block in self._blocks()
        ]
        footer = [
            rf"\multicolumn{{{columns + 1}}}{{l}}{{\footnotesize {_latex(line)}}} \\"
            for line in self._footer()
        ]
        body = ["\\toprule", "\n\\midrule\n".join(blocks), "\\bottomrule", *footer]
        return "\n".join([rf"\begin{{tabular}}{{l{'c' * columns}}}", *body, r"\end{tabular}"])

    def to_markdown(self) -> str:
        header, *rows = ([_markdown(cell) for cell in row] for row in self._rows())
        rule = [":--", *["--:"] * len(self._views)]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        return "\n".join([*lines, "", _markdown(" ".join(self._footer()))])

    def __repr__(self) -> str:
        lines = aligned(self._rows())
        rule = "-" * max(map(len, lines))
        remaining = iter(lines)
        text = [rule]
        for block in self._blocks():
            text += [*(next(remaining) for _ in block), rule]
        return "\n".join([*text, *self._footer()])

    def _repr_html_(self) -> str:
        def row(label: str, *cells: str) -> str:
            values = "".join(f"<td>{html.escape(cell)}</td>" for cell in cells)
            return f"<tr><th>{html.escape(label)}</th>{values}</tr>"

        blocks = (f"<tbody>{''.join(row(*r) for r in block)}</tbody>" for block in self._blocks())
        footer = html.escape(" ".join(self._footer()))
        return html.card(
            f'<div class="ccv-scroll"><table>{"".join(blocks)}</table></div>'
            f'<p class="ccv-quiet ccv-footer">{footer}</p>'
        )

    def _methods(self) -> list[str]:
        return [each for each in METHODS if any(each in view.methods for view in self._views)]

    def _rows(self) -> list[list[str]]:
        return [row for block in self._blocks() for row in block]

    def _blocks(self) -> list[list[list[str]]]:
        columns = [self._column(view) for view in self._views]
        blocks = [
            [[label, *(printable(column[number][label]) for column in columns)] for label in block]
            for number, block in enumerate(columns[0])
        ]
        blocks[0].insert(0, ["", *map(printable, self._names)])
        return [[row for row in block if any(row[1:])] for block in blocks]

    def _column(self, view: View) -> list[dict[str, str]]:
        analysis = view.analysis
        number = words.number_format(view, self._digits)
        numbers = {"Estimate": number(view.estimate)}
        for method in self._methods():
            label = words.LABELS[method] + "†" * (method == "ccv_splitfree")
            numbers[label] = ""
            if method in view.methods:
                mark = "†" * (words.is_extension(view, method) and method != "ccv_splitfree")
                numbers[label] = f"({number(view.std_error(method))}){mark}"
        kept = analysis.about.kept(view.model.regression.dropped)
        controls = list(dict.fromkeys(each.term for each in kept))
        listing = ", ".join(controls)
        facts = {
            "Controls": listing if len(listing) <= 24 else f"{len(controls)} term(s)",
            "Subset": analysis.typed.get("subset", ""),
            "Observations": f"{analysis.design.rows:,}",
            "Clusters": f"{analysis.design.clusters:,} ({analysis.about.cluster})",
            "q": f"{view.q:.4g}" + ("" if view.q_given else " (assumed)"),
            "p": f"{view.p:.4g}",
            "Convention (ssc)": view.ssc,
        }
        top = {
            "Outcome": words.plain(analysis.formula.outcome),
            "Treatment": words.contrast(view),
            "Estimator": words.estimator(view),
        }
        return [top, numbers, facts]

    def _footer(self) -> list[str]:
        ours = any(words.is_extension(view, m) for view in self._views for m in view.methods)
        return ["Standard errors in parentheses.", *[f"† {words.EXTENSION}."] * ours]


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return f"$-${escaped[1:]}" if re.fullmatch(r"-[\d.]+(e[-+]\d+)?", text) else escaped


def _markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", text)
