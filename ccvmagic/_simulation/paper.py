"""Tables 2 and 3 of the paper: its five designs, ours beside its figures."""

from __future__ import annotations

from collections.abc import Iterable
from importlib.resources import files

import pandas as pd

from .._messages.errors import OptionError, shown
from .population import Population
from .simulate import simulate

# The paper's own settings.
_REPS, _SPLITS = 100, 4
_METHODS = ("sd", "asymptotic", "robust", "cluster", "ccv", "tscb")
_SE_TOLERANCE, _COVERAGE_TOLERANCE, _ROBUST_COVERAGE_TOLERANCE = 0.08, 0.03, 0.06


def paper_tables(
    population: Population | None = None,
    *,
    samples: int = 2000,
    designs: Iterable[int] = (1, 2, 3, 4, 5),
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the designs of the paper's Tables 2 and 3, and set its figures beside ours.

    The population is the synthetic `Population.census_like()` unless one is given. `agrees` is
    true when the standard error is within 8% and the coverage within 0.03 (0.06 for robust).
    Where p < 1, `ccv_g_fold` is the OLS CCV with its 1 − p term added once for each cluster,
    set against the same printed figure as `ccv`.
    """
    with files(__package__).joinpath("paper_tables.csv").open() as file:
        paper = pd.read_csv(file, index_col=["design", "estimator"])
    designs = list(designs)
    if not designs or not all(design in range(1, 6) for design in designs):
        raise OptionError(f"designs must be among 1 to 5; they are {shown(designs)}.")
    population = Population.census_like() if population is None else population
    rows = {}
    for design in designs:
        settings = paper.loc[(design, "ols")]
        simulation = simulate(
            population.scale_effects(settings["effect_scale"]),
            p=settings["p"],
            logit_sd=population.logit_sd * settings["logit_sd"] / paper["logit_sd"].iloc[0],
            samples=samples,
            seed=seed,
            reps=_REPS,
            splits=_SPLITS,
            workers=workers,
            progress=progress,
        )
        methods = [*_METHODS[2:5], "tscb"]
        if settings["p"] < 1:
            methods.insert(-1, "ccv_g_fold")
        for (estimator, method), ours in simulation._summary(methods).iterrows():
            printed, name = paper.loc[(design, estimator)], method.removesuffix("_g_fold")
            se, coverage = printed[name], printed.get(f"cover_{name}", float("nan"))
            tolerance = _ROBUST_COVERAGE_TOLERANCE if method == "robust" else _COVERAGE_TOLERANCE
            is_close = abs(ours["se"] / se - 1) <= _SE_TOLERANCE
            agrees = is_close and not abs(ours["coverage"] - coverage) > tolerance
            figures = ours["se"], se, ours["coverage"], coverage
            rows[design, estimator, method] = *figures, int(ours["undefined"]), agrees
    index = pd.MultiIndex.from_tuples(rows, names=["design", "estimator", "method"])
    columns = ["se", "paper_se", "coverage", "paper_coverage", "undefined", "agrees"]
    return pd.DataFrame(rows.values(), index, columns)
