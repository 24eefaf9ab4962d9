"""How strong the instruments are: the effective F of Montiel Olea and Pflueger."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.variance.variances import Convention
from .advice import advise
from .view import View

# Instruments that mark out the clusters or units, as judges' dummies may, fit each one's mean. That
# leaves a clustered variance near zero. Under this share of the robust one, it is not believed.
_LEAST_SHARE = 1 / 3


@dataclass(frozen=True)
class Strength:
    f: float
    falls_back: bool = False  # whether the robust variance stands in for the advised one


def strength(view: View) -> Strength | None:
    """None if there are no instruments."""
    advice = advise(view)
    source = replace(advice.source(view), of_first_stage=True)
    if (stage := source.fitted.first_stage) is None:
        return None
    if stage.model.is_exact:
        return Strength(np.inf)
    advised, robust = _summed_variance(source, advice.method), _summed_variance(source, "robust")
    falls_back = not advised > _LEAST_SHARE * robust * (stage.instruments > 1)
    variance = robust if falls_back else advised
    return Strength(source.estimate**2 / variance if variance > 0 else np.nan, falls_back)


def first_stage_f(view: View) -> float | None:
    found = strength(view)
    return found.f if found else None


def _summed_variance(view: View, method: str) -> float:
    """Of all the orthonormal instruments' coefficients. Only the first of those is not zero."""
    stage, setting = view.fitted.first_stage, view.fitted.setting
    assert stage is not None
    if stage.instruments == 1:
        return view.variance(method)
    factors = Convention.of(setting, view.ssc)
    others = {"robust": stage.robust * factors.robust, "cluster": stage.cluster * factors.cluster}
    if view.ssc == "cr2" and stage.model.cr2:
        others["cluster"] = stage.model.cr2.others
    by_unit = stage.unit * factors.unit if setting.level == "units" else others["robust"]
    mixed = view.q * by_unit + (1 - view.q) * others["cluster"]
    return view.variance(method) + others.get(method, mixed)
