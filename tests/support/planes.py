"""The CCV as a matrix, one cluster and one unit at a time. It shares no code with the package."""

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from support.dense import inverse_root


def dummies(rows, *names):
    return np.hstack([pd.get_dummies(rows[name]).to_numpy(float) for name in names])


def plane_ccv(
    rows,
    terms,
    others,
    *,
    traits=(),
    periods=None,
    unit=None,
    weights=None,
    q=1,
    p=1,
    usual_shares=None,
):
    """The covariance of the coefficients on `terms`, which are all the assigned columns.

    With `traits`, the terms are each treatment times 1 and then times each trait.
    """
    size = len(rows)
    weight = rows[weights].to_numpy() if weights else np.ones(size)
    units = rows[unit].to_numpy() if unit else np.arange(size)

    def net(columns, of, weight):
        root = np.sqrt(weight)[:, None]
        return columns - of @ np.linalg.lstsq(of * root, columns * root, rcond=1e-11)[0]

    others = np.column_stack([np.ones(size), *others])
    z = net(np.column_stack(terms).astype(float), others, weight)
    u = net(rows[["y"]].to_numpy(), np.hstack([z, others]), weight)[:, 0]
    f = dummies(rows, periods) if periods else np.column_stack([np.ones(size), *traits])
    big_d, k = z.T * weight @ z, z.shape[1]
    within, between, sampling, whole, cluster = np.zeros((5, k, k))
    for number, own in enumerate(rows.groupby("g").indices.values()):
        w, plane = weight[own], np.hstack([f[own], z[own]])
        score = z[own].T @ (w * u[own])
        cluster += np.outer(score, score)
        usual = w.sum() / weight.sum() * big_d
        rest = net(z[own], f[own], w)
        bears = eigh(rest.T * w @ rest, usual, eigvals_only=True)[0] >= 0.05
        bread = np.linalg.pinv(plane.T * w @ plane)
        beta = bread @ plane.T @ (w * u[own])
        meat, sizes = np.zeros_like(bread), 0
        for members in pd.Series(units[own]).groupby(units[own]).indices.values():
            scaled = plane[members] * np.sqrt(w[members])[:, None]
            error = np.sqrt(w[members]) * (u[own][members] - plane[members] @ beta)
            free = np.eye(len(members)) - scaled @ bread @ scaled.T
            bears &= np.linalg.eigvalsh(free)[0] > 1e-8
            adjusted = scaled.T @ inverse_root(free) @ error
            meat += np.outer(adjusted, adjusted)
            sizes += w[members].sum() ** 2
        if not bears:
            whole += np.outer(score, score)
            continue
        if usual_shares is not None:
            usual = usual_shares[number] * big_d
        if len(traits):
            shares = f[own].T * w @ f[own] @ np.linalg.inv(f.T * weight @ f)
            usual = np.kron(np.eye(k // f.shape[1]), shares) @ big_d
        s, g, d = bread @ meat @ bread, plane.T * w @ z[own], beta[-k:]
        c = g - np.vstack([np.zeros((f.shape[1], k)), usual.T])
        within += g.T @ s @ g
        between += np.outer(c.T @ beta, c.T @ beta) - c.T @ s @ c
        sampling += sizes / weight.sum() ** 2 * big_d @ (np.outer(d, d) - s[-k:, -k:]) @ big_d

    def floor(matrix):
        values, vectors = eigh(matrix, within + whole)
        back = np.linalg.inv(vectors)
        return back.T * np.maximum(values, 0) @ back

    at_one = within + whole + floor(between) + (1 - p) * floor(sampling)
    inverse = np.linalg.inv(big_d)
    return inverse @ (q * at_one + (1 - q) * cluster) @ inverse
