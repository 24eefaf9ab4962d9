"""What each family makes of the linear index, row by row."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..._core.rows.interface import Block, Value
from ..interface import Scale

# Beyond this index nothing changes any more, and the square of its exponential is still a float.
_WIDEST = 300.0
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Likelihood(NamedTuple):
    """A row's part of the quasi-likelihood. The derivatives are by its index."""

    loss: Value  # minus the log likelihood
    score: Value
    curvature: Value
    information: Value  # the expected curvature, which is the working weight


class Family(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def scale(self) -> Scale: ...

    @property
    def highest(self) -> float:
        """The largest outcome that it allows. The smallest is 0."""

    def link(self, block: Block, mean: Value) -> Value: ...

    def mean(self, block: Block, index: Value) -> tuple[Value, Value]:
        """The outcome's mean, and its derivative."""

    def variance(self, block: Block, index: Value) -> Value:
        """The outcome's variance, up to a constant."""

    def likelihood(self, block: Block, index: Value, outcome: Value) -> Likelihood: ...


class Logit:
    name, highest = "Logit", 1.0
    scale: Scale = "log odds"

    def link(self, block: Block, mean: Value) -> Value:
        return block.log(mean / (1 - mean))

    def mean(self, block: Block, index: Value) -> tuple[Value, Value]:
        yes, no = self._chances(block, index)
        return yes, yes * no

    def variance(self, block: Block, index: Value) -> Value:
        return self.mean(block, index)[1]

    def likelihood(self, block: Block, index: Value, outcome: Value) -> Likelihood:
        (yes, no), index = self._chances(block, index), index.clip(-_WIDEST, _WIDEST)
        loss, variance = (1 - outcome) * index - block.log(yes), yes * no
        return Likelihood(loss, outcome * no - (1 - outcome) * yes, variance, variance)

    def _chances(self, block: Block, index: Value) -> list[Value]:
        """Those of 1 and of 0. Each keeps its digits when it is tiny."""
        against = block.keep(block.exp((0 - index).clip(-_WIDEST, _WIDEST)))
        yes = block.keep(1 / (1 + against))
        return [yes, against * yes]


class Probit:
    """It needs the rows in memory."""

    name, highest = "Probit", 1.0
    scale: Scale = "probit index"

    def link(self, block: Block, mean: Value) -> Value:
        return ndtri(mean)

    def mean(self, block: Block, index: Value) -> tuple[Value, Value]:
        return ndtr(index), np.exp(-0.5 * index * index - _LOG_ROOT_TWO_PI)

    def variance(self, block: Block, index: Value) -> Value:
        return ndtr(index) * ndtr(-index) + 1e-100

    def likelihood(self, block: Block, index: Value, outcome: Value) -> Likelihood:
        index = index.clip(-_WIDEST, _WIDEST)
        of_rarer = log_ndtr(-np.abs(index))
        of_likelier = np.log1p(-np.exp(of_rarer))
        yes, no = np.where(index < 0, [of_rarer, of_likelier], [of_likelier, of_rarer])
        density = -0.5 * index * index - _LOG_ROOT_TWO_PI
        up, down = np.exp(density - yes), np.exp(density - no)  # the inverse Mills ratios
        return Likelihood(
            loss=-outcome * yes - (1 - outcome) * no,
            score=outcome * up - (1 - outcome) * down,
            curvature=outcome * up * (up + index) + (1 - outcome) * down * (down - index),
            information=up * down,
        )


@dataclass(frozen=True)
class Poisson:
    """It counts in multiples of `unit`, so that counts in the billions are no harder than any."""

    unit: float
    name, highest = "Poisson", np.inf
    scale: Scale = "log mean"

    def link(self, block: Block, mean: Value) -> Value:
        return block.log(mean / self.unit)

    def mean(self, block: Block, index: Value) -> tuple[Value, Value]:
        mean = block.keep(self.unit * block.exp(index.clip(-_WIDEST, _WIDEST)))
        return mean, mean

    def variance(self, block: Block, index: Value) -> Value:
        return block.exp(index.clip(-_WIDEST, _WIDEST))

    def likelihood(self, block: Block, index: Value, outcome: Value) -> Likelihood:
        index, count = block.keep_all([index.clip(-_WIDEST, _WIDEST), outcome / self.unit])
        mean = block.keep(block.exp(index))
        return Likelihood(mean - count * index, count - mean, mean, mean)


def family_of(name: str, typical_outcome: float) -> Family:
    if name == "poisson":
        return Poisson(typical_outcome)
    return Logit() if name == "logit" else Probit()


def floored(weight: Value, score: Value) -> Value:
    """A weight by which the score can be divided, even where the fit misses a row badly."""
    return weight + 1e-20 * score * score + 1e-50
