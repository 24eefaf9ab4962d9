"""What a marginal effect compares: the same rows, with some of their columns set otherwise.

A slope is the difference over a tiny step, so every effect is a weighted sum of such settings.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from ..._core.rows.interface import Block, Column, Combination, Dummy, Product, Stored, Value
from ..._frames.backends.interface import Values
from ..._frames.columns.assigned import is_when, moves, moves_its_column
from ..._frames.columns.fixed_effects import lone_factors
from ..._frames.columns.layout import Parts, term_of
from ..._frames.columns.variables import Categories, Numbers
from ..._frames.sample import Sample
from ..._frames.values.converting import Converter
from ..._frames.values.evaluating import Evaluator
from ..._frames.values.rewriting import NotFollowed, Rewriter
from ..._messages.errors import OptionError, listed
from ..._spec.expression import Node
from ..._spec.terms import Variable
from .regressors import Regressors

# The step of a slope, as a share of the variable's range. Each of two slopes takes its root.
_STEP = 1e-6

# New values for some variables' columns. Each is computed only if it is asked for.
_Changes = Mapping[tuple[Variable, int], Callable[[], Column]]


@dataclass(frozen=True)
class Setting:
    multiple: float  # of the outcome's mean under it
    changes: Mapping[int, Column]  # what is added to some of the model's columns, by their places


class Contrasts:
    """Making one checks that the wanted effects have a meaning, and reads no rows."""

    def __init__(self, sample: Sample, regressors: Regressors) -> None:
        self._variables, self._columns = sample.source.variables, regressors.columns
        self._dropped, self._read = regressors.projection.dropped, self._variables.read
        wanted, assigned = sample.source.regressors.wanted, sample.source.regressors.assigned
        # The planes need the other arms too, and a treatment's square.
        places = {each.parts: place for place, each in enumerate(self._columns)}
        others = (x for x, traits in assigned.items() if not traits and x not in wanted)
        self._others = [x for x in others if x in places and places[x] not in self._dropped]
        self.terms = [*wanted, *self._others]
        self._ways = {x: self._ways_of(x) for x in wanted if self._goes_by_variables(x)}
        self.has_interaction = any(len(each) > 1 for each in self._ways)
        for effect in sample.description.effects:
            used = (parts for parts, by in zip(wanted, effect.weights, strict=True) if by)
            if len({len(each) for each in used if each in self._ways}) > 1:
                raise OptionError(
                    "An average effect already goes through its interactions, so "
                    f"{effect.name} would count them twice. For the effect in a subgroup, use "
                    "`subset`.",
                    "effect",
                )

    def settings(self, parts: Parts) -> list[Setting]:
        if parts not in self._ways:
            return self._alone(parts)
        settings = []
        for ways in product(*self._ways[parts]):
            values = {key: make() for _, changes in ways for key, make in changes.items()}
            columns = enumerate(each.parts for each in self._columns)
            changes = {
                place: self._change(own, Product([values.get(x) or self._real(x) for x in own]))
                for place, own in columns
                if not values.keys().isdisjoint(own)
            }
            settings.append(Setting(math.prod(multiple for multiple, _ in ways), changes))
        return settings

    def _goes_by_variables(self, parts: Parts) -> bool:
        """If not, the product is itself the treatment, as in a difference in differences."""
        term = set(term_of(parts))
        if len(term) == 1:
            return True
        has_main_effect = any(set(x) < term for x in self._variables.terms.regressors)
        return has_main_effect and not any(x.coding == "all" or is_when(x) for x in term)

    def _alone(self, parts: Parts) -> list[Setting]:
        """The effect of that column, with no other term following it."""
        own = next(place for place, each in enumerate(self._columns) if each.parts == parts)
        if not all(self._is_switch(each) for each in term_of(parts)):
            step = _STEP * math.prod(self._range(each) for each in term_of(parts))
            return [Setting(0.5 / x, {own: _constant(x)}) for x in (step, -step)]
        alike = {
            n: x.parts for n, x in enumerate(self._columns) if term_of(x.parts) == term_of(parts)
        }
        off = {place: self._change(each, _constant(0)) for place, each in alike.items()}
        return [Setting(1, off | {own: self._change(parts, _constant(1))}), Setting(-1, off)]

    def _ways_of(self, parts: Parts) -> list[list[tuple[float, _Changes]]]:
        """For each variable of the term, its two settings with their multiples."""
        slopes = sum(not self._is_switch(each) for each in term_of(parts))
        ways = [self._settings_of(x, level, _STEP ** (1 / max(slopes, 1))) for x, level in parts]
        changed = [{variable for variable, _ in each[0][1]} for each in ways]
        if sum(map(len, changed)) > len(set().union(*changed)):
            raise _refusal(parts[0][0], "a term is made from two variables of the interaction")
        for place in self._dropped:
            own = self._columns[place]
            if len(own.parts) > 1 and any(each & set(term_of(own.parts)) for each in changed):
                raise _refusal(parts[0][0], f"the data do not determine the term {own.name}")
        return ways

    def _settings_of(
        self, variable: Variable, level: int, share: float
    ) -> list[tuple[float, _Changes]]:
        reading, rewriter = self._read[variable], self._rewriter(variable)
        if isinstance(reading, Numbers) and len(reading.sources) > 1:
            raise _refusal(variable, "it has several columns. Write its powers out, with I()")
        others = self._following(variable, rewriter)
        if isinstance(reading, Categories):
            levels = range(reading.groups.size)
            return [
                (sign, {(variable, x): partial(_constant, x == own) for x in levels})
                for sign, own in ((1, level), (-1, reading.order[0]))
            ]
        ways: list[tuple[float, _Changes]] = []
        if reading.summary.binary:
            for sign, value in ((1, 1), (-1, 0)):
                trees = self._rewritten(variable, others, partial(rewriter.replaced, value=value))
                changes = {(x, 0): partial(self._evaluated, x, y) for x, y in trees.items()}
                ways.append((sign, {**changes, (variable, 0): partial(_constant, value)}))
            return ways
        slopes = self._rewritten(variable, others, rewriter.derivative)
        for step in (share * self._range(variable), -share * self._range(variable)):
            moved = {
                (x, 0): partial(self._moved, x, slopes.get(x), step) for x in (variable, *others)
            }
            ways.append((0.5 / step, moved))
        return ways

    def _rewriter(self, variable: Variable) -> Rewriter:
        scope, tree = self._variables.scope, variable.expression.tree
        is_moved = moves_its_column(variable, self._variables)

        def is_own_column(node: Node) -> bool:
            return scope.is_column(node) and scope.names.actual(node.name) in variable.made_from

        def is_part(node: Node) -> bool:
            return node == tree if variable.column is None else is_own_column(node)

        return Rewriter(is_part, lambda node: is_moved and is_own_column(node))

    def _following(self, variable: Variable, rewriter: Rewriter) -> list[Variable]:
        """The other variables that are made from it."""
        variables, terms = self._variables, self._variables.terms

        def follows(each: Variable) -> bool:
            return moves(each, [variable], variables) or rewriter.holds_part(each.expression.tree)

        fixed = [*terms.factor_variables, *lone_factors(terms, self._read)]
        fixed += [slope for _, slope in terms.trends]
        if names := [each.text for each in fixed if follows(each)]:
            raise _refusal(variable, f"the fixed effects of {listed(names)} are made from it")
        others = [each for each in self._read if each != variable and follows(each)]
        for each in others:
            is_plain = isinstance(own := self._read[each], Numbers) and len(own.sources) == 1
            if not is_plain or each.is_ready_made:
                raise _unfollowed(variable, each)
        if others and not self._is_as_stored(variable):
            raise _unfollowed(variable, others[0])
        return others

    def _is_as_stored(self, variable: Variable) -> bool:
        """Whether an expression sees the regression's own numbers, and not labels or codes."""
        values = self._values(variable, variable.expression.tree)
        if isinstance(self._read[variable], Categories) or not values.is_number:
            return False
        gap = self._change(((variable, 0),), Stored(self._variables.backend.source(values)))
        return not self._variables.rows.products(None, lambda block: [gap(block)], (0,)).item()

    def _values(self, variable: Variable, tree: Node) -> Values:
        converter = Converter(self._variables.backend)
        expression = replace(variable.expression, tree=tree)
        return Evaluator(expression, converter, self._variables.scope).values()

    def _rewritten(
        self, variable: Variable, others: Sequence[Variable], rewrite: Callable[[Node], Node]
    ) -> dict[Variable, Node]:
        trees = {}
        for each in others:
            try:
                trees[each] = rewrite(each.expression.tree)
            except NotFollowed:
                raise _unfollowed(variable, each) from None
        return trees

    def _evaluated(self, variable: Variable, tree: Node) -> Column:
        backend, values = self._variables.backend, self._values(variable, tree)
        summary = backend.summary(values)
        if backend.count(backend.is_missing(values)) or math.isinf(summary.high - summary.low):
            raise OptionError(
                f"There is no average effect, since {variable.text} or its slope is undefined for "
                "some observations. Leave those out with `subset`, or leave `margins` out.",
                "margins",
            )
        return Stored(backend.source(values))

    def _moved(self, variable: Variable, slope: Node | None, step: float) -> Column:
        change = _constant(1) if slope is None else self._evaluated(variable, slope)
        return Combination([(1.0, self._real((variable, 0))), (step, change)])

    def _real(self, part: tuple[Variable, int]) -> Column:
        variable, which = part
        if isinstance(reading := self._read[variable], Categories):
            return Dummy(reading.groups, which)
        return reading.column(which, alone=False)

    def _change(self, parts: Parts, new: Column) -> Column:
        return Combination([(1.0, new), (-1.0, Product([self._real(each) for each in parts]))])

    def _is_switch(self, variable: Variable) -> bool:
        return isinstance(reading := self._read[variable], Categories) or reading.summary.binary

    def _range(self, variable: Variable) -> float:
        reading = self._read[variable]
        return (
            1.0 if isinstance(reading, Categories) else reading.summary.high - reading.summary.low
        )


def _constant(value: float) -> Column:
    def column(block: Block) -> Value:
        return float(value)

    return column


def _unfollowed(variable: Variable, other: Variable) -> OptionError:
    return _refusal(
        variable,
        f"we cannot follow it through {other.text}. Write that term as an interaction with :, or "
        "with arithmetic, np.log, np.exp and np.sqrt",
    )


def _refusal(variable: Variable, why: str) -> OptionError:
    return OptionError(
        f"There is no average effect of {variable.text}, since {why}. For the coefficient, leave "
        "`margins` out.",
        "margins",
    )
