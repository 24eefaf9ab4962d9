"""All that comes of reading the rows. It holds for every q and p, and for both estimators."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._core.array_rows import ArrayRows
from .._core.bootstrap import bootstrap
from .._core.cells import Array, Cells, Coins
from .._core.model import Model, Models, fit_models
from .._core.stata_counts import stata_counts
from .._core.variances import Counts
from .._errors import OptionError, WordError, shown
from .._frames.sample import Description, Sample
from .._progress import progress_bar
from .._spec.formula import Formula
from .._spec.options import Options
from .design import Design, describe_design

_KEPT_BOOTSTRAPS = 32
_MOST_CR2_VALUES = 2e8


@dataclass(frozen=True, eq=False)
class Analysis:
    formula: Formula
    about: Description
    options: Options
    typed: Mapping[str, str]  # the options that were given, as a spec writes them
    cells: Cells
    models: Models
    counts: Mapping[bool, Counts]  # with and without fixed effects
    deviations: Array | None  # the rows, kept only to resample them
    _draws: dict[tuple[bool, float], Array] = field(default_factory=dict, repr=False)

    @cached_property
    def design(self) -> Design:
        return describe_design(self.cells.count)

    @property
    def has_bootstrap(self) -> bool:
        return self.options.reps > 0 and self.design.one_arm < self.design.clusters

    @property
    def bootstrap_cost(self) -> float:
        """Roughly the number of values that one bootstrap handles."""
        units = self.design.clusters if self.deviations is None else self.design.rows
        return self.has_bootstrap * self.options.reps * units * len(self.cells.mean) ** 1.5

    def model(self, fixed_effects: bool) -> Model:
        model = self.models.fixed_effects if fixed_effects else self.models.ols
        if model is not None:
            return model
        treatment, cluster = self.formula.treatment, self.about.cluster
        if fixed_effects and self.design.assignment == "clustered":
            raise WordError(
                f"Fixed effects need a cluster with both arms, but {shown(treatment)} is constant "
                f"within each {cluster}. Remove `| {cluster}` and report the cluster standard "
                "error.",
                self.about.cluster_factor or cluster,
            )
        raise WordError(
            f"The controls{' and fixed effects' * fixed_effects} absorb the treatment "
            f"{shown(treatment)}: it is collinear with them, so it has no coefficient. Remove the "
            "control that determines it.",
            treatment,
        )

    def known_draws(self, fixed_effects: bool, q: float) -> Array | None:
        return self._draws.get((fixed_effects, q)) if self.has_bootstrap else np.empty(0)

    def draws(self, fixed_effects: bool, q: float) -> Array:
        """The bootstrap's draws, NaN where one is undefined."""
        if (known := self.known_draws(fixed_effects, q)) is not None:
            return known
        batches = []
        options, at_once = self.options, self.deviations is not None
        with progress_bar("TSCB", options.reps, shown=options.progress, at_once=at_once) as bar:
            for batch in self.batches(fixed_effects, q):
                batches.append(batch)
                bar.update(len(batch))
        return self.remember(fixed_effects, q, batches)

    def batches(self, fixed_effects: bool, q: float) -> Iterator[Array]:
        model, options = self.model(fixed_effects), self.options
        return bootstrap(
            model.regression,
            model.residuals,
            q=q,
            reps=options.reps,
            seed=options.seed,
            deviations=self.deviations,
        )

    def remember(self, fixed_effects: bool, q: float, batches: Sequence[Array]) -> Array:
        draws = self._draws[fixed_effects, q] = np.concatenate(batches)
        for key in list(self._draws)[:-_KEPT_BOOTSTRAPS]:
            self._draws.pop(key, None)
        return draws


def analyse(
    sample: Sample, formula: Formula, options: Options, typed: Mapping[str, str]
) -> Analysis:
    rows, about = sample.rows, sample.about
    cells = rows.cells
    if options.ssc == "cr2" and len(about.labels) * len(cells.mean) ** 2 > _MOST_CR2_VALUES:
        raise OptionError(
            f"cr2 with {len(about.labels):,} clusters and {len(about.controls)} controls needs too "
            'much memory. With so many clusters it changes little: use ssc = "stata".',
            "ssc",
        )

    def track(passes: Sequence[Coins]) -> Iterator[Coins]:
        total = sum(coins.bits for coins in passes)
        with progress_bar("CCV splits", total, shown=options.progress) as bar:
            for coins in passes:
                yield coins
                bar.update(coins.bits)

    models = fit_models(
        rows, splits=options.splits, seed=options.seed, need_cr2=options.ssc == "cr2", track=track
    )
    levels, sizes = sample.combinations or (np.arange(len(about.labels))[None], cells.count.sum(0))
    counts = {
        model.regression.fixed_effects: stata_counts(
            levels,
            sizes,
            absorb_clusters=model.regression.fixed_effects,
            slopes=1 + sum(not each.after_bar for each in about.kept(model.regression.dropped)),
        )
        for model in (models.ols, models.fixed_effects)
        if model is not None
    }
    resampled = options.resample == "rows" and options.reps > 0
    return Analysis(
        formula=formula,
        about=about,
        options=replace(options, subset=None),  # which could be a mask, as long as the rows
        typed=typed,
        cells=cells,
        models=models,
        counts=counts,
        deviations=rows.sorted_deviations() if resampled and isinstance(rows, ArrayRows) else None,
    )
