"""Each equation written out row by row, sharing no code with the package. Variances are of the
estimate itself.
"""

import numpy as np


def difference(rows):
    return rows.y[rows.w == 1].mean() - rows.y[rows.w == 0].mean()


def _effect_or(rows, pooled):
    return difference(rows) if rows.w.nunique() == 2 else pooled


def ols(data):
    n, share, effect = len(data), data.w.mean(), difference(data)
    score = (data.w - share) * (data.y - data.y[data.w == 0].mean() - effect * data.w)
    scale = (n * share * (1 - share)) ** 2
    return {
        "estimate": effect,
        "robust": (score**2).sum() / scale,
        "cluster": (score.groupby(data.g).sum() ** 2).sum() / scale,
    }


def ols_ccv(data, z, q, p):
    n, share, z_share = len(data), data.w.mean(), z.mean()
    first, second = data[z == 0], data[z == 1]
    alpha, tau = first.y[first.w == 0].mean(), difference(first)
    total = sampling = 0
    for g, rows in data.groupby("g"):
        gap = _effect_or(first[first.g == g], tau) - tau
        terms = [
            (row.w - share) * (row.y - alpha - tau * row.w) - gap * share * (1 - share)
            for row in second[second.g == g].itertuples()
        ]
        total += (sum(terms) ** 2 - (1 - z_share) * sum(t**2 for t in terms)) / z_share**2
        sampling += len(rows) / n * (_effect_or(rows, difference(data)) - difference(data)) ** 2
    at_one = (total / (n * share**2 * (1 - share) ** 2) + (1 - p) * sampling) / n
    return q * at_one + (1 - q) * ols(data)["cluster"]


def splitfree_ccv(data, q, p):
    n, share = len(data), data.w.mean()
    arm_rows, u = data.w.value_counts(), data.y - data.groupby("w").y.transform("mean")
    cells = data.groupby(["w", "g"]).y.agg(["count", "var"])
    pooled = {
        w: np.average(part["var"].fillna(0), weights=part["count"] - 1)
        for w, part in cells.groupby("w")
    }
    within = between = sampling = whole = 0
    for _, rows in data.assign(u=u).groupby("g"):
        if rows.w.nunique() == 1:
            whole += (((rows.w - share) * rows.u).sum() / (n * share * (1 - share))) ** 2
            continue
        mean, noise = {}, {}
        for w, cell in rows.groupby("w"):
            variance = cell.y.var() if len(cell) > 1 else pooled[w]
            mean[w], noise[w] = cell.u.mean(), variance / len(cell)
            within += len(cell) * variance / arm_rows[w] ** 2
        level = mean[1] / share + mean[0] / (1 - share)
        net = level**2 - noise[1] / share**2 - noise[0] / (1 - share) ** 2
        between += (len(rows) / n) ** 2 * (rows.w.mean() - share) ** 2 * net
        sampling += len(rows) / n**2 * ((mean[1] - mean[0]) ** 2 - noise[1] - noise[0])
    at_one = within + max(between, 0) + (1 - p) * max(sampling, 0) + whole
    return q * at_one + (1 - q) * ols(data)["cluster"]


def fixed_effects(data, q):
    w, y = (data[name] - data.groupby("g")[name].transform("mean") for name in "wy")
    effect = (data.y * w).sum() / (data.w * w).sum()
    score, scale = w * (y - effect * w), (w**2).sum() ** 2
    robust, cluster = (score**2).sum() / scale, (score.groupby(data.g).sum() ** 2).sum() / scale
    mixing = data.groupby("g").w.mean().pipe(lambda share: share * (1 - share))
    weight = 1 - q * mixing.mean() ** 2 / (mixing**2).mean()
    ccv = weight * cluster + (1 - weight) * robust
    return {"estimate": effect, "robust": robust, "cluster": cluster, "ccv": ccv}


def tscb(data, copies, draws, fixed, controls=()):
    """The standard deviation of Algorithm 1's draws, at q = 1 / copies."""
    random = np.random.default_rng(1)
    columns = ["y", "w", *controls]
    arms = [
        [rows[rows.w == w][columns].to_numpy(float) for w in (0, 1)]
        for _, rows in data.groupby("g")
    ]
    population = arms * copies
    estimates = []
    for _ in range(draws):
        parts = []
        for index in random.permutation(len(population))[: len(arms)]:
            own, donor = population[index], population[random.integers(len(population))]
            size, donor_size = sum(map(len, own)), sum(map(len, donor))
            part = np.vstack(
                [
                    own[w][random.integers(len(own[w]), size=size * len(donor[w]) // donor_size)]
                    for w in (0, 1)
                ]
            )
            parts.append(part - fixed * part.mean(axis=0))
        rows = np.vstack(parts)
        rows -= rows.mean(axis=0)
        estimates.append(np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0][0])
    return np.std(estimates, ddof=1)
