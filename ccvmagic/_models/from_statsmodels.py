"""statsmodels' least squares, logit, probit and Poisson, from a formula or from frames."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages.errors import ClusterSEError
from .._spec.habits import FREQUENCIES
from .handed import Estimates, Handed, Matrices, refusal, uneven, ways_of

_REFUSED = {
    "GLS": ("a GLS model", "gls"),
    "GLSAR": ("a GLS model (GLSAR)", "gls"),
    "MixedLM": ("a model with random effects (MixedLM)", "gls"),
    "GEE": ("a GEE model", "gls"),
}
_FAMILIES = {
    "OLS": "linear",
    "WLS": "linear",
    "Logit": "logit",
    "Probit": "probit",
    "Poisson": "poisson",
}
_GLMS = {
    ("Gaussian", "identity"): "linear",
    ("Binomial", "logit"): "logit",
    ("Binomial", "probit"): "probit",
    ("Poisson", "log"): "poisson",
}
_ERRORS = {"nonrobust": "iid", "hc0": "robust", "hc1": "robust", "hc2": "HC2", "hc3": "HC3"}


def read(results: Any) -> list[Handed]:
    model = results.model
    family = _family(model)
    if not hasattr(results, "cov_type") or hasattr(results, "trimmed"):
        raise refusal("a regularized regression, such as the lasso", "other")
    if np.ndim(model.endog) > 1:
        raise ClusterSEError("The model has several outcomes. Fit one at a time, and give a list.")
    data, outcome, names = model.data, str(model.endog_names), list(map(str, model.exog_names))
    labels = getattr(data, "row_labels", None)
    frame = pd.DataFrame(np.column_stack([model.endog, model.exog]), labels, [outcome, *names])
    dropped = list(getattr(data, "missing_row_idx", ()))
    kept = np.ones(len(frame) + len(dropped), bool)
    kept[dropped] = False
    source = getattr(data, "frame", None)
    weights = uneven(getattr(model, "var_weights", getattr(model, "weights", 1)))
    errors = _errors(results.cov_type)
    dof = getattr(results, "df_resid_inference", results.df_resid) if results.use_t else np.inf
    covariance = np.asarray(results.cov_params())
    coefficients = pd.Series(np.asarray(results.params), names)
    rows = len(frame) if weights is None else int(np.count_nonzero(weights))
    return [
        Handed(
            library="statsmodels",
            estimates=Estimates(coefficients, covariance, rows, errors, float(dof)),
            formula=text if isinstance(text := getattr(model, "formula", ""), str) else "",
            frame=frame,
            matrices=Matrices(outcome, names),
            source=source if isinstance(source, pd.DataFrame) else None,
            used=kept,
            has_labels=labels is not None,
            clusters=ways_of(results.cov_kwds["groups"] if errors.startswith("cluster") else None),
            weights=weights,
            exposure=_exposure(model, family),
            family=family,
        )
    ]


def _errors(cov_type: str) -> str:
    """The kind of standard error. statsmodels reads its name in either case."""
    name = cov_type.lower()
    return name if name.startswith("cluster") else _ERRORS.get(name, cov_type)


def _family(model: Any) -> str:
    if (kind := type(model).__name__) in _FAMILIES:
        return _FAMILIES[kind]
    if kind != "GLM":
        raise refusal(*_REFUSED.get(kind, (f"statsmodels' {kind}", "other")))
    family, link = type(model.family).__name__, type(model.family.link).__name__.lower()
    if (family, link) not in _GLMS:
        raise refusal(f"a GLM ({family}, with a {link} link)", "family")
    if np.any(model.freq_weights != 1):
        raise ClusterSEError(f"The model has frequency weights (freq_weights). {FREQUENCIES}")
    if np.any(model.n_trials != 1):
        raise ClusterSEError(
            "The model counts successes and failures. Fit the share of successes instead, with the "
            "number of trials as var_weights."
        )
    return _GLMS[family, link]


def _exposure(model: Any, family: str) -> pd.Series | None:
    """statsmodels keeps the exposure as its log."""
    parts = (getattr(model, name, None) for name in ("offset", "exposure"))
    offset = sum(np.asarray(each, float) for each in parts if each is not None)
    if family == "poisson":
        return uneven(np.exp(offset))
    if np.any(offset):
        fix = "Subtract it from the outcome" if family == "linear" else "Make it a control"
        raise ClusterSEError(
            f"The model has an offset, which ccvmagic takes only for Poisson. {fix}, and fit the "
            "model again."
        )
    return None
