"""Two-stage sampling and two-stage assignment (section 2 of the paper)."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from .._core.arrays import Array
from .._messages.errors import OptionError, shown
from .._spec.checking import check_value


@dataclass(frozen=True)
class Scheme:
    """A cluster's probability of treatment, A, has a normal logit.

    An infinite `logit_sd` stands for fully clustered assignment: A is 1 with the probability
    whose logit is `logit_mean`, and otherwise 0.
    """

    p: float
    q: float
    logit_mean: float
    logit_sd: float

    @classmethod
    def checked(cls, p: Any, q: Any, logit_mean: Any, logit_sd: Any) -> Scheme:
        for name, share in (("p", p), ("q", q)):
            if check_value(name, share) == 0:
                raise OptionError(f"{name} must be above 0 to draw a sample.", name)
        if not (isinstance(logit_mean, numbers.Real) and abs(float(logit_mean)) <= 20):
            raise OptionError(
                "logit_mean must be the log-odds of treatment, from -20 to 20 (0 treats half); "
                f"it is {shown(logit_mean)}."
            )
        if not (isinstance(logit_sd, numbers.Real) and float(logit_sd) >= 0):
            raise OptionError(
                "logit_sd must be 0 (random assignment) or more (partly clustered); "
                f"it is {shown(logit_sd)}."
            )
        return cls(float(p), float(q), float(logit_mean), float(logit_sd))

    @property
    def fully_clustered(self) -> bool:
        return bool(np.isinf(self.logit_sd))

    def distribution(self) -> tuple[Array, Array]:
        """Values of A and their probabilities, for taking expectations."""
        if self.fully_clustered:
            return np.array([0.0, 1.0]), expit([-self.logit_mean, self.logit_mean])
        # An even grid converges geometrically here, and unlike Gauss-Hermite for any logit_sd.
        normal = np.linspace(-9, 9, 4001)
        density = np.exp(-(normal**2) / 2)
        return expit(self.logit_mean + self.logit_sd * normal), density / density.sum()

    def draw(self, sizes: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """The sampled units, their treatment and each cluster's count, from units by cluster."""
        sampled = sizes * (random.random(len(sizes)) < self.q)
        ends = sampled.cumsum()
        among_sampled = _bernoulli_positions(int(ends[-1]), self.p, random)
        counts = np.diff(among_sampled.searchsorted(ends), prepend=0)
        units = among_sampled + (sizes.cumsum() - ends).repeat(counts)
        if self.fully_clustered:
            chance = (random.random(len(sizes)) < expit(self.logit_mean)).astype(float)
        else:
            chance = expit(random.normal(self.logit_mean, self.logit_sd, len(sizes)))
        return units, random.random(len(units)) < chance.repeat(counts), counts


def _bernoulli_positions(units: int, p: float, random: np.random.Generator) -> Array:
    """The units that come up in independent trials, at a cost in proportion to their number."""
    if p == 1:
        return np.arange(units)
    pieces = [np.array([-1])]
    while pieces[-1][-1] < units:
        gaps = random.standard_exponential(int(1.02 * p * units) + 64) / -np.log1p(-p)
        pieces.append(pieces[-1][-1] + (np.minimum(gaps, units).astype(np.int64) + 1).cumsum())
    positions = np.concatenate(pieces[1:])
    return positions[: positions.searchsorted(units)]
