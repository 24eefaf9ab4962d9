"""The form that every causal cluster variance has."""

from typing import NamedTuple

from ..arrays import Array


class Blend(NamedTuple):
    """A convex combination of the cluster variance and another."""

    cluster: Array
    other: Array
    cluster_weight: float

    @property
    def covariance(self) -> Array:
        """Their weighted sum. A part with no weight plays no role, even if it is undefined."""
        if self.cluster_weight in (0, 1):
            return self.cluster if self.cluster_weight else self.other
        return (1 - self.cluster_weight) * self.other + self.cluster_weight * self.cluster
