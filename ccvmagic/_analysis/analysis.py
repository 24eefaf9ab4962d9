"""All that comes of reading the rows. It holds for every q and p, and for both fits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Array
from .._core.threads import one_blas_thread
from .._core.variance.components import Components
from .._core.variance.corrections import Setting
from .._core.variance.stages import FirstStage, ReducedForm
from .._design.baseline import Baseline
from .._design.design import Design, most_fragile
from .._estimators.interface import Alternative, Facts, FitName, Refusal
from .._frames.description import Coefficient, Description, Effect
from .._messages.errors import OptionError, WordError
from .._messages.progress import progress_bar
from .._spec.formula import Formula
from .._spec.options import Options
from .check.findings import Findings

Kept = TypeVar("Kept")

_KEPT_BOOTSTRAPS = _KEPT_MEMOS = 32


@dataclass(frozen=True)
class Fitted:
    """What is kept of one fit, for one outcome."""

    components: Components
    setting: Setting
    facts: Facts
    cr2_too_costly: bool  # whether the exact one is, even if it is asked for
    used_up: float  # the share of the units' freedom that goes into controls and finer effects
    between_blocks: float = 0.0  # the share of the information that compares unlike blocks
    first_stages: tuple[FirstStage, ...] = ()
    reduced_form: ReducedForm | None = None

    @property
    def of_stages(self) -> list[Components]:
        """The components of all its regressions on the instruments."""
        form = self.reduced_form
        reduced = [form.of_residual, form.of_sum, form.of_term] if form else []
        return [*(each.components for each in self.first_stages), *reduced]

    def with_stages(self, components: Sequence[Components]) -> Fitted:
        """The same, with other components in the places of those."""
        pairs, form = zip(self.first_stages, components, strict=False), self.reduced_form
        if form:
            *_, of_residual, of_sum, of_term = components
            form = ReducedForm(of_residual, of_term, of_sum, form.scale)
        stages = tuple(replace(stage, components=each) for stage, each in pairs)
        return replace(self, first_stages=stages, reduced_form=form)


@dataclass(frozen=True, eq=False)
class Usual:
    """The kind of standard error that the user would have without us."""

    errors: str  # "iid", "robust", "cluster", or a library's own word for any other kind
    clusters: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Reported(Usual):
    """The standard errors of the fitted model that the user gave."""

    library: str
    covariance: Array  # of the wanted coefficients
    dof: float  # of its intervals; infinite if they are normal


@dataclass(frozen=True, eq=False)
class Joint:
    """All the wanted coefficients of one outcome. Any combination of them follows from it."""

    fitted: Mapping[FitName, Fitted]
    designs: Sequence[Design]
    differences: Array | None  # each cluster's difference in its arms' means
    baseline: Baseline
    alternatives: Mapping[FitName, Alternative]  # each with this outcome's estimate
    reported: Reported | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that is known of one effect on one outcome."""

    formula: Formula
    description: Description
    options: Options
    typed: Mapping[str, str]  # the options that were given, as a spec writes them
    design: Design
    fitted: Mapping[FitName, Fitted]
    joint: Joint
    refusals: Mapping[FitName, Refusal]  # why a fit has no estimate
    spans_clusters: bool  # whether the controls hold the clusters' effects anyway
    no_bootstrap: str  # why TSCB has no meaning here, if it has none
    findings: Findings = Findings()
    effect: Effect = Effect("", (1.0,))
    # For each fit, its analysis by a second clustering that was named or that the data suggest.
    second: Mapping[FitName, Analysis] = field(default_factory=dict)
    _draws: dict[tuple[FitName, float], Array] = field(default_factory=dict, repr=False)
    _memos: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def has_bootstrap(self) -> bool:
        return self.options.reps > 0 and not self.no_bootstrap

    @property
    def keeps_rows(self) -> bool:
        return self.has_bootstrap and self.options.resample == "rows"

    @property
    def coefficient(self) -> Coefficient | None:
        """The effect's coefficient; None for a combination."""
        place, known = self.effect.place, self.description.coefficients
        return known[place] if known and place is not None else None

    @property
    def lone_parts(self) -> list[str]:
        """The names of a combination's coefficients that one cluster alone gives."""
        if self.effect.place is not None or not self.description.has_clusters:
            return []
        coefficients = self.description.coefficients
        parts = zip(coefficients, self.joint.designs, self.effect.weights, strict=True)
        return [each.name for each, design, by in parts if by and design.fewest_with_arm == 1]

    def of_effect(self, effect: Effect) -> Analysis:
        """The same regression's analysis of another combination of its coefficients."""
        weights = np.array([effect.weights])
        fitted = self.joint.fitted
        description = self.description
        if effect.weights != (1,):
            fitted = {
                key: replace(x, components=x.components.combined(weights))
                for key, x in fitted.items()
            }
        if effect.place is None:
            description = replace(description, title=effect.name, contrast=None)
        else:
            own = description.coefficients[effect.place]
            description = replace(description, title=own.title, contrast=own.contrast)
        return replace(
            self,
            description=description,
            design=most_fragile(
                [self.joint.designs[each] for each in np.flatnonzero(weights).tolist()]
            ),
            fitted=fitted,
            effect=effect,
            second={name: each.of_effect(effect) for name, each in self.second.items()},
            _draws={},
            _memos={},
        )

    def fit(self, name: FitName) -> Fitted:
        if name in self.fitted:
            return self.fitted[name]
        if name in self.refusals:
            raise WordError(*self.refusals[name])
        raise OptionError(
            "With two-way clustering, trends, or very many fixed effects, only the formula's own "
            "estimator is fitted. Write the other one's formula, "
            f"{'with' if name == 'within' else 'without'} `| {self.description.cluster}`."
        )

    def formula_with(self, fixed_effects: bool) -> Formula:
        """The formula with the clusters' effects after |, or without them."""
        formula, description = self.formula, self.description
        if fixed_effects == description.fixed_effects:
            return formula
        if fixed_effects:
            return replace(formula, factors=(description.cluster_spelling, *formula.factors))
        others = tuple(each for each in formula.factors if each != description.cluster_factor)
        return replace(formula, factors=others)

    def known_draws(self, name: FitName, q: float) -> Array | None:
        if not self.has_bootstrap or self.fit(name).components.paper is None:
            return np.empty(0)
        return self._draws.get((name, q))

    def draws(self, name: FitName, q: float) -> Array:
        """The bootstrap's draws, NaN where one is undefined."""
        if (known := self.known_draws(name, q)) is not None:
            return known
        batches, shown = [], self.options.progress
        with progress_bar("TSCB", self.options.reps, shown=shown, at_once=self.keeps_rows) as bar:
            for batch in self.batches(name, q):
                batches.append(batch)
                bar.update(len(batch))
        return self.remember(name, q, batches)

    def batches(self, name: FitName, q: float) -> Iterator[Array]:
        paper = self.fit(name).components.paper
        assert paper is not None
        with one_blas_thread():
            yield from paper.draws(q=q, reps=self.options.reps, seed=self.options.seed)

    def remember(self, name: FitName, q: float, batches: Sequence[Array]) -> Array:
        draws = self._draws[name, q] = np.concatenate(batches)
        for key in list(self._draws)[:-_KEPT_BOOTSTRAPS]:
            self._draws.pop(key, None)
        return draws

    def memo(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """What `compute` gives, kept for a display that needs it at every q."""
        return remembered(self._memos, key, compute, _KEPT_MEMOS)

    def __getstate__(self) -> dict[str, object]:
        """All but the latest draws can be made again."""
        return vars(self) | {"_draws": dict(list(self._draws.items())[-1:]), "_memos": {}}


def remembered(
    store: dict[Hashable, Any], key: Hashable, compute: Callable[[], Kept], most: int
) -> Kept:
    """The store keeps the values that were used last. A panel's thread may use it meanwhile."""
    value = store.pop(key, store)
    store[key] = value = compute() if value is store else value
    for old in list(store)[:-most]:
        store.pop(old, None)
    return value
