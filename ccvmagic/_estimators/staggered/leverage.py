"""What either estimator takes out of its own scores: its counts, and its CR2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Array, generator, totals_by, transposed
from ..._core.rows.interface import Block, Stored, Value, sums, weighted
from ..._core.variance.components import Components
from ..._core.variance.corrections import Counts
from ..._core.variance.cr2 import CR2
from ..._core.variance.scaled_scores import ScaledScores, ScoreMoments
from ..._design.study import Study
from .adoption import Panel
from .method import Method

# The most values that the exact moments may keep.
_MOST_KEPT = 2e7
# Unasked, they are computed where they keep so few values, or may raise a variance by this share.
_CHEAP, _MATERIAL = 1e6, 0.01
# A panel with over so many cells for each row is too sparse to take its errors as random walks.
_MOST_EMPTY = 10
# The stand-in takes as many draws as make so many values, within these bounds.
_DRAWN_VALUES, _DRAWS, _STREAM = 2e7, (32, 256), 8


@dataclass
class PanelLeverage:
    study: Study
    panel: Panel
    method: Method
    used_up: float
    wants_cr2: bool

    def __post_init__(self) -> None:
        design, self._clusters = self.study.designs[0], self.study.layout.clusters
        # As for nested fixed effects, the clustered factor counts none of the parameters.
        self.counts = Counts(
            design.rows, design.clusters, design.units, self.method.parameters, 1, 1
        )
        self.stata, self._width = self.counts, self.method.fitted_width(self._clusters)
        self._kept = (self._width or np.inf) * design.clusters * len(self.method.levers)
        self.cr2_too_costly = self._kept > _MOST_KEPT or not self.method.is_affordable(
            self._width or 0
        )

    def cr2(self, of_outcomes: Sequence[Components]) -> list[CR2] | None:
        # The clusters' leverages sum to no more than the number of parameters.
        largest = of_outcomes[0].information.max() * (self._width or np.inf)
        if not self.wants_cr2 and self._kept > _CHEAP and largest < _MATERIAL:
            return None
        moments = self._simulated() if self.cr2_too_costly else self._exact()
        moments = replace(moments, of_walks=self._of_walks())
        every = np.eye(len(self.method.levers))
        return [ScaledScores.of(moments, each.scores, every) for each in of_outcomes]

    def stages(self) -> None:
        return None

    def regrouped(self, study: Study) -> PanelLeverage:
        return PanelLeverage(study, self.panel, self.method, self.used_up, self.wants_cr2)

    def _exact(self) -> ScoreMoments:
        levers = [Stored(each) for each in self.method.levers]
        (of_levers,) = self.panel.rows.products(
            self._clusters, lambda block: [each(block) for each in levers], (2,)
        )
        part = self.method.fitted_part(self._clusters)
        return ScoreMoments.exact(of_levers, part.loadings, part.shared, part.gram)

    def _of_walks(self) -> Array | None:
        """The covariance of each cluster's a'Y, if each unit's errors are a random walk."""
        panel, (count, rows) = self.panel, self.method.levers.shape
        units, clock = panel.units.groups, panel.calendar.clock
        cluster_of = panel.rows.nesting(units, self._clusters)[1]
        if cluster_of is None or units.size * len(clock) > _MOST_EMPTY * rows:
            return None
        cells = units.codes.astype(np.intp) * len(clock) + panel.period
        levers = totals_by(
            self.method.levers.T * panel.weights[:, None], cells, units.size * len(clock)
        )
        # A unit's levers sum to 0, so those up to a step are minus those that the step reaches.
        reached = levers.reshape(units.size, -1, count).cumsum(axis=1)[:, :-1]
        products = transposed(reached) * np.diff(clock) @ reached
        return totals_by(products, cluster_of, self._clusters.size)

    def _simulated(self) -> ScoreMoments:
        """The moments in some outcomes of pure noise. Their ratio is what counts, and is steady."""
        count, draws = (
            len(self.method.levers),
            int(np.clip(_DRAWN_VALUES / self.method.levers.size, *_DRAWS)),
        )
        moments = np.zeros((2, self._clusters.size, count, count))
        for draw in range(draws):
            scores = self._of_noise(generator(0, _STREAM, draw))
            moments += scores[..., None] * scores[..., None, :] / draws
        return ScoreMoments(*moments)

    def _of_noise(self, random: np.random.Generator) -> Array:
        """Each cluster's a'Y, and its scores, for one such outcome: (2, G, effects)."""
        noise, levers = (
            Stored(random.standard_normal(self.panel.rows.length)),
            list(self.method.levers),
        )
        fit = self.method.linearized([noise])

        def terms(block: Block) -> list[Value]:
            outcome = weighted(block, noise(block))
            return [*(outcome * block.read(each) for each in levers), *fit.scores(block)]

        return transposed(
            sums(self.panel.rows, [self._clusters], terms).reshape(2, len(levers), -1)
        )
