"""`compare` and `table`: several results side by side, by method or as a manuscript has them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ._analysis.table import TableView
from ._errors import ClusterSEError
from ._report.table.comparison import Comparison
from ._report.table.manuscript import Manuscript
from ._result import Result
from ._results import Results


def compare(
    *results: Any,
    names: Iterable[str] | None = None,
    digits: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Comparison:
    """Several results side by side, as in the paper's Table 1.

    Give the results one by one, as a list, or as a dict from column names to results. The table
    shows itself in a notebook, and has `to_latex()`, `to_markdown()` and `to_frame()`. `labels`
    maps the names of columns to the words that a reader should see.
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
) -> Manuscript:
    """The table of a manuscript: a column for each outcome and regression, a row for each effect.

    >>> table(ols, fixed, labels={"lwage": "Log wage"}, stars=True).to_latex()

    Give the results one by one, as a list, or as a dict from column names to results. The table
    shows itself in a notebook, and has `to_latex()`, `to_markdown()` and `to_frame()`.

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
    """
    views, names = _given("table", results, names, lambda each: len(each.by_outcome))
    return Manuscript(views, names, digits, labels, stars, below, rows)


def _given(
    function: str,
    results: tuple[Any, ...],
    names: Iterable[str] | None,
    columns: Callable[[TableView], int],
) -> tuple[list[TableView], Iterable[str] | None]:
    """Each result as a table. A dict's key names all the `columns` that its result has."""
    keys = None
    if len(results) == 1 and isinstance(results[0], dict):
        keys, results = list(results[0]), tuple(results[0].values())
    elif len(results) == 1 and isinstance(results[0], (list, tuple)):
        results = tuple(results[0])
    if not results or not all(isinstance(result, (Result, Results)) for result in results):
        raise ClusterSEError(
            f"{function} takes results of clusterse, as in {function}(ols, fixed)."
        )
    views = [x._view if isinstance(x, Results) else TableView((x._view,)) for x in results]
    if keys and not names:
        names = [key for key, each in zip(keys, views, strict=True) for _ in range(columns(each))]
    return views, names
