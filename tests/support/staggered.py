"""Both estimators of staggered adoption and their CR2, from dense matrices and loops.

Each gives the matrices that take the outcome to the estimates and to each row's score.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd


def make_counties(states=12, counties=4, years=8, by="county", seed=0, starts=(3, 4, 6, 99, 99)):
    """Counties of states g adopt a law in `start`, alone or by state. Its effect grows."""
    random, row = np.random.default_rng(seed), np.arange(states * counties * years)
    rows = pd.DataFrame({"g": row // (counties * years), "county": row // years})
    owners = rows[by].max() + 1
    start = 2000 + random.permutation(np.resize(starts, owners))[rows[by]]
    rows["year"], rows["region"] = 2000 + row % years, rows.g % 3
    rows["law"] = (rows.year >= start) * 1
    rows["rel"] = np.where(start < 2099, rows.year - start, -1)
    rows["x"], noise, more = random.normal(size=(3, len(row)))
    rows["x"] += random.normal(size=states * counties)[rows.county]
    rows["weight"] = random.uniform(0.3, 3, states * counties)[rows.county]
    rows["drifting"] = rows.weight * random.uniform(0.8, 1.2, len(row))
    effect = rows.law * (random.normal(1, 1, states)[rows.g] + 0.2 * rows.rel)
    rows["y"] = effect + rows.x / 2 + rows.county % 5 + np.sin(rows.year) + noise
    return rows.assign(y2=rows.y / 2 + more)


@dataclass
class Linear:
    levers: np.ndarray  # (effects, rows)
    scores: np.ndarray  # (effects, rows, rows)

    def combined(self, weights):
        return Linear(weights @ self.levers, np.tensordot(weights, self.scores, 1))

    def covariance(self, y, clusters):
        scores = self.scores @ np.asarray(y) @ pd.get_dummies(np.asarray(clusters)).to_numpy(float)
        return scores @ scores.T

    def cr2(self, rows, cluster):
        """Each effect's scaled standard error and degrees of freedom."""
        errors, dof, year = [], [], rows.year.to_numpy()
        dummies = pd.get_dummies(rows[cluster]).to_numpy(float).T
        walks = np.equal.outer(*[rows.county.to_numpy()] * 2) * np.minimum.outer(year, year)
        for lever, scores in zip(self.levers, self.scores, strict=True):
            counts = dummies @ lever**2 > 1e-20
            a, b = (dummies * lever)[counts], (dummies @ scores)[counts]
            squared_factor = (a**2).sum(axis=1) / (b**2).sum(axis=1)
            b = b * np.sqrt(squared_factor)[:, None]
            errors.append(np.linalg.norm(b @ rows.y))
            lasting = (a @ walks * a).sum(axis=1)
            of_walks = lasting.sum() ** 2 / (lasting**2 * np.maximum(squared_factor, 1)).sum()
            dof.append(min(np.trace(b @ b.T) ** 2 / ((b @ b.T) ** 2).sum(), 1.25 * of_walks))
        return np.array(errors), np.array(dof)


def imputation(rows, factors, controls=(), weights=None, horizons=None):
    weight = np.ones(len(rows)) if weights is None else rows[weights].to_numpy()
    dummies = [pd.get_dummies(rows.groupby(each.split("^")).ngroup()) for each in factors]
    x = np.column_stack([*dummies, *(np.asarray(each) for each in controls)]).astype(float)
    treated, identity = rows.law.to_numpy() == 1, np.eye(len(rows))
    root = np.sqrt(weight * ~treated)

    def coefficients(x):
        return np.linalg.pinv(root[:, None] * x, rcond=1e-11) * root

    levers, scores = [], []
    ever = rows.groupby("county").law.transform("max").to_numpy() == 1
    if horizons and horizons[0] < 0:
        leads = [(rows.rel == each) & ever for each in range(horizons[0], 0)]
        whole = np.column_stack([*leads, x])
        for lever in coefficients(whole)[: len(leads)]:
            levers.append(lever)
            scores.append(lever[:, None] * (identity - whole @ coefficients(whole)))
    residual = identity - x @ coefficients(x)
    lags = [rows.rel.to_numpy() == h for h in range(horizons[1] + 1)] if horizons else [treated]
    for target in lags:
        lever = (weight * target / (weight * target).sum()) @ residual
        levers.append(lever)
        scores.append(lever[:, None] * (residual - np.outer(target, lever)))
    return Linear(np.array(levers), np.array(scores))


def callaway_santanna(rows, controls=(), weights=None, horizons=None, not_yet=False):
    """By the influence function of each ATT(g, t), and that of the cohorts' shares."""
    rows = rows.reset_index(drop=True)
    weight = np.ones(len(rows)) if weights is None else rows[weights].to_numpy()
    row_of = {key: place for place, key in enumerate(zip(rows.county, rows.year, strict=True))}
    start = rows.year.where(rows.law == 1).groupby(rows.county).min().fillna(np.inf)
    x, identity = np.column_stack([np.ones(len(rows)), *controls]), np.eye(len(rows))
    cells = {}
    for cohort in sorted(set(start) - {np.inf}):
        for year in sorted(set(rows.year) - {cohort - 1}):
            seen = [i for i in start.index if (i, year) in row_of and (i, cohort - 1) in row_of]
            later = max(year, cohort) if not_yet else 1e9
            groups = [i for i in seen if start[i] == cohort], [i for i in seen if start[i] > later]
            if not all(groups):
                continue
            (t0, t1), (c0, c1) = (
                ([row_of[i, cohort - 1] for i in each], [row_of[i, year] for i in each])
                for each in groups
            )
            of_treated, of_others = identity[t1] - identity[t0], identity[c1] - identity[c0]
            solver = np.linalg.inv(x[c0].T * weight[c0] @ x[c0]) @ (x[c0].T * weight[c0])
            beta, share = solver @ of_others, weight[t0] / weight[t0].sum()
            gaps = of_treated - x[t0] @ beta
            influence = np.zeros_like(identity)
            influence[t1] = share[:, None] * (gaps - share @ gaps)
            influence[c1] = -(share @ x[t0] @ solver)[:, None] * (of_others - x[c0] @ beta)
            cells[cohort, year] = share @ gaps, influence, t1, weight[t0]
    wanted = [lambda h: h >= 0]
    if horizons:
        times = sorted(set(range(horizons[0], horizons[1] + 1)) - {-1})
        wanted = [lambda h, own=each: h == own for each in times]
    levers, scores = [], []
    for is_wanted in wanted:
        own = [each for (cohort, year), each in cells.items() if is_wanted(year - cohort)]
        total = sum(sizes.sum() for *_, sizes in own)
        levers.append(sum(sizes.sum() / total * att for att, *_, sizes in own))
        scores.append(sum(sizes.sum() / total * influence for _, influence, _, sizes in own))
        for att, _, members, sizes in own:
            scores[-1][members] += np.outer(sizes / total, att - levers[-1])
    return Linear(np.array(levers), np.array(scores))
