"""pyfixest. It has public methods for its estimates, and keeps all else in private attributes."""

from typing import Any

import numpy as np

from .._messages.errors import ClusterSEError
from .._spec.habits import FREQUENCIES
from .handed import Estimates, Handed, refusal

_REFUSED = {
    "fepois": ("a Poisson regression (fepois)", "nonlinear"),
    "feglm-logit": ("a logit model (feglm)", "nonlinear"),
    "feglm-probit": ("a probit model (feglm)", "nonlinear"),
    "did2s": ("a did2s model", "two-step"),
    "saturated": ("a saturated event study, whose effects are averaged afterwards", "two-step"),
}
_ERRORS = {"iid": "iid", "hetero": "robust", "HC1": "robust", "CRV1": "cluster"}


def read(model: Any) -> list[Handed]:
    """One for each regression: a formula may stand for several."""
    return [_one(each) for each in (model.to_list() if hasattr(model, "to_list") else [model])]


def _one(model: Any) -> Handed:
    kind, method = type(model).__name__, getattr(model, "_method", "")
    if method in _REFUSED:
        raise refusal(*_REFUSED[method])
    if kind not in ("Feols", "Feiv"):
        name = "a quantile regression" if method.startswith("quantreg") else f"pyfixest's {kind}"
        raise refusal(name, "other")
    if model._has_weights and model._weights_type == "fweights":
        raise ClusterSEError(f"The model has frequency weights (fweights). {FREQUENCIES}")
    if model._X_is_empty:
        raise ClusterSEError(f"The model {model._fml} has no coefficient. Choose another.")
    rows, detail = int(model._N), model._vcov_type_detail
    kept = np.ones(rows + len(model._na_index), bool)
    kept[list(model._na_index)] = False
    column = model._sample_split_var
    return Handed(
        library="pyfixest",
        estimates=Estimates(
            coefficients=model.coef(),
            covariance=model._vcov,
            nobs=rows,
            errors=_ERRORS.get(detail, detail),
            dof=float(model._df_t),
            collinear=model._collin_vars or (),
            cluster_counts=list(model._G) if model._clustervar else (),
        ),
        formula=model._fml,
        frame=getattr(model, "_data", None),
        used=kept,
        has_labels=False,
        clusters=model._clustervar or (),
        weights=model._weights_name,
        sample=column and (column, _sample_value(model._sample_split_value)),
        variables=model._context,
    )


def _sample_value(value: Any) -> Any:
    """The value that a split sample was fitted on; None for all the values together."""
    return None if type(value).__module__.startswith("pyfixest") else value
