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


class Dense:
    def __init__(self, rows, regressor, controls, factors, instruments, weights):
        self.clusters = list(rows.groupby("g").indices.values())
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
        self.freedom = len(rows) - self.controls.shape[1] - 1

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
        """The variance and its Bell-McCaffrey degrees of freedom."""
        index = self.fitted[:, None] / np.linalg.norm(self.first_stage)
        adjusted, rest = self._adjusted(index, self.lever[:, None])
        scores = np.array([each[0] @ self.residual[own] for own, each in adjusted])
        reach = np.array([each[0] @ rest[own] for own, each in adjusted])
        covariance = reach @ reach.T
        return scores @ scores, np.trace(covariance) ** 2 / (covariance**2).sum()

    def first_stage_f(self, ssc):
        """The effective F, on the cluster variance."""
        levers, error = self.instruments * self.weight[:, None], self.dose - self.fitted
        adjusted = [(own, levers[own].T) for own in self.clusters]
        if ssc == "cr2":
            adjusted = self._adjusted(self.instruments, levers)[0]
        variance = sum(((each @ error[own]) ** 2).sum() for own, each in adjusted)
        return self.first_stage @ self.first_stage / variance

    def _adjusted(self, regressors, levers):
        x = np.hstack([self.controls, regressors])
        rest = np.eye(len(x)) - x @ (x.T * self.weight)
        roots = [(own, inverse_root(rest[own] @ rest[own].T)) for own in self.clusters]
        return [(own, levers[own].T @ root) for own, root in roots], rest
