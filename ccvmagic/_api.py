"""`clusterse`: from a formula and a frame to a result."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._analysis.analysis import analyse
from ._analysis.view import View
from ._errors import ClusterSEError, OptionError
from ._frames.reading import read_sample
from ._result import Result
from ._spec.formula import Formula, parse_formula
from ._spec.options import Options, check_options
from ._spec.scanner import quoted_name, scan


def clusterse(
    formula: str,
    data: Any = None,
    *,
    cluster: Any = None,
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
    subset: Any = None,
    ssc: str = "none",
    progress: bool = True,
    **aliases: Any,
) -> Result:
    """Estimate a treatment effect with robust, cluster, CCV and TSCB standard errors.

    >>> fit = clusterse("lweekinc ~ college", census, cluster="state", q=0.5)
    >>> fit.se

    Parameters
    ----------
    formula
        ``outcome ~ treatment + controls``. End it with ``| <cluster>`` for fixed effects.
    data
        A pandas or Polars frame, an Arrow table, a DuckDB relation or a PySpark DataFrame.
    cluster
        The column, or index level, that holds the clusters.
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
    treated
        The treated label, when the labels are not 0/1, true/false, yes/no or treated/control.
    subset
        A condition such as ``"exper > 10"``, or for pandas a boolean mask.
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
        return fit(parsed, data, cluster, check_options(given | aliases), caller_variables())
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
) -> Result:
    """`spelled` has the options that a spec gave, as it wrote them."""
    if data is None:
        raise OptionError("Give the data: clusterse(formula, data, cluster=...).", "data")
    sample = read_sample(data, formula, cluster, options, variables)
    typed = _typed(data, options, variables, spelled or {})
    return Result(View.of(analyse(sample, formula, options, typed)))


def _typed(
    data: Any, options: Options, variables: Mapping[str, Any], spelled: Mapping[str, str]
) -> dict[str, str]:
    typed = {}
    if name := spelled.get("data") or _variable_name(data, variables):
        typed["data"] = name
    for option, value in vars(options).items():
        if option == "subset" and value is not None:
            text = scan(value).text if isinstance(value, str) else _variable_name(value, variables)
            typed[option] = text.replace("\n", " ") or "<your mask>"
        elif option == "split" and value is not None:
            typed[option] = quoted_name(str(value))
        elif option in spelled or (value is not None and value != getattr(Options, option)):
            value = value.item() if isinstance(value, np.generic) else value
            typed[option] = repr(value if isinstance(value, (int, float)) else str(value))
    return typed


def _variable_name(value: Any, variables: Mapping[str, Any]) -> str:
    names = (name for name, each in list(variables.items()) if each is value)
    return next((name for name in names if not name.startswith("_")), "")
