"""Each cluster's weighted plane Û = a'F + d'Z, and its sandwich variance by unit.

Z is an orthonormal basis of the assigned terms. F is a column of ones and the moderators, and
P = [F, Z]. With one assigned term the plane is a line. Ours: docs/extensions.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, ratio, totals_by, transposed
from ..inverse_root import inverse_root
from ..linearization import Linearization
from ..rows.interface import Block, Column, Groups, Rows, Value, weighted
from ..rows.matrices import grams

# A cluster gets no plane when in some direction Z's spread inside it is under this share of the
# usual.
LEAST_SPREAD = 0.05
LEVERAGE_ONE = 1e-8


@dataclass(frozen=True)
class Slopes:
    """What the split-free CCV needs of each cluster, for one outcome."""

    scores: Array  # (G, K): Σ ω Z Û
    slopes: Array  # (G, K): d
    noise: Array  # (G, n, n): Σ s s' over the units, of their scores s corrected for leverage
    to_scores: Array  # (G, K, n): what a unit's s adds to the error of the cluster's scores
    to_slopes: Array  # and to that of its slopes
    has_slopes: Array

    def times(self, shares: Array) -> "Slopes":
        """The slopes with which each cluster's terms of the CCV are multiplied by its share."""
        root, noise = np.sqrt(shares)[:, None], self.noise * shares[:, None, None]
        return replace(self, scores=self.scores * root, slopes=self.slopes * root, noise=noise)


@dataclass(frozen=True)
class PlaneColumns:
    """P and each outcome's Û, row by row."""

    moderators: Sequence[Column]
    fit: Linearization

    @property
    def n_assigned(self) -> int:
        return int(self.fit.levers.shape[1])

    def __call__(self, block: Block) -> tuple[list[Value], Sequence[Value]]:
        basis, residuals = self.fit.basis_and_residuals(block)
        return [1.0, *(each(block) for each in self.moderators), *basis], residuals

    def products(self, rows: Rows, by: Groups) -> Array:
        """Σ ω P [P, Û]' in each group."""

        def sides(block: Block) -> tuple[list[Value], list[Value]]:
            regressors, residuals = self(block)
            return [weighted(block, each) for each in regressors], [*regressors, *residuals]

        return rows.cross(by, sides)


class Planes:
    """The planes of some clusters, for each outcome."""

    def __init__(
        self,
        products: Array,
        n_assigned: int,
        weight: float,
        raw: Array | None = None,
        directions: Array | None = None,
    ) -> None:
        """`products` are by cluster. If they are net of something, `raw` has them as they were.

        `weight` is that of the whole sample. With `directions`, each plane has only those of Z.
        """
        raw = products if raw is None else raw
        width = products.shape[1]
        self.gram, basis = products[:, :, :width], slice(width - n_assigned, width)
        self.scores = raw[:, basis, width:]
        # In each cluster, root @ P is orthonormal. `levels` are the coefficients on that.
        if directions is None:
            self.root = turned = _orthonormal(self.gram, np.diagonal(raw, axis1=1, axis2=2))
            is_absent = np.zeros((len(raw), n_assigned), bool)
        else:
            turn = np.tile(np.eye(width), (len(raw), 1, 1))
            turn[:, basis, basis] = directions
            gram, sizes = (transposed(turn) @ x[:, :, :width] @ turn for x in (products, raw))
            turned = _orthonormal(gram, np.diagonal(sizes, axis1=1, axis2=2))
            self.root, is_absent = turned @ transposed(turn), np.asarray(~directions.any(axis=1))
        self.levels = self.root @ products[:, :, width:]
        self.coefficients = transposed(self.root) @ self.levels
        self.to_scores = transposed(self.root @ self.gram[:, :, basis])
        self.to_slopes = transposed(self.root[:, :, basis])

        own = turned[:, basis, basis]
        inverse = own @ transposed(own)
        largest = inverse[:, 0, 0] if n_assigned == 1 else np.linalg.eigvalsh(inverse)[:, -1]
        is_fitted = (np.diagonal(own, axis1=1, axis2=2) != 0) | is_absent
        self.has_slopes = np.asarray(is_fitted.all(axis=1))
        self.has_slopes &= LEAST_SPREAD * largest * raw[:, 0, 0] <= weight

    def slopes(self, outcome: int, noise: Array, alone: Array) -> Slopes:
        """One outcome's slopes. `alone` counts each cluster's units that have leverage 1."""
        slopes = self.coefficients[:, -self.scores.shape[1] :, outcome]
        has_slopes = self.has_slopes & (alone == 0)
        scores = self.scores[..., outcome]
        return Slopes(scores, slopes, noise, self.to_scores, self.to_slopes, has_slopes)


