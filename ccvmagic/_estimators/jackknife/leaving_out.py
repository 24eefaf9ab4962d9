"""Each cluster's residuals from a regression that is fitted without it.

They are (I − H)⁻¹ e, for the cluster's residuals e and its block H of the hat matrix, so the
regression is solved only once. Where I − H is singular, the other clusters predict nothing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.arrays import Array, transposed

_COLLINEAR, _NO_RESIDUAL = 1e-11, 1e-8
# Clusters up to this size are solved together, so many values at a time.
_SMALL, _MOST_VALUES = 48, 1 << 22


def left_out(matrix: Any, outcomes: Array, clusters: Array, others: Array) -> tuple[Array, Array]:
    """The outcomes' residuals; and the `others`, less their parts that cannot be predicted."""
    gram = (matrix.T @ matrix).toarray()
    scale = np.where(np.diag(gram) > 0, np.diag(gram), 1) ** -0.5
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    is_kept = values > _COLLINEAR * max(values[-1], 1)
    root = scale[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept])
    residuals, others = outcomes.copy(), others.copy()
    for _ in range(2):  # the second round restores what rounding loses
        residuals -= matrix @ (root @ (root.T @ (matrix.T @ residuals)))
    for rows, leverages, directions in _blocks(matrix, root, clusters):
        is_alone = leverages > 1 - _NO_RESIDUAL
        raised = np.where(is_alone, -1, leverages / np.where(is_alone, 1, 1 - leverages))
        for each, multiples in ((residuals, raised), (others, -1.0 * is_alone)):
            each[rows] += directions @ (
                multiples[..., None] * (transposed(directions) @ each[rows])
            )
    return residuals, others


def _blocks(matrix: Any, root: Array, clusters: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Some clusters' rows, and the eigenvalues and eigenvectors of their blocks of H."""
    order, sizes = np.argsort(clusters, kind="stable"), np.bincount(clusters)
    starts, inverse = sizes.cumsum() - sizes, root @ root.T
    for size in np.unique(sizes[sizes <= _SMALL]).tolist():
        every = order[starts[sizes == size, None] + np.arange(size)]
        step = max(_MOST_VALUES // (size * len(root)), 1)
        for rows in np.split(every, range(step, len(every), step)):
            half = (matrix[rows.ravel()] @ root).reshape(*rows.shape, -1)
            yield rows, *np.linalg.eigh(half @ transposed(half))
    for start, size in zip(starts[sizes > _SMALL], sizes[sizes > _SMALL], strict=True):
        own = matrix[rows := order[start : start + size]]
        present = np.unique(own.indices)
        basis, narrow = np.linalg.qr(own[:, present].toarray())
        leverages, turn = np.linalg.eigh(narrow @ inverse[np.ix_(present, present)] @ narrow.T)
        yield rows[None], leverages[None], (basis @ turn)[None]
