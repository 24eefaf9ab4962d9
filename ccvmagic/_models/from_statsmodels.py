"""statsmodels' OLS and WLS, from a formula or from frames."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import ClusterSEError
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
_ERRORS = {"nonrobust": "iid", "HC0": "robust", "HC1": "robust"}


def read(results: Any) -> list[Handed]:
    model = results.model
    if (kind := type(model).__name__) == "GLM":
        family, link = (type(each).__name__ for each in (model.family, model.family.link))
        raise refusal(f"a GLM ({family}, with a {link.lower()} link)", "nonlinear")
    if kind not in ("OLS", "WLS"):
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
    source, weights = getattr(data, "frame", None), uneven(model.weights)
    errors = _ERRORS.get(results.cov_type, results.cov_type)
    coefficients = pd.Series(np.asarray(results.params), names)
    rows = len(frame) if weights is None else int(np.count_nonzero(weights))
    return [
        Handed(
            library="statsmodels",
            estimates=Estimates(coefficients, np.asarray(results.cov_params()), rows, errors),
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
