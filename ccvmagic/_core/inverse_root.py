"""The inverse square root of I + Z C Z', for a batch of tall Z, from their small products Z'Z."""

import itertools

import numpy as np

from .arrays import Array, ratio, transposed

# A direction that one cluster determines alone has no residual: the pseudo-inverse drops it.
_NO_RESIDUAL = 1e-9
_ROUNDING = 1e-13


def inverse_root(gram: Array, kernel: Array | None, start: Array, orthogonal: int = 0) -> Array:
    """The coefficients on Z of (I + Z C Z')^(−1/2) Z × `start`, which is (batch, Z, columns).

    `gram` is Z'Z, and `kernel` is C, or None for −I. The last `orthogonal` columns of Z are
    orthogonal to each other.
    """
    start = np.broadcast_to(start, (len(gram), *start.shape[1:]))
    adjusted, small = _by_series(gram, kernel, start)
    adjusted[~small] = start[~small]
    if small.all():
        return adjusted
    if kernel is None:
        values, vectors = np.linalg.eigh(gram[~small])
        free = 1 - values
        root = np.where(free > _NO_RESIDUAL, np.maximum(free, _NO_RESIDUAL) ** -0.5, 0)
        rotated = times(transposed(vectors), adjusted[~small])
        adjusted[~small] = times(vectors, root[..., None] * rotated)
        return adjusted
    half = _half(gram[~small], orthogonal)
    kernel_half = kernel[~small] @ half
    excess, vectors = np.linalg.eigh(transposed(half) @ kernel_half)
    # (λ^(−1/2) − 1) / (λ − 1), in a form that holds at λ = 1.
    root = np.sqrt(np.maximum(1 + excess, 0))
    slope = np.where(1 + excess > _NO_RESIDUAL, -ratio(1, root * (1 + root)), 1)
    along = times(transposed(vectors), times(transposed(half), adjusted[~small]))
    adjusted[~small] += times(kernel_half, times(vectors, slope[..., None] * along))
    return adjusted


def _by_series(gram: Array, kernel: Array | None, start: Array) -> tuple[Array, Array]:
    """The binomial series, and for which of the batch it has converged."""
    total, term, image = start.copy(), start, times(gram, start)
    first = (term * image).sum(axis=(1, 2))
    converged, is_open = np.zeros(len(gram), bool), np.ones(len(gram), bool)
    # While its terms shrink by this much each, the series is quicker than eigenvectors.
    shrinking = min(0.1 + gram.shape[1] / 300, 0.6)
    for power in itertools.count(1):
        term = (-image if kernel is None else times(kernel, image)) * (0.5 / power - 1)
        term[~is_open] = 0
        total += term
        image = times(gram, term)
        squares = np.abs((term * image).sum(axis=(1, 2)))
        converged |= is_open & (squares <= _ROUNDING**2 * first)
        is_open &= ~converged & (squares < shrinking ** (2 * power) * first)
        if not is_open.any():
            break
    return total, converged


def times(left: Array, right: Array) -> Array:
    """Batches of matrix products. For very small ones einsum is several times quicker."""
    if right.shape[1] > 12 or right.shape[2] > 1:
        return np.asarray(left @ right)
    return np.asarray(np.einsum("gij,gj->gi", left, right[..., 0])[..., None])


def _half(gram: Array, orthogonal: int) -> Array:
    """A matrix F with F F' = `gram`."""
    size = gram.shape[1] - orthogonal
    half = np.zeros_like(gram)
    norms = np.sqrt(np.diagonal(gram, axis1=1, axis2=2)[:, None, size:])
    half[:, :, size:] = gram[:, :, size:] / norms
    across = half[:, :size, size:]
    # Unequal weights give the columns very different sizes. The small ones must keep their digits.
    scale = np.sqrt(np.abs(np.diagonal(gram, axis1=1, axis2=2)[:, :size, None]))
    scale = np.maximum(scale, 1e-8 * scale.max(axis=1, keepdims=True) + 1e-100)
    rest = (gram[:, :size, :size] - across @ transposed(across)) / scale / transposed(scale)
    values, vectors = np.linalg.eigh(rest)
    half[:, :size, :size] = scale * vectors * np.sqrt(np.maximum(values, 0))[:, None]
    return half
