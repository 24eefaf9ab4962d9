"""Speed and memory beside the peers, in one run: `make bench`.

Times are the median of several runs, taken in turn with the job they are compared with. Memory is
the peak that a job adds to its process, which is fresh for each measurement.
"""

from __future__ import annotations

import argparse
import io
import statistics
import subprocess
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from measuring import extra_memory, line, machine, seconds
from regressions import beside_pyfixest, design_check, placebo_draws, two_ways
from tables import whole_tables

from ccvmagic import Population, clusterse

CONTROLS = " + ".join(f"x{number}" for number in range(5))


def frame(kind: str) -> pd.DataFrame:
    """A sample of the paper's size, its rows shuffled, or a variant of it."""
    random = np.random.default_rng(0)
    if kind.endswith(" clusters"):
        clusters = int(kind.split()[0])
        cluster, w = random.integers(clusters, size=5_000_000), random.integers(2, size=5_000_000)
        y = random.normal(size=len(w)) + w * random.normal(size=clusters)[cluster]
        return pd.DataFrame({"y": y, "w": w, "cluster": cluster})
    data = Population.census_like().sample().sample(frac=1, random_state=0, ignore_index=True)
    if kind in ("text", "object", "categorical"):
        labels = "state " + data["cluster"].astype(str)
        data["cluster"] = labels.astype({"text": str, "object": object}.get(kind, "category"))
    if kind == "covariates":
        data = data.assign(**{f"x{number}": random.normal(size=len(data)) for number in range(5)})
    return pd.concat([data] * 10, ignore_index=True) if kind == "tenfold" else data


def ours(data: pd.DataFrame) -> Any:
    formula = f"y ~ w + {CONTROLS}" if "x0" in data else "y ~ w"
    return clusterse(formula, data, cluster="cluster", q=1, splits=8, reps=1000, progress=False).se


def group_by(data: pd.DataFrame) -> Any:
    return data.groupby(["cluster", "w"], observed=True)["y"].agg(["count", "mean", "var"])


def group_by_cluster_only(data: pd.DataFrame) -> Any:
    return data.groupby("cluster", observed=True)["y"].agg(["count", "mean", "var"])


def pyfixest_ccv(data: pd.DataFrame) -> Any:
    import pyfixest

    fit = pyfixest.feols("y ~ w", data, vcov={"CRV1": "cluster"})
    return fit.ccv(treatment="w", n_splits=8, seed=0, pk=1, qk=1)


def statsmodels_fit(data: pd.DataFrame) -> Any:
    import statsmodels.api as sm

    regressors = sm.add_constant(data.drop(columns=["y", "cluster"]))
    model = sm.OLS(data["y"], regressors)
    return model.fit(cov_type="cluster", cov_kwds={"groups": data["cluster"]}).bse


def row_bootstrap(data: pd.DataFrame, draws: int = 1000) -> Any:
    """Algorithm 1 at q = 1, as one would write it in numpy."""
    random = np.random.default_rng(0)
    cells = {key: rows.to_numpy() for key, rows in data.groupby(["cluster", "w"])["y"]}
    sizes, shares = data.groupby("cluster").size(), data.groupby("cluster")["w"].mean().to_numpy()
    estimates = []
    for _ in range(draws):
        sums, counts = np.zeros(2), np.zeros(2)
        for (cluster, size), share in zip(
            sizes.items(), random.choice(shares, len(shares)), strict=True
        ):
            for arm, count in enumerate((int(size * (1 - share)), int(size * share))):
                sums[arm] += random.choice(cells[cluster, arm], count).sum()
                counts[arm] += count
        estimates.append(np.diff(sums / counts)[0])
    return np.std(estimates)


JOBS = {job.__name__: job for job in (ours, group_by, pyfixest_ccv, statsmodels_fit, row_bootstrap)}


def alone(job: str, kind: str) -> tuple[float, float]:
    """Seconds and extra megabytes of one run in a fresh process."""
    output = subprocess.check_output([sys.executable, __file__, "--alone", job, kind], text=True)
    elapsed, megabytes = output.split()[-2:]
    return float(elapsed), float(megabytes)


def run_alone(job: str, kind: str) -> None:
    data = frame(kind)
    JOBS[job](data[data["cluster"].isin(data["cluster"].unique()[:3])].head(3000))  # imports
    with extra_memory() as peak:
        (elapsed,) = seconds(lambda: JOBS[job](data), runs=1)
    print(elapsed, peak.megabytes)


