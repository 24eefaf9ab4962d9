"""Refuse at once what would take many minutes or over about 4 GB."""

from ..._core.problem import Problem
from ..._messages.errors import ClusterSEError, OptionError
from ..._spec.options import Options

# In multiplications, or values handled. The machine of docs/performance.md takes some minutes.
MOST_BOOTSTRAP = 1e10
_MOST_SPLITTING = 1e11
_MOST_PRODUCTS = 5e12
# In numbers held at once, each of which has a few copies.
_MOST_MEANS = 8e7
_MOST_KEPT = 1.2e8


def bootstrap_cost(reps: int, units: int, columns: int) -> float:
    """Roughly the number of values that one bootstrap handles."""
    return float(reps * (units + columns) * columns)


def check_costs(problem: Problem, rows: int, options: Options) -> None:
    columns, cells = len(problem.variables), problem.cells.size
    if columns * cells > _MOST_MEANS:
        raise ClusterSEError(
            f"{columns - 1:,} columns in {problem.clusters.size:,} clusters need over 4 GB. Use "
            "fewer controls or levels, or a coarser cluster."
        )
    dense = sum(not hasattr(each, "level") for each in problem.variables)
    if rows * dense**2 > _MOST_PRODUCTS:
        raise ClusterSEError(
            f"{dense:,} columns on {rows:,} rows would take many minutes. Use fewer interactions, "
            "or put categorical variables after |, as in `| region^year`."
        )
    if options.splits * (rows + 200 * cells) > _MOST_SPLITTING and options.splits > Options.splits:
        raise OptionError(
            f"{options.splits:,} splits of so much data would take many minutes. Leave `splits` "
            "out: the split-free CCV needs none.",
            "splits",
        )
    if options.resample == "rows" and options.reps:
        too_slow = bootstrap_cost(options.reps, rows, columns) > 2 * MOST_BOOTSTRAP
        if too_slow or rows * (columns + 1) > _MOST_KEPT:
            raise OptionError(
                f"Resampling {rows:,} rows {options.reps:,} times would take many minutes or over "
                '4 GB. Use resample = "moments", whose draws have the same variance.',
                "resample",
            )
