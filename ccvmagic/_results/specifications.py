"""The results of several specifications, which show themselves as one table."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import IO, Any

import pandas as pd

from .._analysis.table import TableView
from .._report import html
from .._report.table.manuscript import Manuscript
from .._report.table.words import table_answer, view_name
from .._report.text import printable, wrapped
from .._report.versus import versus
from .result import Result
from .results import Results


class Specifications(list[Any]):
    """A list with a `Result` or `Results` for each specification of a model.

    `ccvmagic.table` and `ccvmagic.compare` take it as it is.
    """

    __module__ = "ccvmagic"

    def __init__(self) -> None:
        self._names: list[str] = []
        self._named_results: list[Any] = []  # the list as it was when it had those names

    @property
    def names(self) -> list[str]:
        """The heading of each result. It follows its result if the list is reordered."""
        pairs = zip(self._named_results, self._names, strict=False)
        if list(map(id, self)) != list(map(id, self._named_results)):
            known = {id(result): name for result, name in pairs}
            names = [known.get(id(each)) or sample_name(each) for each in self]
            while names and not names[-1]:  # the user may yet name what was appended
                names.pop()
            self.names = [name or f"({place})" for place, name in enumerate(names, 1)]
        return self._names

    @names.setter
    def names(self, names: Iterable[str]) -> None:
        self._names, self._named_results = list(names), list(self)

    def tidy(self) -> pd.DataFrame:
        """A row for each specification, outcome and effect, with the recommended interval."""
        frames = [Results(each).tidy().assign(specification=name) for name, each in self._named()]
        rows = pd.concat(frames, ignore_index=True)
        return rows[["specification", *rows.columns[:-1]]]

    def to_latex(self) -> str:
        """The table as it is shown. `ccvmagic.table` has options for it."""
        return self._manuscript().to_latex()

    def to_markdown(self) -> str:
        return self._manuscript().to_markdown()

    def to_html(self, path: str | os.PathLike[str] | IO[Any] | None = None) -> str | None:
        return self._manuscript().to_html(path)

    def to_frame(self) -> pd.DataFrame:
        return self._manuscript().to_frame()

    def __repr__(self) -> str:
        if not self:
            return "[]"
        lines = [line for text in self._remarks() for line in wrapped("", text)]
        return "\n".join([repr(self._manuscript()), "", *map(printable, lines)])

    def _repr_html_(self) -> str | None:
        if not self:
            return None
        remarks = html.card(html.bullets(self._remarks(), "ccv-note"))
        return self._manuscript()._repr_html_() + remarks

    def _headings(self) -> list[str]:
        """One for each result. The name of a split sample never heads another sample."""
        samples, names = list(map(sample_name, self)), self.names[: len(self)]
        names += [f"({place + 1})" for place in range(len(names), len(self))]
        pairs = enumerate(zip(names, samples, strict=True), 1)
        return [(own or f"({place})") if x in samples else x for place, (x, own) in pairs]

    def _named(self) -> list[tuple[str, TableView]]:
        return list(zip(self._headings(), (each._table for each in self), strict=True))

    def _manuscript(self) -> Manuscript:
        named = self._named()
        names = [name for name, each in named for _ in each.by_outcome]
        return Manuscript([each for _, each in named], names, lists_controls=True)

    def _remarks(self) -> list[str]:
        """Each once. One that does not hold for every specification says for which it does."""
        places: dict[str, list[int]] = {}
        headings = self._headings()
        for place, table in enumerate(each._table for each in self):
            answer, usual = table_answer(table), versus([table.lead])
            if len(table.views) > 1:
                usual = f"For {view_name(table, table.lead)}: {usual}"
            warnings = (f"Warning: {x}" for x in answer.warnings)
            for text in filter(None, (f"Why: {answer.why}", usual, *warnings, *answer.remarks)):
                places.setdefault(text, []).append(place)
        if len(set(headings)) < len(headings):
            headings = [f"specification {place} ({x})" for place, x in enumerate(headings, 1)]
        return [
            text if len(own) >= len(self) else f"For {', '.join(headings[x] for x in own)}: {text}"
            for text, own in places.items()
        ]


def sample_name(result: object) -> str:
    """The name of a model's split sample, as in "female = 1"; empty if there is none."""
    if not isinstance(result, (Result, Results)):
        return ""
    return result._table.view.description.sample_name
