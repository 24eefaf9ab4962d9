"""All that comes of reading the rows. It holds for every q and p, and for both estimators."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Array
from .._core.bootstrap import bootstrap
from .._core.model import Model
from .._core.threads import one_blas_thread
from .._core.variances import Setting
from .._errors import OptionError, WordError, shown
from .._frames.sample import Description
from .._progress import progress_bar
from .._spec.formula import Formula
from .._spec.options import Options
from .check.signs import Finding
from .costs import bootstrap_cost
from .design import Design

Kept = TypeVar("Kept")

_KEPT_BOOTSTRAPS = _KEPT_MEMOS = 32


@dataclass(frozen=True)
class Fitted:
    model: Model
    setting: Setting
    first_stages: tuple[Model, ...]  # one for each orthonormal instrument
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
    spans_clusters: bool  # whether the controls hold those effects anyway
    differences: Array | None  # each cluster's difference in its arms' means
    no_bootstrap: str  # why TSCB has no meaning here, if it has none
    finding: Finding | None = None
    coarser: Analysis | None = None  # clustered by the level that was found above the cluster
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
        about, treatment = self.about, self.about.effect
        if about.absorbed and fixed_effects != about.fixed_effects:
            raise OptionError(
                "With absorbed effects, only the formula's own estimator is fitted. Write the "
                f"other one's formula, {'with' if fixed_effects else 'without'} `| "
                f"{about.cluster}`."
            )
        if about.kind == "instruments":
            raise WordError(
                f"Given the controls and fixed effects, no instrument moves {shown(treatment)}. "
                "An instrument must vary within the fixed effects, and not be among the controls.",
                treatment,
            )
        if about.interaction:
            raise WordError(
                f"The controls or fixed effects absorb the first term, {shown(treatment)}, so it "
                f"has no coefficient. For its interaction, give `effect = {about.interaction}`.",
                treatment,
            )
        if fixed_effects and self.design.assignment == "clustered":
            factor = about.cluster_factor or (*about.absorbed, about.cluster)[0]
            raise WordError(
                f"Fixed effects need a cluster with both arms, but {shown(treatment)} is constant "
                f"within each {about.cluster}. Remove `| {factor}` and report the cluster standard "
                "error.",
                factor,
            )
        raise WordError(
            f"The controls{' and fixed effects' * fixed_effects} absorb the treatment "
            f"{shown(treatment)}: it is collinear with them, so it has no coefficient. Remove the "
            "control that determines it, or leave a reference level out.",
            treatment,
        )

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
