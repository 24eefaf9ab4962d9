"""`compare` and `table`: several results side by side, by method or as a manuscript has them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from .._analysis.table import TableView
from .._messages.errors import ClusterSEError
from .._report.table.comparison import Comparison
from .._report.table.manuscript import Manuscript
from .._results.result import Result
from .._results.results import Results
from .._results.specifications import Specifications, sample_name


def compare(
    *results: Any,
    names: Iterable[str] | None = None,
    digits: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Comparison:
    """Several results side by side, as in the paper's Table 1.

    Give the results one by one, as a list, or as a dict from column names to results. The table
    shows itself in a notebook, and has `to_latex()`, `to_markdown()`, `to_html()` and `to_frame()`.
    `labels` maps the names of columns to the words that a reader should see.
    """
    views, names = _given("compare", results, names, lambda each: len(each.views))
    return Comparison([view for each in views for view in each.views], names, digits, labels)


def table(
    *results: Any,
    names: Iterable[str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    stars: bool | Sequence[float] = False,
    below: str = "se",
    rows: Mapping[str, Any] | None = None,
    method: str | None = None,
    anderson_rubin: bool | None = None,
) -> Manuscript:
    """The table of a manuscript: a column for each outcome and regression, a row for each effect.

    >>> table(ols, fixed, labels={"lwage": "Log wage"}, stars=True).to_latex()

    Give the results one by one, as a list, or as a dict from column names to results. The table
    shows itself in a notebook, and has `to_latex()`, `to_markdown()`, `to_html()` and `to_frame()`.

    Parameters
    ----------
    names
        A name for each column, in place of (1), (2) and so on.
    labels
        The words that a reader should see, by the name of an outcome, an effect or a column.
    digits
        The number of decimals. If it is left out, each column gets what its standard errors need.
    stars
        True marks p-values under 0.1, 0.05 and 0.01. A list gives other levels.
    below
        What stands under each estimate: "se", "interval" or "p".
    rows
        More rows for the foot of the table, as in ``{"Controls": ["No", "Yes"]}``.
    method
        A row of `se`, such as "cluster", to show in place of the recommended standard error. It
        has each result's own `ssc`.
    anderson_rubin
        Whether a row has the Anderson-Rubin intervals. If it is left out, there is one where an
        instrument is too weak for the usual interval.
    """
    views, names = _given("table", results, names, lambda each: len(each.by_outcome))
    lists_controls = any(isinstance(each, Specifications) for each in results)
    options = digits, labels, stars, below, rows, method, anderson_rubin
    return Manuscript(views, names, *options, lists_controls=lists_controls)


def _given(
    function: str,
    results: tuple[Any, ...],
    names: Iterable[str] | None,
    columns: Callable[[TableView], int],
) -> tuple[list[TableView], Iterable[str] | None]:
    """Each result as a table, and a name for each of the `columns` that the tables have."""
    if len(results) == 1 and isinstance(results[0], dict):
        named = [
            (f"{key}: {name}" if name else key, each)
            for key, value in results[0].items()
            for name, each in _named(value, with_samples=isinstance(value, list))
        ]
    else:
        named = _named(results, with_samples=True)
    if not named or not all(isinstance(each, (Result, Results)) for _, each in named):
        raise ClusterSEError(
            f"{function} takes results of clusterse, as in {function}(ols, fixed)."
        )
    views = [each._table for _, each in named]
    if names is None or isinstance(names, (list, tuple)) and not names:
        own = [x for (x, _), view in zip(named, views, strict=True) for _ in range(columns(view))]
        names = [f"({place})" if name == "" else name for place, name in enumerate(own, 1)]
    return views, names


def _named(given: Any, *, with_samples: bool) -> list[tuple[Any, Any]]:
    """Each result in it, with its name. That is empty for one that has only a number."""
    if isinstance(given, Specifications):
        pairs = zip(given._headings(), given, strict=True)
        return [("" if re.fullmatch(r"\(\d+\)", str(name)) else name, x) for name, x in pairs]
    if isinstance(given, (list, tuple)):
        return [pair for each in given for pair in _named(each, with_samples=with_samples)]
    return [(sample_name(given) if with_samples else "", given)]
