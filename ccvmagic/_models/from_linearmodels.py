"""linearmodels' PanelOLS, PooledOLS, IV2SLS and AbsorbingLS. They keep only their own columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._messages.errors import ClusterSEError
from .handed import Estimates, Handed, Matrices, are_single_rows, refusal, uneven, ways_of

_REFUSED = {
    "RandomEffects": ("a model with random effects (RandomEffects)", "gls"),
    "FamaMacBeth": ("a Fama-MacBeth regression", "two-step"),
    "IVGMM": ("a GMM model (IVGMM)", "two-step"),
    "IVGMMCUE": ("a GMM model (IVGMMCUE)", "two-step"),
    "IVLIML": ("a LIML model (IVLIML)", "other"),
}
_ERRORS = {
    "unadjusted": "iid",
    "homoskedastic": "iid",
    "heteroskedastic": "robust",
    "clustered": "cluster",
}
_EFFECTS = re.compile(r"\b(?:Entity|Time|Fixed)Effects\b")


def read(results: Any) -> list[Handed]:
    model = getattr(results, "model", None)
    kind = type(results if model is None else model).__name__
    if kind in ("PanelOLS", "PooledOLS"):
        return [_panel(results, model)]
    if kind in ("IV2SLS", "_OLS", "AbsorbingLS"):
        return [_cross_section(results, model)]
    raise refusal(*_REFUSED.get(kind, (f"linearmodels' {kind}", "other")))


def _panel(results: Any, model: Any) -> Handed:
    outcome, regressors = model.dependent.dataframe, model.exog.dataframe
    names = [x or y for x, y in zip(outcome.index.names, ("entity", "time"), strict=True)]
    levels = outcome.index.to_frame(name=names)
    wanted = [getattr(model, f"{each}_effects", False) for each in ("entity", "time")]
    factors = [levels.loc[:, wanted]]
    if getattr(model, "other_effects", False):
        factors.append(model._other_effect_cats.dataframe.astype("category"))
    # Only the estimator of the covariance keeps the clusters.
    estimator = results._deferred_cov.__self__
    groups = getattr(estimator, "_clusters", None)
    if groups is not None and are_single_rows(groups):
        groups = None
    absorbed = [str(name) for each in factors for name in each]
    return Handed(
        library="linearmodels",
        estimates=_estimates(results, estimator.name, groups),
        formula=_EFFECTS.sub("1", model.formula or ""),
        frame=_joined(outcome, regressors, levels, *factors),
        matrices=Matrices(_names(outcome)[0], _names(regressors), factors=absorbed),
        used=model.not_null if model.not_null.sum() == len(outcome) else None,
        clusters=ways_of(groups),
        weights=uneven(model.weights.dataframe),
    )


def _cross_section(results: Any, model: Any) -> Handed:
    outcome, regressors, none = model.dependent.pandas, model.exog.pandas, pd.DataFrame()
    instrumented = model.endog.pandas if hasattr(model, "endog") else none
    factors, instruments = none, model.instruments.pandas
    if absorbed := getattr(model, "_absorb_inter", None):
        if model._interaction_list:
            raise ClusterSEError(
                "The model absorbs interactions, which ccvmagic cannot read from it. Type the "
                "regression as a formula, with a trend for each state as in `| state[year]`."
            )
        factors, regressors = absorbed.cat, _joined(regressors, absorbed.cont)
    kept = getattr(model, "notnull", None)
    groups = results.cov_config.get("clusters")
    if groups is not None and are_single_rows(groups):
        groups = None
    return Handed(
        library="linearmodels",
        estimates=_estimates(results, results.cov_type, groups),
        formula=getattr(model, "formula", "") or "",
        frame=_joined(outcome, regressors, instrumented, instruments, factors),
        matrices=Matrices(
            _names(outcome)[0], *map(_names, (regressors, instrumented, instruments, factors))
        ),
        used=~np.asarray(model._drop_locs) if kept is None else kept,
        clusters=ways_of(groups),
        weights=uneven(model.weights.ndarray),
    )


def _estimates(results: Any, errors: str, groups: Any) -> Estimates:
    errors = _ERRORS.get(errors.lower(), errors.replace("Robust", "robust"))
    errors = "robust" if errors == "cluster" and groups is None else errors
    is_debiased = results.debiased if hasattr(results, "debiased") else results._debiased
    dof = float(results.df_resid) if is_debiased else np.inf
    coefficients, covariance = results.params.rename(str), np.asarray(results.cov)
    return Estimates(coefficients, covariance, int(results.nobs), errors, dof)


def _names(frame: pd.DataFrame) -> list[str]:
    return list(map(str, frame.columns))


def _joined(*frames: pd.DataFrame) -> pd.DataFrame:
    """Side by side, under the first one's index. Of two columns with one name, the first stays."""
    columns: dict[str, Any] = {}
    for frame in frames:
        columns |= {str(name): frame[name].array for name in frame if str(name) not in columns}
    return pd.DataFrame(columns, frames[0].index)
