"""`clusterse`: from a formula and a frame, or from a fitted model, to a result."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.fitting.call import Call, variable_name
from .._analysis.table import TableView
from .._messages.errors import ClusterSEError, OptionError
from .._models.fitting import refit, specifications
from .._models.libraries import handed_over, is_model
from .._results.result import Result
from .._results.results import Results
from .._results.specifications import Specifications, sample_name
from .._spec.checking import check_options
from .._spec.formula import parse_formula
from .._spec.options import Options


def clusterse(
    formula: Any,
    data: Any = None,
    *,
    cluster: Any = None,
    assigned_to: Any = None,
    assigned_within: Any = None,
    sampled_within: Any = None,
    weights: Any = None,
    effect: str | Sequence[str] | None = None,
    family: str | None = None,
    margins: bool = False,
    exposure: Any = None,
    jackknife: bool = False,
    staggered: str | None = None,
    horizons: Sequence[int] | None = None,
    comparison: str | None = None,
    time: Any = None,
    q: float | str | None = None,
    population_clusters: int | str | None = None,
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
    ssc: str | None = None,
    progress: bool = True,
    **aliases: Any,
) -> Any:
    """Estimate a treatment effect, and say which standard error to report for it.

    The candidates are the robust and clustered ones, the causal cluster variance (CCV) and the
    two-stage cluster bootstrap (TSCB).

    >>> fit = clusterse("lweekinc ~ college", census, cluster="state", q=0.5)
    >>> fit.advised.std_error

    One coefficient gives a `Result`. Several outcomes or several effects give `Results`, a table.

    Parameters
    ----------
    formula
        ``outcome ~ treatment + controls | fixed effects | d ~ instruments``, as in pyfixest.
        Several outcomes are joined by +. Or give a model that pyfixest, statsmodels or
        linearmodels has fitted. Its rows, weights, fixed effects, instruments and clusters are
        used. Several specifications, or a list of models, give a list of results.
    data
        A pandas or Polars frame, an Arrow table, a DuckDB relation or a PySpark DataFrame. With
        a fitted model it is needed only for columns that the model did not keep.
    cluster
        The column, or index level, that holds the clusters; ``a^b`` for the combinations of two.
        ``"a + b"``, or a list of two, gives two-way clustering.
    assigned_to
        The unit of assignment: "rows", the cluster's own name, or a column of groups that lie
        within the clusters or cut across them. If it is left out, the data is checked.
    assigned_within
        The column of pairs or blocks within which treatment was randomised. ``blocks`` is another
        name for it. With it, or with ``assigned_to="rows"``, `cluster` may be left out.
    sampled_within
        The column of a survey's strata, within which clusters were sampled. `q` is then 0 unless
        it is given, and `q` or `population_clusters` may name a column with each stratum's value.
    weights
        A column of non-negative sampling weights.
    effect
        The term whose coefficient is wanted, such as ``"w:female"``; the first if left out. It
        may be a combination, such as ``"w + w:female"``, or a list. A term with several columns,
        such as an event study's, stands for all of them.
    family
        "linear", "logit", "probit" or "poisson". It is "linear" if left out, or the model's own.
    margins
        With a family, whether the estimate is the average marginal effect, and not the coefficient.
    exposure
        For "poisson", a column whose log enters with a coefficient of 1.
    jackknife
        With instruments, whether the first stage is fitted without each observation's own cluster.
    staggered
        For a 0/1 treatment that units adopt at different dates and then keep: "imputation" or
        "callaway_santanna". The estimate is the average effect over the treated observations.
    horizons
        With `staggered`, the first and last period of an event study, as in ``(-5, 8)``.
    comparison
        For "callaway_santanna": "never" or "not_yet". It is "never" if any are never treated.
    time
        With `staggered`, the column of periods, if the fixed effects leave a doubt.
    q
        The share of the population's clusters that are in the sample. If it is left out, 1 is
        assumed and a note says so. ``qk`` is another name for it.
    population_clusters
        In place of q: the number of clusters in the population.
    p
        The sampling rate within clusters: the share of each sampled cluster's members that are in
        the sample. It is 1 if left out. ``pk`` is another name for it.
    reps
        The number of bootstrap draws. 0 leaves TSCB out.
    splits
        The number of random sample splits in the paper's CCV for OLS.
    split
        A 0/1 column to use as the only split.
    resample
        What the bootstrap draws from: "moments" of each cluster's treated and control groups, or
        the "rows" themselves, which is slow.
    seed
        An integer or a numpy Generator.
    level
        The confidence level.
    treated, control
        The two groups to compare. Labels such as 0/1, true/false or yes/no need neither. With
        `control` alone, every other group is compared with it.
    subset
        A condition such as ``"exper > 10"``, or in memory a boolean mask.
    ssc
        The small-sample correction: "none", as in the paper, "stata" or "cr2". If it is left out,
        it is "none" for a formula and "stata" for a fitted model. The recommended standard error
        gets CR2 whenever it needs it.
    progress
        Whether slow steps show a progress bar.

    Raises
    ------
    ClusterSEError
        For any formula, option or data that cannot be used. It names the cause and the fix.
    """
    arguments = dict(locals())  # a copy, since a debugger adds to the original
    given = {name: value for name, value in arguments.items() if hasattr(Options, name)}
    try:
        stated = {"p": ""} if p is not None or aliases.get("pk") is not None else {}
        if is_model(formula):
            options = check_options(given | aliases | {"ssc": "stata" if ssc is None else ssc})
            return answer_models(formula, data, cluster, options, caller_variables(), stated)
        parsed, options = parse_formula(formula), check_options(given | aliases)
        if data is None:
            raise OptionError("Give the data: clusterse(formula, data, cluster=...).", "data")
        return answer(Call(parsed, data, cluster, options, caller_variables(), stated).analyses())
    except ClusterSEError as error:
        # The caller needs the message, not the private subclass or the way down to it.
        raise ClusterSEError(str(error)) from error.__cause__


def caller_variables() -> Mapping[str, Any]:
    """The variables where the function that asks was called: formulas and subsets may use them."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def answer(analyses: Sequence[Analysis]) -> Result | Results:
    table = TableView.of(analyses)
    return Result(table) if table.is_single else Results(table)


def answer_models(
    models: Any,
    data: Any,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    spelled: Mapping[str, str],
) -> Result | Results | Specifications:
    """The result for a fitted model, or for a list of them."""
    is_list = isinstance(models, (list, tuple))
    given = models if is_list else [models]
    every = [outcomes for each in given for outcomes in specifications(handed_over(each))]
    spelled = {"ssc": "", "data": "" if data is None else variable_name(data, variables), **spelled}
    if len(every) == 1 and not is_list:
        spelled = {"model": variable_name(models, variables) or "<your model>", **spelled}
        return answer(refit(every[0], data, cluster, options, variables, spelled)[0])
    spelled.pop("model", None)
    results = Specifications()
    for number, outcomes in enumerate(every, 1):
        try:
            analyses = refit(outcomes, data, cluster, options, variables, spelled)[0]
        except ClusterSEError as error:
            raise ClusterSEError(
                f"In regression {number} of {len(every)}: {error}"
            ) from error.__cause__
        results.append(answer(analyses))
    results.names = [sample_name(each) or f"({number})" for number, each in enumerate(results, 1)]
    return results
