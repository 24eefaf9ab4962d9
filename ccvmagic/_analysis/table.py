"""A table of effects at one setting of q, p, fixed effects and correction. It reads no rows."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.variance.joint import band_tail, holm
from .._core.variance.variances import covariances
from .._frames.description import Effect, Period
from .._messages.errors import ClusterSEError, listed
from .._spec.formula import Formula
from .._spec.scanner import column_name
from .advice.choosing import Advice, Advised, advise, table_advice
from .analysis import Analysis
from .view import Siblings, View


@dataclass(frozen=True, eq=False)
class TableView:
    """The views of some effects and outcomes, at the same settings."""

    views: tuple[View, ...]
    chosen: int = 0  # the view that a panel shows in full
    pending: bool = False  # whether that view's bootstrap is still awaited
    is_single: bool = False  # whether its one view is a result, and no table was asked for

    @classmethod
    def of(cls, analyses: Sequence[Analysis]) -> TableView:
        if not analyses[0].description.is_table:
            return cls.single(View.of(analyses[0]))
        # With population_clusters, the outcome with the fewest clusters gives the smallest q.
        views = sorted(map(View.of, analyses), key=lambda each: each.q)
        first = replace(views[0], siblings=Siblings(tuple(analyses)))
        return cls(tuple(map(first.beside, analyses)))

    @classmethod
    def single(cls, view: View) -> TableView:
        return cls((view,), is_single=True)

    def at(
        self, fixed_effects: bool | None = None, *, chosen: int | None = None, **given: Any
    ) -> TableView:
        views = [each.at(fixed_effects, **given) for each in self.views]
        q = min(each.q for each in views)
        views = [x if x.is_by_stratum else replace(x, q=q) for x in views]
        table = replace(self, views=tuple(views), pending=False)
        return table if chosen is None else replace(table, chosen=chosen)

    def moved(self, q: float, *, pending: bool) -> TableView:
        """The table at the q where the slider puts it."""
        views = tuple(replace(each, q=q, q_given=True) for each in self.views)
        return replace(self, views=views, pending=pending)

    def only(self, views: Iterable[View]) -> TableView:
        return TableView(tuple(views))

    @cached_property
    def view(self) -> View:
        """The chosen one."""
        view = self.views[self.chosen]
        return replace(view, pending=True) if self.pending else view

    @property
    def key(self) -> Hashable:
        """Which views it has."""
        return tuple((outcome_of(each), each.effect) for each in self.views)

    @property
    def formula(self) -> Formula:
        outcomes = dict.fromkeys(each.analysis.formula.outcome for each in self.views)
        formula = self.view.analysis.formula_with(self.view.fixed_effects)
        return replace(formula, outcomes=tuple(outcomes))

    @property
    def is_narrowed(self) -> bool:
        """Whether it lacks effects that the call asked for, or has others."""
        return self.effects != [each.name for each in self.view.description.effects]

    @cached_property
    def effects(self) -> list[str]:
        return list(dict.fromkeys(each.effect.name for each in self.views))

    @cached_property
    def by_outcome(self) -> dict[str, TableView]:
        views: dict[str, list[View]] = {}
        for view in self.views:
            views.setdefault(outcome_of(view), []).append(view)
        return {name: self if len(views) == 1 else self.only(each) for name, each in views.items()}

    @cached_property
    def answers(self) -> list[Advised]:
        return [advise(each).answer for each in self.views]

    @cached_property
    def lead(self) -> View:
        """The view that speaks for the table's method: the first that has a standard error."""
        return next((each for each in self.views if advise(each).is_trusted), self.view)

    @cached_property
    def advice(self) -> Advice:
        """The advice for the whole table. Its numbers are those of just one view."""
        clusterings = {each.cluster for each in self.answers if not np.isnan(each.std_error)}
        advice = table_advice(self.lead)
        trusted = [each for each in map(advise, self.views) if each.is_trusted]
        is_mixed = advice.rival is not None and len(clusterings) > 1
        each_borrows = tuple(each.source.borrowed != 1 for each in trusted)
        return replace(advice, is_mixed=is_mixed, each_borrows=each_borrows)

    @cached_property
    def p_holm(self) -> Array:
        return holm(np.array([each.p_value for each in self.answers]))

    @cached_property
    def bands(self) -> Array:
        """(views, 2). The band is simultaneous over each outcome's effects."""
        if len(self.by_outcome) > 1:
            parts = self.by_outcome.values()
            by_view = {
                x: band for each in parts for x, band in zip(each.views, each.bands, strict=True)
            }
            return np.array([by_view[each] for each in self.views])
        bands = np.full((len(self.views), 2), np.nan)
        known = np.flatnonzero([advise(each).is_trusted for each in self.views])
        if len(known):
            covariance = self.covariance()[np.ix_(known, known)]
            misses = band_tail(covariance, self.view.confidence, self.view.options.seed)
        for place in known:
            advice = advise(view := self.views[place])
            critical = advice.source.critical_value(advice.method, misses)
            half_width = critical * advice.answer.std_error
            bands[place] = view.estimate - half_width, view.estimate + half_width
        return bands

    @cached_property
    def periods(self) -> list[Period] | None:
        """Each view's place in time, if all are columns of one term with an ordered factor."""
        own = [each.analysis.coefficient for each in self.views]
        if len({each and each.term for each in own}) > 1:
            return None
        periods = [each.period for each in own if each and each.period]
        return periods if len(periods) == len(own) else None

    @property
    def is_event_study(self) -> bool:
        return self.periods is not None and self.periods[0].is_time and len(self.effects) > 1

    def side(self, sign: int) -> TableView:
        """The periods after the reference, or with a negative sign those before it. It may be
        empty.
        """
        pairs = zip(self.views, self.periods or (), strict=True)
        return self.only(view for view, x in pairs if sign * (x.time - x.reference) > 0)

    def around_the_event(self, sign: int) -> TableView:
        """One side, less any period whose event time puts it on the other side of the event."""
        side = self.side(sign)
        pairs = zip(side.views, side.periods or (), strict=True)
        kept = (view for view, x in pairs if not x.is_relative or (x.time >= 0) == (sign > 0))
        return self.only(kept)

    def one_outcome(self, wanted: str) -> TableView:
        if len(names := list(self.by_outcome)) > 1:
            raise ClusterSEError(
                f"{wanted} is for the effects on one outcome, and this table has {listed(names)}. "
                f"Choose one first, as in results[{names[0]!r}]."
            )
        return self

    # What follows is for one outcome.

    @cached_property
    def weights(self) -> Array:
        """Each view's effect, as a combination of the regression's coefficients."""
        return np.array([each.effect.weights for each in self.views])

    def covariance(self) -> Array:
        """The recommended one. Each effect has the variance of its own answer."""
        advice = advise(self.lead)
        shape = self.covariance_of(advice.source, advice.method)
        errors = np.array([each.std_error for each in self.answers])
        with np.errstate(divide="ignore", invalid="ignore"):
            scale = errors / np.sqrt(np.diag(shape))
        return np.asarray(shape * np.outer(scale, scale))

    def covariance_of(self, source: View, method: str) -> Array:
        """A method's, at the setting of `source`."""
        components, setting = (
            source.joint_fit.components.combined(self.weights),
            source.joint_fit.setting,
        )
        every = covariances(components, setting, q=source.q, p=source.p, ssc=source.ssc)
        return every.value[method]

    def combined(self, name: str, weights: Array) -> View:
        """The view for a combination of the regression's coefficients."""
        effect = Effect(name, tuple(weights.tolist()))
        same = (each for each in self.views if each.effect.weights == effect.weights)
        return next(same, None) or self.view.beside(self.view.analysis.of_effect(effect))

    def mean(self) -> View:
        name = f"the mean of {', '.join(self.effects)}"
        if self.periods and len(self.periods) > 1 and self._has_no_gaps():
            in_order = sorted(zip((each.time for each in self.periods), self.effects, strict=True))
            name = f"the mean of {in_order[0][1]} to {in_order[-1][1]}"
        return replace(self.combined(name, self.weights.mean(axis=0)), pending=False)

    def _has_no_gaps(self) -> bool:
        """Whether it has every period of its term that lies between its first and its last."""
        times = {each.time for each in self.periods or ()}
        own = self.view.analysis.coefficient
        assert own is not None
        assert own.period is not None
        return all(x in times for x in own.period.times if min(times) < x < max(times))


def outcome_of(view: View) -> str:
    """The name of a view's outcome, without backticks."""
    return column_name(text := view.analysis.formula.outcome) or text
