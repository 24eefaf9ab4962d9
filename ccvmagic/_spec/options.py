"""One record for each option. The checks, the magic's help, its defaults and Tab all read these."""

from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Option:
    help: str
    default: Any = None
    choices: tuple[str, ...] = ()
    limits: tuple[int, int] | None = None  # of a whole number
    alias: str = ""
    names_columns: bool = False
    is_setting: bool = False  # whether `%config` can change the magic's default


def _option(help: str, default: Any = None, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(help, default, **more)})


@dataclass(frozen=True)
class Options:
    """Checked options. `q` is None until it is given or follows from `population_clusters`."""

    assigned_to: Any = _option(
        "The unit of assignment: rows, the cluster, or a column of groups that lie within the "
        "clusters or cut across them. If it is left out, the data is checked.",
        names_columns=True,
    )
    assigned_within: Any = _option(
        "The pairs or blocks within which treatment was randomised.",
        alias="blocks",
        names_columns=True,
    )
    sampled_within: Any = _option(
        "The strata of a survey, within which clusters were sampled.", names_columns=True
    )
    weights: Any = _option("A column of sampling weights.", names_columns=True)
    effect: str | tuple[str, ...] | None = _option(
        "The term whose coefficient is wanted, if it is not the first. It may be a sum such as "
        "w + w:female, or a list such as [w, w:female]."
    )
    family: str = _option(
        "The kind of model: linear, logit, probit or poisson.",
        "linear",
        choices=("linear", "logit", "probit", "poisson"),
    )
    margins: bool = _option(
        "With a family: whether the estimate is the average marginal effect, and not the "
        "coefficient.",
        False,
    )
    exposure: Any = _option(
        "With family = poisson: a column whose log enters with a coefficient of 1.",
        names_columns=True,
    )
    jackknife: bool = _option(
        "With instruments: whether the first stage is fitted without each observation's own "
        "cluster, which removes the bias from many instruments.",
        False,
    )
    staggered: str | None = _option(
        "For a treatment that units adopt at different dates and then keep: the estimator, which "
        "is imputation or callaway_santanna.",
        choices=("imputation", "callaway_santanna"),
    )
    horizons: tuple[int, int] | None = _option(
        "With staggered: the first and last period of an event study, counted from adoption, as in "
        "[-5, 8]."
    )
    comparison: str | None = _option(
        "With callaway_santanna: the comparison group, which is never (treated) or not_yet.",
        choices=("never", "not_yet"),
    )
    time: Any = _option(
        "With staggered: the column of periods, if the fixed effects leave a doubt.",
        names_columns=True,
    )
    q: float | str | None = _option(
        "The share of the population's clusters that are in the sample. If it is left out, 1 is "
        "assumed. With sampled_within it is 0, and may be a column with a share for each stratum.",
        alias="qk",
        is_setting=True,
    )
    population_clusters: int | str | None = _option(
        "In place of q, the number of clusters in the population. With sampled_within, it may be a "
        "column with the number in each stratum.",
        limits=(1, 10**18),
    )
    p: float = _option("The sampling rate within clusters.", 1.0, alias="pk", is_setting=True)
    reps: int = _option(
        "The number of bootstrap draws. 0 leaves TSCB out.",
        1000,
        limits=(0, 10**6),
        is_setting=True,
    )
    splits: int = _option(
        "The number of sample splits in the paper's CCV.", 16, limits=(1, 1000), is_setting=True
    )
    split: Any = _option("A 0/1 column to use as the only split.", names_columns=True)
    resample: str = _option(
        "What the bootstrap draws from: moments, or the rows themselves, which is slow.",
        "moments",
        choices=("moments", "rows"),
        is_setting=True,
    )
    seed: int = _option("The seed of the splits and the bootstrap.", 0, is_setting=True)
    level: float = _option("The confidence level.", 0.95, is_setting=True)
    treated: Any = _option("The label of the treated group, where the labels do not say.")
    control: Any = _option(
        "The label of the control group. Without treated, every other group is compared with it."
    )
    subset: Any = _option("A condition that chooses observations, as in subset = exper > 10.")
    ssc: str = _option(
        "The small-sample correction: none, stata or cr2. A fitted model gets stata.",
        "none",
        choices=("none", "stata", "cr2"),
        is_setting=True,
    )
    progress: bool = _option("Whether slow steps show a progress bar.", True, is_setting=True)

    @property
    def is_linear(self) -> bool:
        return self.family == "linear"

    @property
    def by_row(self) -> bool:
        return isinstance(self.assigned_to, str) and self.assigned_to == "rows"


# With `sampled_within`, these may name a column.
SHARES = ("q", "population_clusters")

OPTIONS: dict[str, Option] = {
    "data": Option("The DataFrame. It may be left out if exactly one has all the columns."),
    "cluster": Option(
        "The column of clusters. Write a + b for two-way clustering, or a^b for the combinations "
        "of two columns.",
        names_columns=True,
    ),
} | {each.name: each.metadata["option"] for each in fields(Options)}
ALIASES = {each.alias: name for name, each in OPTIONS.items() if each.alias}
CHOICES = {name: each.choices for name, each in OPTIONS.items() if each.choices}
COLUMNS = tuple(name for name, each in OPTIONS.items() if each.names_columns)
