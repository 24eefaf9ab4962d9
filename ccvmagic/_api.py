"""`clusterse`: from a formula and a frame to a result."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._analysis.cells import analyse_cells
from ._analysis.table import TableView
from ._analysis.view import View
from ._errors import ClusterSEError, OptionError
from ._frames.description import Description
from ._result import Result
from ._results import Results
from ._spec.formula import Formula, parse_formula
from ._spec.options import COLUMNS, Options, check_options
from ._spec.scanner import scan


def clusterse(
    formula: str,
    data: Any = None,
    *,
    cluster: Any = None,
    assigned_to: Any = None,
    weights: Any = None,
    effect: str | Sequence[str] | None = None,
    q: float | None = None,
    population_clusters: int | None = None,
    p: float | None = None,
    reps: int = 1000,
    splits: int = 16,
    split: Any = None,
    resample: str = "moments",
    seed: int | np.random.Generator = 0,
    level: float = 0.95,
    treated: Any = None,
    control: Any = None,
    subset: Any = None,
    ssc: str = "none",
    progress: bool = True,
    **aliases: Any,
) -> Any:
    """Estimate a treatment effect with robust, cluster, CCV and TSCB standard errors.

    >>> fit = clusterse("lweekinc ~ college", census, cluster="state", q=0.5)
    >>> fit.se

    One coefficient gives a `Result`. Several outcomes or several effects give `Results`, a table.

    Parameters
    ----------
    formula
        ``outcome ~ treatment + controls | fixed effects | d ~ instruments``, as in pyfixest.
        Several outcomes are joined by +.
    data
        A pandas or Polars frame, an Arrow table, a DuckDB relation or a PySpark DataFrame.
    cluster
        The column, or index level, that holds the clusters; ``a^b`` for the combinations of two.
        ``"a + b"``, or a list of two, gives two-way clustering.
    assigned_to
        The unit of assignment: "rows", the cluster's own name, or a column of groups that lie
        within the clusters or cut across them. If it is left out, the data is checked.
    weights
        A column of non-negative sampling weights.
    effect
        The term whose coefficient is wanted, such as ``"w:female"``; the first if left out. It
        may be a combination, such as ``"w + w:female"``, or a list. A term with several columns,
        such as an event study's, stands for all of them.
    q
        The share of the population's clusters that are in the sample. If it is left out, 1 is
        assumed and a note says so. ``qk`` is another name for it.
    population_clusters
        In place of q: the number of clusters in the population.
    p
        The share of each sampled cluster's units that are in the sample; 1 if left out.
        ``pk`` is another name for it.
    reps
        The number of TSCB draws; 0 leaves TSCB out.
    splits
        The number of random sample splits for the OLS CCV.
    split
        A 0/1 column to use as the only split.
    resample
        "moments" draws TSCB from cell moments; "rows" resamples the rows, slowly.
    seed
        An integer or a numpy Generator.
    level
        The confidence level.
    treated, control
        The two arms to compare. Labels such as 0/1, true/false or yes/no need neither. With
        `control` alone, every other arm is compared with it.
    subset
        A condition such as ``"exper > 10"``, or in memory a boolean mask.
    ssc
        The small-sample convention: "none" (the paper's), "stata" or "cr2".
    progress
        Whether slow steps show a progress bar.

    Raises
    ------
    ClusterSEError
        For any formula, option or data that cannot be used. It names the cause and the fix.
    """
    given = {
        "assigned_to": assigned_to,
        "weights": weights,
        "effect": effect,
        "control": control,
        "q": q,
        "population_clusters": population_clusters,
        "p": p,
        "reps": reps,
        "splits": splits,
        "split": split,
        "resample": resample,
        "seed": seed,
        "level": level,
        "treated": treated,
        "subset": subset,
        "ssc": ssc,
        "progress": progress,
    }
    try:
        parsed = parse_formula(formula)
        stated = {"p": ""} if p is not None or aliases.get("pk") is not None else {}
        return fit(
            parsed, data, cluster, check_options(given | aliases), caller_variables(), stated
        )
    except ClusterSEError as error:
        # The caller needs the message, not the private subclass or the way down to it.
        raise ClusterSEError(str(error)) from error.__cause__


def caller_variables() -> Mapping[str, Any]:
    """The variables where the function that asks was called: formulas and subsets may use them."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def fit(
    formula: Formula,
    data: Any,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    spelled: Mapping[str, str] | None = None,
    notes: Sequence[str] = (),
) -> Result | Results:
    """`spelled` has the options that a spec gave, as it wrote them."""
    if data is None:
        raise OptionError("Give the data: clusterse(formula, data, cluster=...).", "data")

    def typed(about: Description) -> dict[str, str]:
        return _typed(data, options, variables, spelled or {}, about.spellings)

    cells = analyse_cells(data, formula, cluster, options, variables, typed, notes)
    return Results(TableView.of(cells)) if cells[0].about.is_table else Result(View.of(cells[0]))


def _typed(
    data: Any,
    options: Options,
    variables: Mapping[str, Any],
    spelled: Mapping[str, str],
    columns: Mapping[str, str],
) -> dict[str, str]:
    """`columns` has the spelling of each option that was read as columns."""
    typed = {}
    if name := spelled.get("data") or _variable_name(data, variables):
        typed["data"] = name
    for option, value in vars(options).items():
        if option == "subset" and value is not None:
            text = scan(value).text if isinstance(value, str) else _variable_name(value, variables)
            typed[option] = text.replace("\n", " ") or "<your mask>"
        elif option in COLUMNS and value is not None:
            typed[option] = columns.get(option) or _column_text(value, variables)
        elif isinstance(value, tuple):
            typed[option] = repr(list(value))
        elif option in spelled or (value is not None and value != getattr(Options, option)):
            value = value.item() if isinstance(value, np.generic) else value
            typed[option] = repr(value if isinstance(value, (int, float)) else str(value))
    return typed


def _column_text(value: Any, variables: Mapping[str, Any]) -> str:
    if np.ndim(value):
        return _variable_name(value, variables) or "<your values>"
    return str(value)


def _variable_name(value: Any, variables: Mapping[str, Any]) -> str:
    names = (name for name, each in list(variables.items()) if each is value)
    return next((name for name in names if not name.startswith("_")), "")
