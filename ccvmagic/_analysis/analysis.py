"""All that comes of reading the rows. It holds for every q and p, and for both estimators."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Array
from .._core.bootstrap.draws import bootstrap
from .._core.threads import one_blas_thread
from .._core.variance.first_stage import FirstStage
from .._core.variance.model import Model
from .._core.variance.variances import Setting
from .._errors import OptionError, WordError
from .._frames.description import Description
from .._progress import progress_bar
from .._spec.formula import Formula
from .._spec.options import Options
from .check.signs import Finding
from .costs import bootstrap_cost
from .design import Design
from .refusals import Refusal

Kept = TypeVar("Kept")

_KEPT_BOOTSTRAPS = _KEPT_MEMOS = 32


@dataclass(frozen=True)
class Fitted:
    model: Model
    setting: Setting
    first_stage: FirstStage | None
    cr2_too_costly: bool
    used_up: float  # the share of the units' freedom that goes into controls and finer effects


@dataclass(frozen=True, eq=False)
class Analysis:
    formula: Formula
    about: Description
    options: Options
    typed: Mapping[str, str]  # the options that were given, as a spec writes them
    design: Design
    fitted: Mapping[bool, Fitted]  # with and without the clusters' effects
    refusals: Mapping[bool, Refusal]  # why either of those has no estimate
    spans_clusters: bool  # whether the controls hold those effects anyway
    differences: Array | None  # each cluster's difference in its arms' means
    no_bootstrap: str  # why TSCB has no meaning here, if it has none
    finding: Finding | None = None
    # For each estimator, the fit that is clustered by the level that was found above the cluster.
    coarser: Mapping[bool, Analysis] = field(default_factory=dict)
    _draws: dict[tuple[bool, float], Array] = field(default_factory=dict, repr=False)
    _memos: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def has_bootstrap(self) -> bool:
        return self.options.reps > 0 and not self.no_bootstrap

    @property
    def keeps_rows(self) -> bool:
        return self.has_bootstrap and self.options.resample == "rows"

    @property
    def bootstrap_cost(self) -> float:
        units = self.design.rows if self.keeps_rows else self.design.clusters
        columns = 1 + len(self.about.controls)
        return self.has_bootstrap * bootstrap_cost(self.options.reps, units, columns)

    def fit(self, fixed_effects: bool) -> Fitted:
        if fixed_effects in self.fitted:
            return self.fitted[fixed_effects]
        if fixed_effects in self.refusals:
            raise WordError(*self.refusals[fixed_effects])
        raise OptionError(
            "With absorbed effects, only the formula's own estimator is fitted. Write the other "
            f"one's formula, {'with' if fixed_effects else 'without'} `| {self.about.cluster}`."
        )

    def formula_with(self, fixed_effects: bool) -> Formula:
        """The formula with the clusters' effects after |, or without them."""
        formula, about = self.formula, self.about
        if fixed_effects == about.fixed_effects:
            return formula
        if fixed_effects:
            return replace(formula, factors=(about.cluster_spelling, *formula.factors))
        others = tuple(each for each in formula.factors if each != about.cluster_factor)
        return replace(formula, factors=others)

    def known_draws(self, fixed_effects: bool, q: float) -> Array | None:
        return self._draws.get((fixed_effects, q)) if self.has_bootstrap else np.empty(0)

    def draws(self, fixed_effects: bool, q: float) -> Array:
        """The bootstrap's draws, NaN where one is undefined."""
        if (known := self.known_draws(fixed_effects, q)) is not None:
            return known
        batches, shown = [], self.options.progress
        with progress_bar("TSCB", self.options.reps, shown=shown, at_once=self.keeps_rows) as bar:
            for batch in self.batches(fixed_effects, q):
                batches.append(batch)
                bar.update(len(batch))
        return self.remember(fixed_effects, q, batches)

    def batches(self, fixed_effects: bool, q: float) -> Iterator[Array]:
        model, reps, seed = self.fit(fixed_effects).model, self.options.reps, self.options.seed
        with one_blas_thread():
            yield from bootstrap(
                model.regression, model.moments, q=q, reps=reps, seed=seed, rows=model.rows
            )

    def remember(self, fixed_effects: bool, q: float, batches: Sequence[Array]) -> Array:
        draws = self._draws[fixed_effects, q] = np.concatenate(batches)
        for key in list(self._draws)[:-_KEPT_BOOTSTRAPS]:
            self._draws.pop(key, None)
        return draws

    def memo(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """For what a display needs at every q."""
        found = self._memos.pop(key, None)
        self._memos[key] = found = compute() if found is None else found
        for old in list(self._memos)[:-_KEPT_MEMOS]:
            self._memos.pop(old, None)
        return found

    def __getstate__(self) -> dict[str, object]:
        """All but the latest draws can be made again."""
        return vars(self) | {"_draws": dict(list(self._draws.items())[-1:]), "_memos": {}}
