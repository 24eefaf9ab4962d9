"""A table with a column for each regression, as LaTeX, Markdown, HTML or text."""

import os
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import IO, Any

from ..._messages.errors import ClusterSEError
from ..._spec.checking import whole_number
from .. import html
from ..text import aligned, printable
from . import latex
from .labels import Labels

_NARROWEST_NOTE = 72


class Columns(ABC):
    def __init__(
        self,
        count: int,
        names: Iterable[str] | None,
        digits: int | None,
        labels: Mapping[str, str] | None,
    ) -> None:
        self._labels, self._names = Labels(labels), [f"({number + 1})" for number in range(count)]
        if not isinstance(names, Iterable | None):
            raise ClusterSEError('names has a name for each column, as in ["OLS", "2SLS"].')
        if names is not None:
            self._names = [names] if isinstance(names, str) else [str(name) for name in names]
        if len(self._names) != count:
            raise ClusterSEError(f"The table has {count} columns: give as many names.")
        self._digits = None if digits is None else whole_number("digits", digits, 0, 20)

    @abstractmethod
    def _content(self) -> list[list[list[str]]]:
        """The blocks of rows, between which go rules. The first lacks the columns' names."""

    @abstractmethod
    def _footer(self) -> list[str]: ...

    def to_latex(self) -> str:
        """A tabular for the booktabs package."""
        columns = len(self._names)
        blocks = ["\n".join(latex.row(row) + r" \\" for row in block) for block in self._blocks()]
        footer = [
            rf"\multicolumn{{{columns + 1}}}{{l}}{{\footnotesize {latex.escape(line)}}} \\"
            for line in self._footer_lines()
        ]
        body = ["\\toprule", "\n\\midrule\n".join(blocks), "\\bottomrule", *footer]
        return "\n".join([rf"\begin{{tabular}}{{l{'c' * columns}}}", *body, r"\end{tabular}"])

    def to_markdown(self) -> str:
        header, *rows = ([_markdown(text) for text in row] for row in self._rows())
        rule = [":--", *["--:"] * len(self._names)]
        lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
        return "\n".join([*lines, "", _markdown(printable(" ".join(self._footer())))])

    def to_html(self, path: str | os.PathLike[str] | IO[Any] | None = None) -> str | None:
        """A page with the table, which Word can open too.

        It is written to `path`, which may be an open file, or returned as text if there is none.
        """
        return html.deliver(html.document("Table", self._repr_html_()), path)

    def __repr__(self) -> str:
        lines = aligned(self._rows())
        rule = "-" * max(map(len, lines))
        remaining = iter(lines)
        text = [rule]
        for block in self._blocks():
            text += [*(next(remaining) for _ in block), rule]
        return "\n".join([*text, *self._footer_lines()])

    def _repr_html_(self) -> str:
        blocks = (f"<tbody>{html.body_rows(block)}</tbody>" for block in self._blocks())
        footer = html.escape(" ".join(self._footer()))
        return html.card(
            f'<div class="ccv-scroll"><table>{"".join(blocks)}</table></div>'
            f'<p class="ccv-quiet ccv-footer">{footer}</p>'
        )

    def _blocks(self) -> list[list[list[str]]]:
        first, *others = self._content()
        blocks = [["", *self._names], *first], *others
        return [[list(map(printable, row)) for row in block if any(row[1:])] for block in blocks]

    def _rows(self) -> list[list[str]]:
        return [row for block in self._blocks() for row in block]

    def _footer_lines(self) -> list[str]:
        """A line that is wider than the table would stretch its last column."""
        width = max(_NARROWEST_NOTE, *map(len, aligned(self._rows())))
        notes = map(printable, self._footer())
        wrapper = textwrap.TextWrapper(width, break_on_hyphens=False, break_long_words=False)
        return [line for note in notes for line in wrapper.wrap(note)]


def _markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", text)
