"""Stage 1 of the two-stage cluster bootstrap: which clusters a draw holds, and how many units."""

import numpy as np

from ..arrays import Array, generator

_MIX, _CLUSTERS, _SHARES, _WHOLE = range(1, 5)
# numpy's hypergeometric sampler stops at this population, where replacement no longer matters.
_LARGEST_POPULATION = 10**9
# Up to this many copies, shuffling the pseudo-population is quicker than sampling its counts.
_FEW_COPIES = 8


def stage_one(
    count: Array, order: Array, q: float, draws: int, seed: int, batch: int
) -> tuple[Array, Array]:
    """The clusters of each draw, (draws, G), and their numbers of units, (draws, 2, G).

    Clusters with both arms come first, and go through both stages. Those with one arm follow, and
    are resampled whole. `order` lists the clusters in the order that random numbers meet them.
    """
    has_both = (count.min(axis=0) > 0)[order]
    mixed, one_arm = order[has_both], order[~has_both]
    clusters = mixed[_sample_clusters(len(mixed), q, draws, seed, batch)]
    donors = mixed[generator(seed, _SHARES, batch).integers(len(mixed), size=clusters.shape)]

    size = count.sum(axis=0)
    exact = size if size.max() < 2**31 else size.astype(object)
    own, donor_size = exact[clusters], exact[donors]
    product = own * count[1, donors]
    treated = product // donor_size
    control = own - treated - (treated * donor_size < product)
    rows = np.stack([control, treated], axis=1).astype(np.int64, copy=False)
    if len(one_arm):
        whole = generator(seed, _WHOLE, batch).choice(one_arm, size=(draws, len(one_arm)))
        clusters = np.hstack([clusters, whole])
        rows = np.concatenate([rows, count[:, whole].swapaxes(0, 1)], axis=2)
    return clusters, rows


def _sample_clusters(n_clusters: int, q: float, draws: int, seed: int, batch: int) -> Array:
    """Sample G clusters without replacement from 1/q copies of each."""
    if q == 1:
        return np.broadcast_to(np.arange(n_clusters), (draws, n_clusters))
    if q * _LARGEST_POPULATION <= 2 * n_clusters:
        return generator(seed, _CLUSTERS, batch, 0).integers(n_clusters, size=(draws, n_clusters))
    copies = int(1 / q)
    # Mixing k and k + 1 copies so that a/k + (1 − a)/(k + 1) = q keeps the factor 1 − q.
    chance_of_fewer = copies * (q * (copies + 1) - 1)
    lots = generator(seed, _MIX, batch).random(draws)
    # Each number of copies has its own stream, and fills the draws from its own end of the queue.
    # A small change in q then replaces few draws, and the slider moves the result smoothly.
    queue = np.argsort(lots)
    if copies % 2:
        queue, lots = queue[::-1], 1 - lots
    n_fewer = int((lots < chance_of_fewer).sum())

    times = np.ones((draws, n_clusters), dtype=np.int64)
    for each, which in ((copies, queue[:n_fewer]), (copies + 1, queue[n_fewer:][::-1])):
        if each > 1 and len(which):
            times[which] = generator(seed, _CLUSTERS, batch, each).multivariate_hypergeometric(
                np.full(n_clusters, each),
                n_clusters,
                size=len(which),
                method="count" if each <= _FEW_COPIES else "marginals",
            )
    return np.tile(np.arange(n_clusters), draws).repeat(times.ravel()).reshape(draws, n_clusters)