def noise_by_row(rows: Rows, clusters: Groups, columns: PlaneColumns, planes: Planes) -> Array:
    """Each outcome's `Slopes.noise` with rows as units, and last the rows that have leverage 1.

    It is CR2: each squared score is divided by 1 less the row's leverage.
    """
    _, width, outcomes = planes.levels.shape

    # The first orthonormal column is one number in each cluster, so it is applied afterwards.
    scale = np.ones(planes.root.shape[:2])
    scale[:, 0] = planes.root[:, 0, 0]
    levels, spare = transposed(planes.levels * scale[:, :, None]), scale[:, 0] ** 2

    def terms(block: Block) -> tuple[list[Value], Sequence[Value]]:
        regressors, residuals = columns(block)
        others = block.mix(planes.root[:, 1:], regressors, clusters)
        leverage = sum((each * each for each in others), block.look_up(clusters, spare))
        free = block.keep(1 - weighted(block, leverage))
        alone = block.count_rare(free < LEVERAGE_ONE)
        share = block.keep(weighted(block, 1.0, 2) / (free + alone))
        fits = block.mix(levels, values := [1.0, *others], clusters)
        squares = [(u - fit) ** 2 * share for u, fit in zip(residuals, fits, strict=True)]
        return [*squares, alone], values

    products = grams(rows, clusters, terms, outcomes + 1, width)
    return np.asarray(products * (scale[:, :, None] * scale[:, None])[:, None])


def slopes_by_unit(products: Array, cluster_of: Array, planes: Planes) -> list[Slopes]:
    """CR2 by unit: its scores are multiplied by (I − H)^(−1/2), for its leverage H.

    `products` are those of each unit, and `cluster_of` is its cluster.
    """
    (clusters, width, _), root = planes.levels.shape, planes.root[cluster_of]
    leverage = root @ products[:, :, :width] @ transposed(root)
    scores = root @ products[:, :, width:] - leverage @ planes.levels[cluster_of]
    adjusted, alone = (_adjusted_on_a_line if width == 2 else _adjusted)(leverage, scores)
    alone = np.bincount(cluster_of, alone, clusters)
    products_of = (each[:, :, None] * each[:, None] for each in np.moveaxis(adjusted, 2, 0))
    noises = (totals_by(each, cluster_of, clusters) for each in products_of)
    return [planes.slopes(outcome, noise, alone) for outcome, noise in enumerate(noises)]


def _adjusted(leverage: Array, scores: Array) -> tuple[Array, Array]:
    """The adjusted scores, and which units have leverage 1 in some direction."""
    alone = np.trace(leverage, axis1=1, axis2=2) > 1 - LEVERAGE_ONE
    alone[alone] = np.linalg.eigvalsh(leverage[alone])[:, -1] > 1 - LEVERAGE_ONE
    return inverse_root(leverage, None, scores), alone


def _adjusted_on_a_line(leverage: Array, scores: Array) -> tuple[Array, Array]:
    """The same, by the closed form for the root of a 2 × 2 matrix."""
    top, bottom, corner = 1 - leverage[:, :1, 0], 1 - leverage[:, 1:, 1], -leverage[:, :1, 1]
    determinant = top * bottom - corner**2
    alone = determinant < LEVERAGE_ONE
    root = np.sqrt(np.where(alone, 1, determinant))
    divisor = root * np.sqrt(np.abs(top + bottom) + 2 * root)
    first, second = scores[:, 0] / divisor, scores[:, 1] / divisor
    adjusted = (bottom + root) * first - corner * second, (top + root) * second - corner * first
    return np.stack(adjusted, axis=1), alone[:, 0]


def _orthonormal(gram: Array, sizes: Array) -> Array:
    """Gram-Schmidt in all clusters at once. A column with nothing left of its size becomes 0."""
    root = np.zeros_like(gram)
    for place in range(gram.shape[1]):
        along = np.einsum("gij,gj->gi", root[:, :place], gram[:, place])
        root[:, place] = -np.einsum("gi,gij->gj", along, root[:, :place])
        root[:, place, place] = 1
        left = gram[:, place, place] - (along**2).sum(axis=1)
        root[:, place] *= np.sqrt(ratio(1, left, left > 1e-11 * sizes[:, place]))[:, None]
    return root
