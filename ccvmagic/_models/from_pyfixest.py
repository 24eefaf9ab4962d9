"""pyfixest. It has public methods for its estimates, and keeps all else in private attributes."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages.errors import ClusterSEError
from .._spec.habits import FREQUENCIES
from .handed import Estimates, Handed, refusal, uneven

_REFUSED = {
    "did2s": ("a did2s model", "two-step"),
    "saturated": ("a saturated event study, whose effects are averaged afterwards", "two-step"),
}
_FAMILIES = {"Feols": "linear", "Feiv": "linear", "Fegaussian": "linear"}
_FAMILIES |= {"Fepois": "poisson", "Felogit": "logit", "Feprobit": "probit"}
_ERRORS = {"iid": "iid", "hetero": "robust", "HC1": "robust", "CRV1": "cluster"}


def read(model: Any) -> list[Handed]:
    """One for each regression: a formula may stand for several."""
    return [_one(each) for each in (model.to_list() if hasattr(model, "to_list") else [model])]


def _one(model: Any) -> Handed:
    kind, method = type(model).__name__, getattr(model, "_method", "")
    if method in _REFUSED:
        raise refusal(*_REFUSED[method])
    if kind not in _FAMILIES:
        name = "a quantile regression" if method.startswith("quantreg") else f"pyfixest's {kind}"
        raise refusal(name, "other")
    if model._has_weights and model._weights_type == "fweights":
        raise ClusterSEError(f"The model has frequency weights (fweights). {FREQUENCIES}")
    if model._X_is_empty:
        raise ClusterSEError(f"The model {model._fml} has no coefficient. Choose another.")
    rows, detail = int(model._N), model._vcov_type_detail
    column, frame, family = model._sample_split_var, getattr(model, "_data", None), _FAMILIES[kind]
    return Handed(
        library="pyfixest",
        estimates=Estimates(
            coefficients=model.coef(),
            covariance=model._vcov,
            nobs=rows,
            errors=_ERRORS.get(detail, detail),
            dof=float(model._df_t) if kind in ("Feols", "Feiv") else np.inf,
            collinear=model._collin_vars or (),
            cluster_counts=list(model._G) if model._clustervar else (),
        ),
        formula=model._fml,
        frame=frame,
        used=_used(model, frame),
        has_labels=False,
        clusters=model._clustervar or (),
        weights=model._weights_name,
        exposure=_exposure(model, frame),
        family=family,
        sample=column and (column, _sample_value(model._sample_split_value)),
        variables=model._context,
    )


def _used(model: Any, frame: pd.DataFrame | None) -> Array | None:
    """The rows that it dropped as perfectly predicted show only in the index of its data."""
    separated = int(getattr(model, "n_separation_na", 0) or 0)
    kept = np.ones(int(model._N) + len(model._na_index) + separated, bool)
    kept[list(model._na_index)] = False
    if not separated:
        return kept
    return None if frame is None else np.isin(np.arange(len(kept)), frame.index)


def _exposure(model: Any, frame: pd.DataFrame | None) -> pd.Series | None:
    if (offset := getattr(model, "_offset_name", None)) is None:
        return None
    if frame is None:
        raise ClusterSEError(
            "The model has an offset, and has not kept its data. Fit it again without lean=True, "
            "or type it as a formula with `exposure`."
        )
    return uneven(np.exp(frame[offset]))


def _sample_value(value: Any) -> Any:
    """The value that a split sample was fitted on; None for all the values together."""
    return None if type(value).__module__.startswith("pyfixest") else value
