"""The results of several specifications, which show themselves as one table."""

from __future__ import annotations

from typing import Any

from ._analysis.table import TableView
from ._compare import table
from ._report import html
from ._report.table.words import cell_name, table_answer
from ._report.text import printable, wrapped
from ._report.versus import versus


class Specifications(list[Any]):
    """A list with a `Result` or `Results` for each specification of a model.

    `ccvmagic.table` and `ccvmagic.compare` take it as it is.
    """

    __module__ = "ccvmagic"

    def __init__(self) -> None:
        self.names: list[str] = []

    def __repr__(self) -> str:
        lines = [line for text in self._remarks() for line in wrapped("", text)]
        return "\n".join([repr(self._table()), "", *map(printable, lines)])

    def _repr_html_(self) -> str:
        return self._table()._repr_html_() + html.card(html.bullets(self._remarks(), "ccv-note"))

    def _named(self) -> list[tuple[str, TableView]]:
        """The list may have been changed since it was named."""
        names = (
            self.names if len(self.names) == len(self) else [f"({x + 1})" for x in range(len(self))]
        )
        views = (x._view if isinstance(x._view, TableView) else TableView((x._view,)) for x in self)
        return list(zip(names, views, strict=True))

    def _table(self) -> Any:
        return table(self, names=[name for name, each in self._named() for _ in each.by_outcome])

    def _remarks(self) -> list[str]:
        found: dict[str, list[str]] = {}
        for name, each in self._named():
            answer = table_answer(each)
            first = each.lead
            usual = f"For {cell_name(each, first)}: " * (len(each.views) > 1) + versus([first])
            warnings = (f"Warning: {x}" for x in answer.warnings)
            for text in (f"Why: {answer.why}", usual, *warnings, *answer.remarks):
                found.setdefault(text, []).append(name)
        return [
            f"For {', '.join(names)}: " * (len(names) < len(self)) + text
            for text, names in found.items()
            if text
        ]
