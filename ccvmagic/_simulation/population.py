"""A finite population of potential outcomes."""

from __future__ import annotations

import copy
import numbers
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from .._api.clusterse import caller_variables
from .._core.arrays import Array
from .._core.cells import cell_means
from .._core.rows.interface import Stored
from .._frames.reading import open_backend, read_samples
from .._frames.values.converting import Converter
from .._messages.errors import ClusterSEError, OptionError, counted, shown
from .._spec.checking import check_options, check_value
from .._spec.formula import parse_formula
from .limits import cluster_sums, fixed_effects_terms, ols_terms
from .scheme import Scheme

_CENSUS_NOISE, _CENSUS_EFFECT = 0.94, 0.46
_CENSUS_LOGIT = 0.2, 0.235


class Population:
    """Each unit's outcome without treatment (`y0`) and with it (`y1`), and its cluster.

    `logit_mean` and `logit_sd` are the assignment that `sample`, `variances` and `simulate` use
    unless told otherwise: the mean and standard deviation, over clusters, of the log-odds of
    treatment. The defaults treat half the units at random.
    """

    __module__ = "ccvmagic"

    def __init__(
        self, y0: Any, y1: Any, cluster: Any, *, logit_mean: float = 0.0, logit_sd: float = 0.0
    ) -> None:
        given = {"y0": y0, "y1": y1, "cluster": cluster}
        if len({np.shape(values) for values in given.values()}) > 1 or np.ndim(y0) != 1:
            shapes = ", ".join(f"{name} {np.shape(values)}" for name, values in given.items())
            raise ClusterSEError(f"y0, y1 and cluster need one value for each unit: {shapes}.")
        frame = pd.DataFrame({name: pd.Series(values).array for name, values in given.items()})
        converter = Converter(backend := open_backend(frame))
        columns = {name: backend.column(name) for name in given}
        for name in ("y0", "y1"):
            numbers = converter.numbers(columns[name])
            columns[name] = backend.where(
                backend.compare("<", backend.function("abs", numbers), np.inf),
                numbers,
                None,
                "float",
            )
        for name, values in columns.items():
            if (bad := backend.is_missing(values).data).any():
                raise ClusterSEError(
                    f"{name} is missing or infinite for {counted(int(bad.sum()), 'unit')}, first "
                    f"at position {bad.argmax()}. A population must be complete: drop those units."
                )
        outcomes = [backend.source(columns[name]) for name in ("y0", "y1")]
        factor, labels = converter.factor(columns["cluster"])
        if len(labels) < 2:
            raise ClusterSEError("A population needs at least two clusters.")
        order = np.argsort(factor.codes, kind="stable")
        self._y0, self._y1 = (_frozen(values[order].astype(float)) for values in outcomes)
        self._sizes = np.bincount(factor.codes)
        self._labels = labels
        self._defaults = Scheme.checked(1, 1, logit_mean, logit_sd)
        self._title = "Population"
        self._notes: tuple[str, ...] = ()

    @classmethod
    def from_sample(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        cluster: Any,
        treated: Any = None,
        subset: Any = None,
    ) -> Population:
        """Treat a sample as the population, as section 6 of the paper does.

        Each unit's missing outcome is its observed one, less or plus its cluster's estimated
        effect. The default assignment has the mean and spread of the clusters' log-odds.
        """
        parsed = parse_formula(formula)
        if not isinstance(data, pd.DataFrame):
            raise OptionError("A population holds every row: convert the data to pandas.", "data")
        options = check_options({"treated": treated, "subset": subset})
        sample, *_ = read_samples(data, parsed, cluster, options, caller_variables())
        if sample.description.second:
            raise OptionError("A population has one clustering. Name one column.", "cluster")
        description = sample.description
        has_controls = description.controls or description.absorbed
        if has_controls or description.kind != "binary" or description.is_table:
            raise ClusterSEError(
                "A population has one outcome, a binary treatment and no controls. Write "
                f"`{parsed.outcomes[0]} ~ {parsed.treatment}`."
            )
        problem = sample.problem
        cells = cell_means(problem, problem.variables)
        assert isinstance(stored := problem.outcomes[0], Stored)
        outcome, codes = stored.source.astype(float), problem.clusters.codes
        is_treated = problem.cells.codes > problem.clusters.size - 1
        effects = np.where(cells.rows.all(axis=0), cells.mean[0, 1] - cells.mean[0, 0], np.nan)
        shares = cells.rows[1] / cells.rows.sum(axis=0)
        both = ~np.isnan(effects)
        notes = list(sample.description.notes)
        if both.any():
            odds = logit(shares[both])
            logit_mean, logit_sd = odds.mean(), odds.std(ddof=1) if len(odds) > 1 else 0.0
        else:
            logit_mean, logit_sd = logit(shares.mean()), np.inf
        if not both.all():
            notes.append(
                f"{counted(int((~both).sum()), 'cluster')} with one arm take the pooled effect"
                + (", and play no part in the default assignment." if both.any() else ".")
            )
        pooled = outcome[is_treated].mean() - outcome[~is_treated].mean()
        effect = np.where(both, effects, pooled)[codes]
        y0 = outcome - effect * is_treated
        labels = pd.Categorical.from_codes(codes, pd.RangeIndex(len(effects)))
        population = cls(y0, y0 + effect, labels, logit_mean=logit_mean, logit_sd=logit_sd)
        population._labels = sample.description.labels
        population._title, population._notes = f"Population from {parsed}", tuple(notes)
        return population

    @classmethod
    def census_like(cls, effect_scale: float = 1, *, seed: int = 0) -> Population:
        """A synthetic stand-in for the paper's Census sample: 2.6 million units in 52 clusters.

        No unit is a real person and no cluster a real state. `effect_scale` multiplies how far
        the clusters' effects lie from their mean.
        """
        with files(__package__).joinpath("census_like.csv").open() as file:
            clusters = pd.read_csv(file)
        sizes = clusters["size"].to_numpy()
        random = np.random.default_rng(check_value("seed", seed))
        noise = random.normal(0, _CENSUS_NOISE, sizes.sum())
        drift = cluster_sums(noise, sizes) / sizes
        y0 = noise + (clusters["control_mean"].to_numpy() - drift).repeat(sizes)
        effects = _CENSUS_EFFECT + _scale(effect_scale) * clusters["effect_deviation"].to_numpy()
        labels = clusters["cluster"].to_numpy().repeat(sizes)
        logit_mean, logit_sd = _CENSUS_LOGIT
        y1 = y0 + effects.repeat(sizes)
        population = cls(y0, y1, labels, logit_mean=logit_mean, logit_sd=logit_sd)
        population._title = "Synthetic Census-like population"
        return population

    @property
    def y0(self) -> Array:
        """Outcomes without treatment, with each cluster's units together."""
        return self._y0

    @property
    def y1(self) -> Array:
        return self._y1

    @property
    def cluster(self) -> pd.Index:
        return self._labels.repeat(self._sizes)

    @property
    def n_units(self) -> int:
        return len(self._y0)

    @property
    def n_clusters(self) -> int:
        return len(self._sizes)

    @property
    def effect(self) -> float:
        """The average treatment effect, which intervals are meant to cover."""
        return float(np.mean(self._y1 - self._y0))

    @property
    def logit_mean(self) -> float:
        return self._defaults.logit_mean

    @property
    def logit_sd(self) -> float:
        return self._defaults.logit_sd

    @property
    def notes(self) -> tuple[str, ...]:
        """What `from_sample` dropped or assumed."""
        return self._notes

    def scale_effects(self, effect_scale: float) -> Population:
        """The population with each cluster's effect that many times as far from the mean."""
        gaps = cluster_sums(self._y1 - self._y0 - self.effect, self._sizes)
        scaled = copy.copy(self)
        shift = (_scale(effect_scale) - 1) * gaps / self._sizes
        scaled._y1 = _frozen(self._y1 + shift.repeat(self._sizes))
        return scaled

    def sample(
        self,
        *,
        p: float = 1,
        q: float = 1,
        logit_mean: float | None = None,
        logit_sd: float | None = None,
        fully_clustered: bool = False,
        seed: int | np.random.Generator = 0,
    ) -> pd.DataFrame:
        """One sample, with the columns y, w and cluster. The arguments are those of `simulate`."""
        scheme = self._scheme(p, q, logit_mean, logit_sd, fully_clustered)
        random = np.random.default_rng(check_value("seed", seed))
        outcome, treated, counts = self._draw(scheme, random)
        cluster = self._labels.repeat(counts)
        return pd.DataFrame({"y": outcome, "w": treated.astype(int), "cluster": cluster})

    def variances(
        self,
        *,
        p: float = 1,
        q: float = 1,
        logit_mean: float | None = None,
        logit_sd: float | None = None,
        fully_clustered: bool = False,
    ) -> pd.DataFrame:
        """Large-sample variances of √N times the estimate, term by term and in total.

        The columns are the true variance and the limits of the robust and cluster estimators.
        """
        return self._variances(self._scheme(p, q, logit_mean, logit_sd, fully_clustered))

    def __repr__(self) -> str:
        summary = (
            f"{self._title}: {self.n_units:,} units in {self.n_clusters:,} clusters, average "
            f"effect {self.effect:.4g}\nDefault assignment: logit_mean = {self.logit_mean:.3g}, "
            f"logit_sd = {self.logit_sd:.3g}"
        )
        return "\n".join([summary, *(f"Note: {note}" for note in self._notes)])

    def _scheme(
        self, p: Any, q: Any, logit_mean: Any, logit_sd: Any, fully_clustered: bool
    ) -> Scheme:
        if fully_clustered and logit_sd is not None:
            raise OptionError("Give logit_sd or fully_clustered, not both.")
        logit_sd = np.inf if fully_clustered else self.logit_sd if logit_sd is None else logit_sd
        return Scheme.checked(p, q, self.logit_mean if logit_mean is None else logit_mean, logit_sd)

    def _draw(self, scheme: Scheme, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """The outcomes and treatments of one sample, and its number of units in each cluster."""
        units, treated, counts = scheme.draw(self._sizes, random)
        which = slice(None) if len(units) == self.n_units else units
        return np.where(treated, self._y1[which], self._y0[which]), treated, counts

    def _variances(self, scheme: Scheme) -> pd.DataFrame:
        tables = {}
        for estimator, terms in (("ols", ols_terms), ("fe", fixed_effects_terms)):
            rows = terms(self._y0, self._y1, self._sizes, scheme)
            table = pd.DataFrame(rows, index=["true", "robust", "cluster"], dtype=float).T + 0.0
            table.loc["total"] = table.sum(skipna=False)
            tables[estimator] = table
        return pd.concat(tables, names=["estimator", "term"])


def _frozen(values: Array) -> Array:
    values.flags.writeable = False
    return values


def _scale(effect_scale: Any) -> float:
    if not (isinstance(effect_scale, numbers.Real) and np.isfinite(float(effect_scale))):
        raise OptionError(f"effect_scale must be a finite number; it is {shown(effect_scale)}.")
    return float(effect_scale)
