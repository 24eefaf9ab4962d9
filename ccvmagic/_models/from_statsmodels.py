"""statsmodels' OLS and WLS, from a formula or from frames."""

from typing import Any

import numpy as np
import pandas as pd

from .._messages.errors import ClusterSEError
from .._spec.habits import FREQUENCIES
from .handed import Estimates, Handed, Matrices, refusal, uneven, ways_of

_REFUSED = {
    "Logit": ("a logit model", "nonlinear"),
    "Probit": ("a probit model", "nonlinear"),
    "Poisson": ("a Poisson regression", "nonlinear"),
    "GLS": ("a GLS model", "gls"),
    "GLSAR": ("a GLS model (GLSAR)", "gls"),
    "MixedLM": ("a model with random effects (MixedLM)", "gls"),
    "GEE": ("a GEE model", "gls"),
}
_ERRORS = {"nonrobust": "iid", "hc0": "robust", "hc1": "robust", "hc2": "HC2", "hc3": "HC3"}


def read(results: Any) -> list[Handed]:
    model = results.model
    if (kind := type(model).__name__) == "GLM":
        family, link = (type(each).__name__ for each in (model.family, model.family.link))
        if (family, link.lower()) != ("Gaussian", "identity"):
            raise refusal(f"a GLM ({family}, with a {link.lower()} link)", "nonlinear")
        _check_plain_glm(model)
    elif kind not in ("OLS", "WLS"):
        raise refusal(*_REFUSED.get(kind, (f"statsmodels' {kind}", "other")))
    if not hasattr(results, "cov_type"):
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
    weights = uneven(model.var_weights if kind == "GLM" else model.weights)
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
        )
    ]


def _errors(cov_type: str) -> str:
    """The kind of standard error. statsmodels reads its name in either case."""
    name = cov_type.lower()
    return name if name.startswith("cluster") else _ERRORS.get(name, cov_type)


def _check_plain_glm(model: Any) -> None:
    """A Gaussian GLM is least squares, unless it has one of these."""
    if np.any(model.freq_weights != 1):
        raise ClusterSEError(f"The model has frequency weights (freq_weights). {FREQUENCIES}")
    if np.any(model._offset_exposure):
        raise ClusterSEError(
            "The model has an offset, which ccvmagic does not take. Subtract it from the outcome, "
            "and fit the model again."
        )
