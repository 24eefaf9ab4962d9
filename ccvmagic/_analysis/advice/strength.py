"""How strong the instruments are: the effective F of Montiel Olea and Pflueger, and the bias."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.variance.corrections import Correction
from ..._core.variance.stages import FirstStage
from ..view import View, once_per_view
from .choosing import advise

# Instruments that mark out the clusters or units, as judges' dummies may, fit each one's mean. That
# leaves a clustered variance near zero. Under this share of the robust one, it is not believed.
_LEAST_SHARE = 1 / 3
WEAK = 10


@dataclass(frozen=True)
class Strength:
    stage: FirstStage
    f: float
    falls_back: bool = False  # whether the robust variance stands in for the advised one

    @property
    def is_weak(self) -> bool:
        return not self.f >= WEAK

    @property
    def bias(self) -> float:
        """That of the term's estimate, to the first order. Two instruments have none."""
        count = self.stage.instruments.count
        return self.stage.endogeneity * max(count - 2, 0) / count / self.f if self.f > 0 else np.nan


@once_per_view
def strengths(view: View) -> tuple[Strength, ...]:
    """That of each instrumented term, given the others."""
    advice = advise(view)
    source = replace(advice.source, borrowed=1.0)
    numbers = range(len(source.fitted.first_stages))
    return tuple(_strength(source, number, advice.method) for number in numbers)


def strength(view: View) -> Strength | None:
    """That of the view's own term, or else the weakest; None with no instruments."""
    every = strengths(view)
    own = [each for each in every if multiple_of(view, each.stage)]
    return min(own or every, key=lambda each: np.nan_to_num(each.f), default=None)


def multiple_of(view: View, stage: FirstStage) -> float:
    """The multiple of that term's coefficient that the view's effect is; 0 if it is none."""
    weights = view.effect.weights
    return weights[stage.place] if stage.place is not None and np.count_nonzero(weights) == 1 else 0


def first_stage_f(view: View) -> float | None:
    stage = strength(view)
    return stage.f if stage else None


def _strength(view: View, number: int, method: str) -> Strength:
    stage = view.fitted.first_stages[number]
    if stage.components.is_exact:
        return Strength(stage, np.inf)
    advised, robust = (_summed_variance(view, number, each) for each in (method, "robust"))
    falls_back = not advised > (_LEAST_SHARE * robust if stage.instruments.count > 1 else 0)
    variance, fit = robust if falls_back else advised, stage.components.estimates.item()
    return Strength(stage, fit**2 / variance if variance > 0 else np.nan, falls_back)


def _summed_variance(view: View, number: int, method: str) -> float:
    """The variances of the orthonormal instruments' coefficients, summed."""
    stage, setting = view.fitted.first_stages[number], view.fitted.setting
    own = replace(view, stage=stage).variance(method)
    if stage.instruments.count == 1:
        return own
    factors = Correction.of(setting, view.ssc)
    first, *second = (_by_cluster(each, number) for each in view.ways)
    others = {"robust": stage.instruments.robust * factors.robust, "cluster": first}
    of_units = stage.instruments.unit * factors.unit
    by_unit = of_units if setting.assignment == "units" else others["robust"]
    if second:  # the robust variance stands in for that by pairs, which is seldom smaller
        by_unit = second[0]
        others["twoway_max"] = first = max(first, by_unit, first + by_unit - others["robust"])
    return own + others.get(method, view.q * by_unit + (1 - view.q) * first)


def _by_cluster(view: View, number: int) -> float:
    stage = view.fitted.first_stages[number]
    if view.ssc == "cr2" and (cr2 := stage.components.cr2):
        return cr2.others if cr2.inflation is None else stage.instruments.cluster * cr2.inflation
    return stage.instruments.cluster * Correction.of(view.fitted.setting, view.ssc).cluster
