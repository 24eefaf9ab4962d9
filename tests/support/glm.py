"""Logit, probit and Poisson, from statsmodels and full matrices."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix

from support.dense import inverse_root

FAMILIES = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
}


class Dense:
    def __init__(self, formula, rows, family, weights=None, exposure=None):
        y, x = model_matrix(formula, rows)
        self.rows, self.family, self.spec = rows, FAMILIES[family], x.model_spec
        self.names, self.x, y = list(x.columns), x.to_numpy(float), y.to_numpy(float)[:, 0]
        self.weight = rows[weights].to_numpy() if weights else np.ones(len(y))
        self.offset = np.log(rows[exposure].to_numpy()) if exposure else np.zeros(len(y))
        model = sm.GLM(y, self.x, self.family, self.offset, var_weights=self.weight)
        self.beta = model.fit(tol=1e-13, tol_criterion="params", maxiter=200).params
        self.mean = self.predicted(self.x, self.beta)
        slope = 1 / self.family.link.deriv(self.mean)
        self.working = slope**2 / self.family.variance(self.mean)
        self.residual, weight = (y - self.mean) / slope, self.weight * self.working
        self.bread = np.linalg.inv(self.x.T * weight @ self.x)
        self.scores = (weight * self.residual)[:, None] * self.x @ self.bread

    def predicted(self, x, beta):
        return self.family.link.inverse(x @ beta + self.offset)

    def coefficient(self, name):
        """The estimate, and each row's influence on it."""
        return self.beta[self.names.index(name)], self.scores[:, self.names.index(name)]

    def average(self, *settings):
        """The same for a sum of means. A setting is a multiple, and new values of some columns."""
        matrices = [
            (by, self.spec.get_model_matrix(self.rows.assign(**changes)).to_numpy(float))
            for by, changes in settings
        ]
        share, link = self.weight / self.weight.sum(), self.family.link
        effects = sum(by * self.predicted(x, self.beta) for by, x in matrices)
        gradient = sum(
            by * share * link.inverse_deriv(x @ self.beta + self.offset) @ x for by, x in matrices
        )
        return share @ effects, self.scores @ gradient + share * (effects - share @ effects)

    def cr2(self, name, *, as_club_sandwich):
        """With sampling weights, the rows are scaled to equal variance, and keep those weights."""
        root, total = np.sqrt(self.working), 0
        x, residual = self.x * root[:, None], self.residual * root
        free = np.eye(len(x)) - x @ self.bread @ (x.T * self.weight)
        lever = self.weight * (x @ self.bread[self.names.index(name)])
        variance = self.family.variance(self.mean) if as_club_sandwich else np.ones(len(x))
        for own in self.rows.groupby("g").indices.values():
            scaled = variance[own, None] * free[own]
            adjustment = inverse_root(scaled @ scaled.T)
            total += (lever[own] @ adjustment @ (variance[own] * residual[own])) ** 2
        return total**0.5


def switch(column, on=1, off=0):
    return (1, {column: on}), (-1, {column: off})


def slope(rows, column, step=1e-5):
    return [(0.5 / each, {column: rows[column] + each}) for each in (step, -step)]


def errors(rows, scores):
    by_cluster = pd.Series(scores).groupby(rows.g.to_numpy()).sum()
    return {"robust": np.linalg.norm(scores), "cluster": np.linalg.norm(by_cluster)}