def against_peers() -> None:
    for kind in ("integer", "text", "object", "categorical"):
        data = frame(kind)
        jobs = (ours, group_by, group_by_cluster_only)
        own, cells, clusters = seconds(*(lambda job=job, data=data: job(data) for job in jobs))
        result = (
            f"{own * 1000:.0f} ms; {own / cells:.2f}× the group-by ({cells * 1000:.0f} ms), "
            f"{own / clusters:.2f}× one by cluster alone ({clusters * 1000:.0f} ms)"
        )
        line(f"paper's size, {kind} ids", result)
        if kind == "integer":
            base = own
    line(
        "memory: ours, the group-by",
        "{:.0f} MB, {:.0f} MB".format(*(alone(job, "integer")[1] for job in ("ours", "group_by"))),
    )
    elapsed, megabytes = alone("pyfixest_ccv", "integer")
    result = f"{elapsed:.1f} s, {megabytes:,.0f} MB; ours is {elapsed / base:.0f}× faster"
    line("pyfixest `feols` and `ccv`", result)
    elapsed, megabytes = alone("row_bootstrap", "integer")
    line(
        "numpy row bootstrap",
        f"{elapsed:.1f} s, {megabytes:.0f} MB; ours is {elapsed / base:.0f}× faster",
    )

    data = frame("covariates")
    own, peer = seconds(lambda: ours(data), lambda: statsmodels_fit(data), runs=5)
    own_memory, peer_memory = (alone(job, "covariates")[1] for job in ("ours", "statsmodels_fit"))
    result = (
        f"{own:.2f} s, {own_memory:.0f} MB; {peer / own:.1f}× faster than statsmodels' cluster fit "
        f"({peer:.2f} s, {peer_memory:,.0f} MB)"
    )
    line("five covariates", result)


def scaling() -> None:
    data, large = frame("integer"), frame("tenfold")
    once, tenfold = seconds(lambda: ours(data), lambda: ours(large), runs=5)
    share = alone("ours", "tenfold")[1] / (large.memory_usage().sum() / 1e6)
    result = (
        f"{tenfold:.2f} s, {tenfold / once:.1f}× the time; extra memory {share:.0%} of the input"
    )
    line("ten times the rows", result)
    samples = [frame(f"{clusters} clusters") for clusters in (25_000, 50_000, 100_000)]
    times = seconds(*(lambda data=data: ours(data) for data in samples), runs=3)
    megabytes = alone("ours", "100000 clusters")[1]
    result = ", ".join(f"{elapsed:.1f} s" for elapsed in times) + f"; {megabytes:.0f} MB"
    line("25,000, 50,000, 100,000 clusters in 5 million rows", result)


def notebook() -> None:
    def after_start(statement: str) -> float:
        program = (
            "import time, IPython; shell = IPython.InteractiveShell.instance()\n"
            f"start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
        )
        runs = (subprocess.check_output([sys.executable, "-c", program]) for _ in range(5))
        return statistics.median(map(float, runs))

    load, pandas = (
        after_start("shell.run_line_magic('load_ext', 'ccvmagic')"),
        after_start("import pandas"),
    )
    line(
        "`%load_ext ccvmagic`",
        f"{load * 1000:.0f} ms; {load / pandas:.3f}× importing pandas",
    )

    import matplotlib.pyplot as plt

    result = clusterse("y ~ w", frame("integer"), cluster="cluster")
    slider, positions = result.panel().slider, iter(np.arange(1, 100, 2) / 100)

    def fresh_figure() -> None:
        figure, (left, right) = plt.subplots(1, 2)
        left.plot([0, 1], [2, 1])
        right.hist(result.draws, bins=40)
        figure.savefig(io.BytesIO(), format="png")
        plt.close(figure)

    move, figure = seconds(lambda: setattr(slider, "value", next(positions)), fresh_figure, runs=45)
    text = (
        f"{move * 1000:.0f} ms; {move / figure:.2f}× a new pyplot figure ({figure * 1000:.0f} ms)"
    )
    line("a slider move, 52 clusters", text)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every = (
        against_peers,
        scaling,
        beside_pyfixest,
        whole_tables,
        two_ways,
        design_check,
        placebo_draws,
        notebook,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--alone", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.alone:
        run_alone(*arguments.alone)
    else:
        print(f"{machine()}\n\n| job | result |\n|---|---|")
        for name in [arguments.only] if arguments.only else parts:
            parts[name]()
