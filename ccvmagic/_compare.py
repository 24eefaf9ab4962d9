"""`compare`: several results in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from ._errors import ClusterSEError
from ._report.comparison import Comparison
from ._result import Result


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
    if len(results) == 1 and isinstance(results[0], dict):
        names, results = names or list(results[0]), tuple(results[0].values())
    elif len(results) == 1 and isinstance(results[0], (list, tuple)):
        results = tuple(results[0])
    if not results or not all(isinstance(result, Result) for result in results):
        raise ClusterSEError("compare takes results of clusterse, as in compare(ols, fixed).")
    return Comparison([result._view for result in results], names, digits, labels)
