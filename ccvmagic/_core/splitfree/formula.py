"""The split-free causal cluster variance, for every linear regression. Ours: docs/extensions.md.

It has the target of the paper's CCV, but subtracts the noise of the clusters' estimated effects
where the paper splits the sample. With s a cluster's scores, d its slopes, and "usual" the spread
of the assigned terms that a cluster of its size and make-up has on average:

    gap = s − usual × d            κ = Σ_j Ω[j]² / Ω²

    within = Σ Var(s)        between = Σ gap gap' − Var(gap)        sampling = Σ κ (dd' − Var(d))
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, ratio, transposed
from ..problem import Assigned
from ..rows.interface import Column
from .planes import Slopes

_NO_SPREAD = 1e-9


@dataclass(frozen=True)
class SplitFreeCCV:
    """The parts of V(1). The first two are covariance matrices."""

    fixed: Array  # unit-level noise, and what the clusters' different treated shares add
    sampling: Array  # the term that 1 − p multiplies
    whole: Array  # which clusters enter with their term of the cluster variance
    unfloored: SplitFreeTerms | None = None  # what the first two were made from, if that is known

    @classmethod
    def all_whole(cls, clusters: int, terms: int) -> SplitFreeCCV:
        return cls(np.zeros((terms, terms)), np.zeros((terms, terms)), np.ones(clusters, bool))

    def combined(self, weights: Array) -> SplitFreeCCV:
        fixed, sampling = (weights @ each @ weights.T for each in (self.fixed, self.sampling))
        is_same = weights.shape == fixed.shape and (weights == np.eye(len(weights))).all()
        return SplitFreeCCV(fixed, sampling, self.whole, self.unfloored if is_same else None)

    def covariance(self, p: float, cluster_scores: Array) -> Array:
        """V(1), given the scores whose products are the cluster variance."""
        whole = cluster_scores.compress(self.whole, axis=0)
        return np.asarray(self.fixed + (1 - p) * self.sampling + whole.T @ whole)


class SplitFreeTerms(NamedTuple):
    """The sums of the formula above over some of the clusters."""

    within: Array
    between: Array
    sampling: Array
    of_whole: Array  # the products of the scores of those that enter whole
    whole: Array  # which do

    @property
    def matrices(self) -> Array:
        return np.array([self.within, self.between, self.sampling, self.of_whole])


def splitfree_terms(own: Slopes, usual: Array, kappa: Array, noise_left: float) -> SplitFreeTerms:
    """The terms for the coefficients on Z. The controls leave `noise_left` of the noise."""
    has_slopes = own.has_slopes

    def noise(effect: Array) -> Array:
        of_clusters = effect @ own.noise @ transposed(effect)
        return np.asarray(of_clusters[has_slopes].sum(axis=0) / noise_left)

    gap = (own.scores - (usual @ own.slopes[..., None])[..., 0])[has_slopes]
    size = np.sqrt(kappa)[:, None]
    slopes, whole = (size * own.slopes)[has_slopes], own.scores[~has_slopes]
    return SplitFreeTerms(
        within=noise(own.to_scores),
        between=gap.T @ gap - noise(own.to_scores - usual @ own.to_slopes),
        sampling=slopes.T @ slopes - noise(size[..., None] * own.to_slopes),
        of_whole=whole.T @ whole,
        whole=~has_slopes,
    )


def splitfree_ccv(*batches: SplitFreeTerms) -> SplitFreeCCV:
    """The CCV, from the terms of all the clusters in their order."""
    within, between, sampling, of_whole = np.sum([each.matrices for each in batches], axis=0)
    whole, base = np.concatenate([each.whole for each in batches]), within + of_whole
    terms = SplitFreeTerms(within, between, sampling, of_whole, whole)
    return SplitFreeCCV(within + _floor(between, base), _floor(sampling, base), whole, terms)


def moderators_of(assigned: Sequence[Assigned]) -> list[Column]:
    """The traits that multiply the assigned terms. A single term needs none to have a slope."""
    every = (each.moderator for each in assigned if len(assigned) > 1)
    return list(dict.fromkeys(each for each in every if each is not None))


def usual_spread(
    gram: Array, total: Array, assigned: Sequence[Assigned], influence: Array
) -> Array:
    """The Σ ω Z Z' that each cluster's size and moderators predict.

    `gram` starts with each cluster's Σ ω F F', and `total` with that of the whole sample.
    """
    traits = [None, *moderators_of(assigned)]
    if len(traits) == 1:
        return np.asarray(gram[:, :1, :1] / total[0, 0] * np.eye(len(assigned)))
    shares = np.zeros((len(gram), len(assigned), len(assigned)))
    for treatment in {each.treatment for each in assigned}:
        terms = np.flatnonzero([each.treatment == treatment for each in assigned])
        own = np.array([traits.index(assigned[each].moderator) for each in terms.tolist()])
        products = gram[:, own[:, None], own]
        shares[:, terms[:, None], terms] = products @ np.linalg.inv(total[own[:, None], own])
    return np.asarray(influence.T @ shares @ np.linalg.inv(influence.T))


def has_cluster_traits(gram: Array, assigned: Sequence[Assigned]) -> bool:
    """Whether the moderators are collinear in every cluster, as a trait of the cluster is."""
    width = 1 + len(moderators_of(assigned))
    if width == 1:
        return False
    scale = np.sqrt(ratio(1, np.diagonal(gram, axis1=1, axis2=2)[:, :width]))
    correlations = gram[:, :width, :width] * scale[:, :, None] * scale[:, None]
    return bool((np.linalg.eigvalsh(correlations)[:, 0] < _NO_SPREAD).all())


def present_directions(usual: Array) -> Array:
    """An orthonormal basis of the directions of Z that each cluster has, padded with zeros."""
    directions, spread, _ = np.linalg.svd(usual)
    return np.asarray(directions * (spread > _NO_SPREAD * spread[:, :1])[:, None])


def _floor(matrix: Array, base: Array) -> Array:
    """The matrix without its negative eigenvalues against `base`, which no units affect."""
    if len(matrix) == 1:
        return np.maximum(matrix, 0)
    values, vectors = np.linalg.eigh(base)
    sizes = np.sqrt(np.maximum(values, 1e-12 * (values[-1] + np.abs(matrix).max()) or 1))
    excess, turn = np.linalg.eigh((vectors / sizes).T @ matrix @ (vectors / sizes))
    half = (vectors * sizes) @ turn * np.sqrt(np.maximum(excess, 0))
    return np.asarray(half @ half.T)
