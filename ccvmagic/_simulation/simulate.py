"""Repeat a design on a population, on all cores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.threads import core_count
from .._messages.errors import ClusterSEError
from .._messages.progress import progress_bar
from .._spec.checking import check_options, whole_number
from .._spec.options import Options
from .population import Population
from .scheme import Scheme
from .summary import Simulation
from .trial import trial

_MOST_SAMPLES = 1_000_000
# Starting worker processes takes about as long as handling this many rows, or a few hundred
# small samples.
_WORTH_WORKERS = 3e7
_ROWS_PER_SAMPLE = 1e5


def simulate(
    population: Population,
    *,
    p: float = 1,
    q: float = 1,
    logit_mean: float | None = None,
    logit_sd: float | None = None,
    fully_clustered: bool = False,
    samples: int = 1000,
    seed: int | np.random.Generator = 0,
    reps: int = 1000,
    splits: int = 16,
    level: float = 0.95,
    ssc: str = "none",
    workers: int | None = None,
    progress: bool = True,
) -> Simulation:
    """Draw samples from a population, and see how often each method's interval covers its effect.

    Parameters
    ----------
    q, p
        Each cluster is sampled with probability q, then each of its units with probability p.
    logit_mean, logit_sd
        Each cluster draws its log-odds of treatment from this normal distribution; its units are
        then treated independently. A `logit_sd` of 0 is random assignment. If left out, they are
        the population's own.
    fully_clustered
        Treat whole clusters, each with the probability whose log-odds is `logit_mean`.
    samples
        The number of samples.
    seed, reps, splits, level, ssc
        As in `clusterse`.
    workers
        The number of processes; all cores if left out. The numbers do not depend on it.
    progress
        Whether a slow run shows a progress bar.
    """
    if not isinstance(population, Population):
        raise ClusterSEError(
            f"simulate takes a Population, not a {type(population).__name__}. "
            "Population.from_sample builds one from a DataFrame."
        )
    scheme = population._scheme(p, q, logit_mean, logit_sd, fully_clustered)
    given = {"seed": seed, "reps": reps, "splits": splits, "level": level, "ssc": ssc}
    options = check_options(given | {"progress": progress})
    samples = whole_number("samples", samples, 2, _MOST_SAMPLES)
    if workers is None:
        work = samples * (population.n_units * scheme.p * scheme.q + _ROWS_PER_SAMPLE)
        workers = core_count() if work > _WORTH_WORKERS else 1
    records = _run(population, scheme, options, samples, whole_number("workers", workers, 1, 1024))
    return Simulation(records, population.effect, population._variances(scheme), scheme, options)


def _run(
    population: Population, scheme: Scheme, options: Options, samples: int, workers: int
) -> Array:
    from joblib import Parallel, delayed

    size = int(np.clip(samples // (8 * workers), 1, 25))
    quiet = replace(options, progress=False)
    batches = (range(start, min(start + size, samples)) for start in range(0, samples, size))
    tasks = (delayed(_trials)(population, scheme, quiet, numbers) for numbers in batches)
    records = []
    with progress_bar("Samples", samples, shown=options.progress) as bar:
        for batch in Parallel(n_jobs=workers, return_as="generator")(tasks):
            records += batch
            bar.update(len(batch))
    return np.array(records)


def _trials(
    population: Population, scheme: Scheme, options: Options, numbers: Sequence[int]
) -> list[Array]:
    # Each sample has its own stream of random numbers, so who runs it makes no difference.
    return [trial(population, scheme, options, [options.ssc], number)[0] for number in numbers]
