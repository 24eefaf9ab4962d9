"""The least-squares fit of any column on some fixed effects and controls.

A row whose weight is 0 has no say in the fit, and is predicted by it.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array, generator
from ..problem import COLLINEAR
from ..rows.interface import Block, Column, Combination, Groups, Matrix, Rows, Value, sums, weighted
from ..rows.matrices import Mixture, times
from .absorb import EffectsSystem

# With less than this share of its squares left, a control is summed again, net of the earlier ones.
_BLURRED, _ROUNDS = 1e-6, 5
# A fit is exact when it leaves less of the raw squares than this, or than its solver's error.
_EXACT = 1e-20
# Of a control's mean square. More than this is no rounding error.
_UNPREDICTED = 1e-11
# Two factors, as a panel has, are quicker to solve from a full table of their pairs of levels.
_FEW_LEVELS, _MOST_CELLS = 40, 2.5e7
_PROBE_STREAM, _PROBE_TOLERANCE = 7, 1e-6


class Projection:
    def __init__(
        self,
        rows: Rows,
        factors: Sequence[Groups],
        controls: Sequence[Column] = (),
        rounding: Sequence[float] = (),
    ) -> None:
        """`rounding` has the share of each control's variance that storage may have blurred."""
        self._rows, self._factors = rows, sorted(factors, key=lambda each: -each.size)
        sizes, table = [each.size for each in self._factors], None
        if len(sizes) == 2 and sizes[1] <= _FEW_LEVELS and sizes[0] * sizes[1] <= _MOST_CELLS:
            (table,) = sums(rows, self._factors, _weight)
            self._weights = [table @ np.ones(sizes[1]), np.ones(sizes[0]) @ table]
        else:
            by_level = rows.together(*(partial(sums, rows, [x], _weight) for x in self._factors))
            self._weights = [each[0] for each in by_level]
        # A level with no weight has no totals either, so any weight gives it an effect of 0.
        filled = [np.where(each > 0, each, 1.0) for each in self._weights]
        self._system = EffectsSystem(rows, self._factors, filled, table)
        self.tolerance = max(_EXACT, 100 * self._system.error) if factors else _EXACT
        self._given, self._controls = controls, Mixture.of(self._net_of_effects(controls))
        # Each column of the basis, as multiples of the controls net of the effects.
        self.loadings = np.empty((0, 0))
        self.dropped: list[int] = []  # the controls that are collinear
        if controls:
            self._orthonormalise(controls, rounding or [0.0] * len(controls))

    @property
    def rank(self) -> int:
        empty = sum(int((each == 0).sum()) for each in self._weights)
        return self._system.rank - empty + len(self.loadings)

    def basis(self, block: Block) -> Sequence[Value]:
        """The controls, net of the effects and orthonormal."""
        return block.mix(self.loadings, self._controls(block)) if len(self.loadings) else []

    def residuals(self, columns: Sequence[Column]) -> Mixture:
        net = Mixture.of(self._net_of_effects(columns))
        return self._with_controls(net, -self._on_basis(self._rows, net))

    def balancing(self, columns: Sequence[Column], every: Rows) -> Mixture:
        """For each column, the fit whose totals in our rows are the column's totals in `every`.

        Those are its totals in each level, and of its product with each control.
        """
        effects = Mixture.of([Combination((), each) for each in self._effects(columns, every)])
        return self._with_controls(effects, self._on_basis(every, Mixture.of(_plain(columns))))

    def combinations(self, on_basis: Array, effects: Sequence[tuple[Groups, Array]]) -> Mixture:
        """Multiples of the basis, plus effects of the factors. Each has a row for each column."""
        of_effects = Mixture([], np.empty((len(on_basis), 0)), effects)
        return self._with_controls(of_effects, on_basis @ self.loadings)

    def is_unknown(self) -> Column | None:
        """1 in the rows whose fixed effects the fit does not determine; None if there are none."""
        empty = [(x, (y == 0) * 1.0) for x, y in zip(self._factors, self._weights, strict=True)]
        empty = [each for each in empty if each[1].any()]
        full_rank = sum(each.size - 1 for each in self._factors) + 1
        probe = None
        if self._system.is_iterative or self._system.rank < full_rank:
            # Effects that are drawn at random are predicted exactly where any effects would be.
            random = generator(0, _PROBE_STREAM)
            drawn = Combination((), [(x, random.random(x.size)) for x in self._factors])
            (probe,) = self._net_of_effects([drawn])
        if not (empty or probe):
            return None

        def unknown(block: Block) -> Value:
            signs = [block.look_up(*each) for each in empty]
            signs += [probe(block) ** 2] if probe else []
            return block.count(sum(signs[1:], signs[0]) > _PROBE_TOLERANCE**2)

        return unknown

    def is_unpredicted(self, controls: Sequence[int]) -> Matrix:
        """For some dropped controls: 1 in the rows where each is not collinear with the rest."""
        columns = [self._given[each] for each in controls]
        left, weight = self.residuals(columns), self._weights[0].sum()
        most = (_UNPREDICTED * self._squares(columns, self._rows) / weight).tolist()
        return lambda block: [
            block.count(x * x > y) for x, y in zip(left(block), most, strict=True)
        ]

    def _effects(self, columns: Sequence[Column], rows: Rows) -> list[list[tuple[Groups, Array]]]:
        """Each column's effects, from its totals in those rows."""
        if not (columns and self._factors):
            return [[] for _ in columns]

        def terms(block: Block) -> list[Value]:
            return [weighted(block, each(block)) for each in columns]

        totals = rows.together(*(partial(sums, rows, [each], terms) for each in self._factors))
        sizes = np.zeros(len(columns))
        if self._system.is_iterative:
            sizes = np.sqrt(self._squares(columns, rows))
        effects = self._system.solve(totals, sizes)
        return [list(zip(self._factors, each, strict=True)) for each in zip(*effects, strict=True)]

    def _net_of_effects(self, columns: Sequence[Column]) -> list[Combination]:
        pairs = zip(columns, self._effects(columns, self._rows), strict=True)
        return [Combination([(1.0, x)], [(y, -z) for y, z in effects]) for x, effects in pairs]

    def _on_basis(self, rows: Rows, columns: Mixture) -> Array:
        """Σ ω column × basis, as multiples of the controls: (columns, controls)."""
        if not len(self.loadings):
            return np.zeros((len(columns.loadings), 0))

        def sides(block: Block) -> tuple[list[Value], Sequence[Value]]:
            return [weighted(block, each) for each in columns(block)], self.basis(block)

        return np.asarray(rows.cross(None, sides)[0] @ self.loadings)

    def _with_controls(self, columns: Mixture, multiples: Array) -> Mixture:
        """The columns, plus those multiples of the controls net of the effects."""
        if not multiples.size:
            return columns
        controls, lookups = self._controls, dict(columns.lookups)
        for groups, lookup in controls.lookups:
            lookups[groups] = lookups.get(groups, 0) + multiples @ lookup
        loadings = np.hstack([columns.loadings, multiples @ controls.loadings])
        return Mixture([*columns.parts, *controls.parts], loadings, list(lookups.items()))

    @staticmethod
    def _squares(columns: Sequence[Column], rows: Rows) -> Array:
        def sides(block: Block) -> tuple[list[Value], list[Value]]:
            values = block.keep_all(each(block) for each in columns)
            return [weighted(block)], [times(each, each) for each in values]

        return np.asarray(rows.cross(None, sides)[0, 0])

    def _orthonormalise(self, controls: Sequence[Column], rounding: Sequence[float]) -> None:
        """Gram-Schmidt on cross-products. Those lose half of the digits, so it may take rounds."""
        count, floor = len(controls), self.tolerance * self._squares(controls, self._rows)
        self.loadings, kept = np.eye(count), list(range(count))
        for number in range(_ROUNDS):
            ((gram,),) = self._rows.products(None, self.basis, (1,))
            if not number:
                floor = np.maximum(floor, np.minimum(rounding, COLLINEAR) * np.diag(gram))
            sharp: list[int] = []
            net, blurred = np.eye(len(kept)), []
            for place, squares in enumerate(np.diag(gram)):
                along = net[sharp] @ gram[place]
                net[place] -= along @ net[sharp]
                left = squares - along @ along
                if left > max(_BLURRED * squares, floor[place]):
                    net[place] /= np.sqrt(left)
                    floor[place] /= left
                    sharp.append(place)
                elif _BLURRED * squares > floor[place] and number < _ROUNDS - 1:
                    blurred.append(place)
            places = sorted(sharp + blurred)
            self.loadings, floor = net[places] @ self.loadings, floor[places]
            kept = [kept[each] for each in places]
            if not blurred:
                break
        self.dropped = sorted(set(range(count)) - set(kept))


def _weight(block: Block) -> list[Value]:
    return [weighted(block)]


def _plain(columns: Sequence[Column]) -> list[Combination]:
    return [Combination([(1.0, each)]) for each in columns]
