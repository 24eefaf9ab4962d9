"""How strong the instruments are: the effective F of Montiel Olea and Pflueger."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.variance.corrections import Correction
from ..view import View
from .choosing import advise

# Instruments that mark out the clusters or units, as judges' dummies may, fit each one's mean. That
# leaves a clustered variance near zero. Under this share of the robust one, it is not believed.
_LEAST_SHARE = 1 / 3


@dataclass(frozen=True)
class Strength:
    f: float
    falls_back: bool = False  # whether the robust variance stands in for the advised one


def strength(view: View) -> Strength | None:
    """The strength of the instruments; None if there are none."""
    advice = advise(view)
    source = replace(advice.source, of_first_stage=True, borrowed=1.0)
    if (stage := source.fitted.first_stage) is None:
        return None
    if stage.components.is_exact:
        return Strength(np.inf)
    advised, robust = _summed_variance(source, advice.method), _summed_variance(source, "robust")
    falls_back = not advised > (_LEAST_SHARE * robust if stage.instruments.count > 1 else 0)
    variance = robust if falls_back else advised
    return Strength(source.estimate**2 / variance if variance > 0 else np.nan, falls_back)


def first_stage_f(view: View) -> float | None:
    stage = strength(view)
    return stage.f if stage else None


def _summed_variance(view: View, method: str) -> float:
    """The variances of the orthonormal instruments' coefficients, summed."""
    stage, setting = view.fitted.first_stage, view.fitted.setting
    assert stage is not None
    if stage.instruments.count == 1:
        return view.variance(method)
    factors, (first, *second) = Correction.of(setting, view.ssc), map(_by_cluster, view.ways)
    others = {"robust": stage.instruments.robust * factors.robust, "cluster": first}
    of_units = stage.instruments.unit * factors.unit
    by_unit = of_units if setting.assignment == "units" else others["robust"]
    if second:  # the robust variance stands in for that by pairs, which is seldom smaller
        by_unit = second[0]
        others["twoway_max"] = first = max(first, by_unit, first + by_unit - others["robust"])
    return view.variance(method) + others.get(method, view.q * by_unit + (1 - view.q) * first)


def _by_cluster(view: View) -> float:
    stage = view.fitted.first_stage
    assert stage is not None
    if view.ssc == "cr2" and (cr2 := stage.components.cr2):
        return cr2.others if cr2.inflation is None else stage.instruments.cluster * cr2.inflation
    return stage.instruments.cluster * Correction.of(view.fitted.setting, view.ssc).cluster
