"""A regression from its full matrices, sharing no code with the package."""

from functools import reduce

import numpy as np
import pandas as pd


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** -0.5 @ vectors.T


def least_squares(x, weight):
    """What turns an outcome into coefficients. Dummies overlap, and rounding is not rank."""
    return np.linalg.pinv(x.T * weight @ x, 1e-11) @ (x.T * weight)


def columns(rows, term):
    """Every product of a term's factors. C(k) and the factors after | have all their dummies."""

    def of(factor):
        if factor.startswith("C("):
            return pd.get_dummies(rows[factor[2:-1]]).to_numpy(float)
        return rows.eval(factor.removeprefix("I")).to_numpy(float)[:, None]

    def crossed(one, other):
        return (one[:, :, None] * other[:, None]).reshape(len(rows), -1)

    return reduce(crossed, map(of, term.split(":")))


class DenseCR2:
    """CR2 by the clusters g, from the full hat matrix. `levers` has a row for each effect."""

    def __init__(self, rows, regressors, levers, weight):
        rest = np.eye(len(rows)) - regressors @ least_squares(regressors, weight)
        self.adjusted = [
            (own, np.atleast_2d(levers)[:, own] @ inverse_root(rest[own] @ rest[own].T))
            for own in rows.groupby("g").indices.values()
        ]
        # (clusters, effects, rows): what turns the errors into the adjusted scores
        self.contrasts = np.array([each @ rest[own] for own, each in self.adjusted])

    def covariance(self, residual):
        scores = np.array([each @ residual[own] for own, each in self.adjusted])
        return scores.T @ scores

    def expectation(self):
        """The covariance's, if the errors are independent and have variance 1."""
        return np.einsum("gsn,gtn->st", self.contrasts, self.contrasts)

    def dof(self):
        """Pustejovsky and Tipton's η. For one effect it is Bell and McCaffrey's number."""
        scaled = np.linalg.inv(np.linalg.cholesky(self.expectation())) @ self.contrasts
        size = scaled.shape[1]
        pairs = np.einsum("isn,jtn->ijst", scaled, scaled, optimize=True)
        spread = np.einsum("ijst,ijts->", pairs, pairs) + np.einsum("ijss,ijtt->", pairs, pairs)
        return size * (size + 1) / spread


class Dense:
    """One coefficient of a formula's terms, by least squares or with instruments."""

    def __init__(self, rows, regressor, controls, factors, instruments, weights):
        self.rows, self.clusters = rows, list(rows.groupby("g").indices.values())
        self.weight = rows[weights].to_numpy(float) if weights else np.ones(len(rows))
        effects = [":".join(f"C({name})" for name in each.split("^")) for each in factors]
        exogenous = [np.ones((len(rows), 1)), *(columns(rows, x) for x in (*controls, *effects))]
        self.controls = self.basis(np.hstack(exogenous))
        self.dose = self.net(columns(rows, regressor))[:, 0]
        excluded = [columns(rows, each) for each in instruments or [regressor]]
        self.instruments = self.basis(self.net(np.hstack(excluded)))
        self.first_stage = self.instruments.T @ (self.weight * self.dose)
        self.fitted = self.instruments @ self.first_stage
        self.lever = self.weight * self.fitted / (self.first_stage @ self.first_stage)
        self.estimate = self.lever @ rows.y
        self.residual = self.net(rows[["y"]].to_numpy())[:, 0] - self.estimate * self.dose
        self.dof = len(rows) - self.controls.shape[1] - 1

    def basis(self, matrix):
        """Orthonormal under the weights."""
        root = np.sqrt(self.weight)[:, None]
        left, values, _ = np.linalg.svd(matrix * root, full_matrices=False)
        return left[:, values > 1e-8] / root

    def net(self, matrix):
        return matrix - self.controls @ (self.controls.T * self.weight @ matrix)

    def robust(self):
        return ((self.lever * self.residual) ** 2).sum()

    def cluster(self):
        return sum((self.lever[own] @ self.residual[own]) ** 2 for own in self.clusters)

    def cr2(self):
        """The variance and its degrees of freedom."""
        index = self.fitted[:, None] / np.linalg.norm(self.first_stage)
        cr2 = DenseCR2(self.rows, np.hstack([self.controls, index]), self.lever, self.weight)
        return cr2.covariance(self.residual).item(), cr2.dof()

    def first_stage_f(self):
        """The effective F, on the CR2 variance."""
        regressors = np.hstack([self.controls, self.instruments])
        cr2 = DenseCR2(self.rows, regressors, self.instruments.T * self.weight, self.weight)
        variance = np.trace(cr2.covariance(self.dose - self.fitted))
        return self.first_stage @ self.first_stage / variance
