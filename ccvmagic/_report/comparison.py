"""Results side by side, for a paper: LaTeX, Markdown, HTML or text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from .._analysis.advice import advise
from .._analysis.level import not_applying
from .._analysis.strength import first_stage_f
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
    "‡": r"\ddag{}",
}


class Comparison:
    """A table with a column for each result, and the standard errors under each estimate."""

    def __init__(
        self,
        views: Sequence[View],
        names: Iterable[str] | None = None,
        digits: int | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(labels, Mapping | None):
            raise ClusterSEError('labels maps names to words, as in {"lwage": "Log wage"}.')
        self._views, self._labels = views, labels or {}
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
            | {"q": view.q, "p": view.p, "advised": advise(view).answer.std_error}
            for view in self._views
        ]
        order = ["estimate", *self._methods(), "nobs", "n_clusters", "q", "p", "advised"]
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
            [
                [label, *(printable(str(column[number][label])) for column in columns)]
                for label in block
            ]
            for number, block in enumerate(columns[0])
        ]
        blocks[0].insert(0, ["", *map(printable, self._names)])
        return [[row for row in block if any(row[1:])] for block in blocks]

    def _column(self, view: View) -> list[dict[str, str]]:
        analysis = view.analysis
        number = words.number_format(view, self._digits)
        answer, strength = advise(view).answer, first_stage_f(view)
        interval = f"[{number(answer.conf_low)}, {number(answer.conf_high)}]"
        advised = {
            "Estimate": number(view.estimate),
            "Std. error to report": f"({number(answer.std_error)})",
            "Interval": interval + f" ({100 * view.level:g}%)" * (view.level != 0.95)
            if advise(view).is_trusted
            else words.MISSING,
            "Method": words.advised_label(view),
        }
        numbers = {}
        for method in self._methods():
            label = words.LABELS[method] + "†" * (method == "ccv_splitfree")
            numbers[label] = ""
            if method in view.methods:
                mark = "†" * (words.is_extension(view, method) and method != "ccv_splitfree")
                mark += "‡" * (method in not_applying(view))
                numbers[label] = f"({number(view.std_error(method))}){mark}"
        kept = analysis.about.kept(view.model.regression.dropped)
        terms = dict.fromkeys([*analysis.about.absorbed, *(each.term for each in kept)])
        controls = [self._label(term) for term in terms]
        listing = ", ".join(controls)
        facts = {
            "Controls": listing if len(listing) <= 24 else f"{len(controls)} term(s)",
            "Subset": analysis.typed.get("subset", ""),
            "Observations": f"{analysis.design.rows:,}",
            "Clusters": f"{analysis.design.clusters:,} ({self._label(analysis.about.cluster)})",
            "Assigned to": self._label(analysis.about.assigned_to or ""),
            "First-stage F": "" if strength is None else f"{strength:,.1f}",
            "q": f"{view.q:.4g}" + ("" if view.q_given else " (assumed)"),
            "p": f"{view.p:.4g}",
            "Convention (ssc)": view.ssc,
        }
        own = self._labels.get(analysis.about.effect)
        top = {
            "Outcome": self._label(words.plain(analysis.formula.outcome)),
            "Treatment": words.contrast(view) if own is None else f"{own}{words.arms(view)}",
            "Estimator": words.estimator(view),
        }
        return [top, advised, numbers, facts]

    def _label(self, name: str) -> str:
        return str(self._labels.get(name, name))

    def _footer(self) -> list[str]:
        ours = any(words.is_extension(view, m) for view in self._views for m in view.methods)
        levels = " unless marked" * any(view.level != 0.95 for view in self._views)
        lines = [f"Standard errors in parentheses; intervals are 95%{levels}."]
        lines += [f"† {words.EXTENSION}."] * ours
        return lines + ["‡ Does not apply at this level of assignment."] * any(
            map(not_applying, self._views)
        )


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in text)
    is_numbers = re.fullmatch(r"\[?-?[\d.]+(e[-+]\d+)?(, -?[\d.]+(e[-+]\d+)?\].*)?", text)
    return re.sub(r"(?<!e)-", "$-$", escaped) if is_numbers else escaped


def _markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", text)
