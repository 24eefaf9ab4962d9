"""Which columns the design hands out together, and which fixed traits multiply them.

Each cluster's plane needs them all. Otherwise it would take one term's effect for another's, or
for noise.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..._core.problem import Units
from ..._core.rows.interface import Block, Column, Dummy, Groups, Value
from ..._core.rows.totals import named_sums
from ..._spec.terms import Term, Variable
from ..units import squares_within
from ..values.times import is_named_as_time
from .instruments import summary_column
from .layout import Parts, column, product_of, term_of
from .regressors import Regressors
from .terms import columns_of
from .variables import Categories, Numbers, Variables

# That two 0/1 columns never meet is evidence of arms once chance would have them meet this often.
_FEWEST_MEETINGS = 5


def with_assigned(
    regressors: Regressors, variables: Variables, units: Units | None
) -> tuple[Regressors, Units | None]:
    """The regressors with their assigned terms, and the units, marked if they are no panel."""
    terms, read = variables.terms, variables.read
    if terms.instruments:
        return regressors, units

    @cache
    def is_constant_in(groups: Groups, variable: Variable) -> bool:
        values = summary_column(variable, set(read[variable].column_levels), read)[1]
        return not squares_within(variables.rows, groups, [values]).any()

    def is_time(variable: Variable) -> bool:
        """Whether it is the same for all of a cluster's units in a period."""
        periods = units.periods if units and units.is_panel else None
        return periods is not None and is_constant_in(periods, variable)

    def treatment_of(term: Term) -> Variable:
        candidates = terms.by_precedence(term)
        return next((x for x in candidates if len(term) == 1 or not is_time(x)), candidates[0])

    treatments = {treatment_of(term) for term in terms.effects}
    every = [regressors.effect, *regressors.controls.values()]
    moving = {x for parts in every for x in term_of(parts) if moves(x, treatments, variables)}
    handed_out = [parts for parts in every if not moving.isdisjoint(term_of(parts))]
    rest = [parts for parts in every if parts not in handed_out]
    arms = _typed_out_arms(regressors.effect, rest, variables, units)
    handed_out += [parts for parts in arms if not is_time(parts[0][0])]
    if len(handed_out) == 1:
        return regressors, units

    # In w*older by class, the product varies within a class, and yet nothing changes over time.
    others = {x for parts in handed_out for x in term_of(parts)} - moving
    dated = any(map(is_when, others)) or columns_of(others) & columns_of(terms.factor_variables)
    if units and units.periods and others and not dated:
        units = replace(units, is_panel=not all(is_constant_in(units.groups, x) for x in moving))
    assigned = {
        parts: tuple(x for x in parts if len(parts) > 1 and not (x[0] in moving or is_time(x[0])))
        for parts in handed_out
    }
    kind = "arms" if regressors.kind == "binary" else regressors.kind
    return replace(regressors, kind=kind, assigned=assigned), units


def control_group(
    variables: Variables, regressors: Regressors
) -> tuple[Column | None, tuple[tuple[str, str], ...]]:
    """1 for the rows with no treatment, and each variable's level there. A dose has none."""
    terms, read = variables.terms, variables.read
    alone = [term[0] for term in terms.instruments or terms.effects if len(term) == 1]
    arms = [x[0][0] for x in regressors.assigned if len(x) == 1 and regressors.kind == "arms"]
    # In post:treat, the control group is that of treat.
    factors = terms.by_precedence(terms.assigned[0])
    factors.sort(key=lambda each: each.coding == "all" or is_when(each))
    untreated: list[Column] = []
    conditions = []
    for variable in dict.fromkeys([*alone, *arms] if alone else factors[:1]):
        if isinstance(reading := read[variable], Categories) and not terms.instruments:
            untreated.append(Dummy(reading.groups, reading.order[0]))
            conditions.append((variable.name, reading.name(reading.order[0])))
        elif isinstance(reading, Numbers) and reading.summary.binary:
            own = regressors.wanted.get(((variable, 0),))
            untreated.append(partial(_is_zero, reading.column(0, alone=False)))
            conditions.append((variable.name, own.contrast[1] if own and own.contrast else "0"))
    return product_of(untreated) if untreated else None, tuple(conditions)


def is_when(variable: Variable) -> bool:
    """Whether it is named like a period, or like the time after an event."""
    return any(is_named_as_time(x) or re.match("post|after", x, re.I) for x in variable.made_from)


def _is_zero(values: Column, block: Block) -> Value:
    return 1 - values(block)


def moves(variable: Variable, treatments: Iterable[Variable], variables: Variables) -> bool:
    """Whether it is made from a treatment, as a square or a lag is."""
    for each in treatments:
        is_column = moves_its_column(each, variables)
        if variable == each or is_column and each.made_from <= variable.made_from:
            return True
        # Any factor of a ready-made product may be the one that was assigned.
        if each.is_ready_made and each.made_from & variable.made_from:
            return True
    return False


def moves_its_column(treatment: Variable, variables: Variables) -> bool:
    """A dose may be written as I(dose) or log(dose). But `educ` does not move with I(educ > 12)."""
    reading = variables.read[treatment]
    is_dose = isinstance(reading, Numbers) and not reading.summary.binary
    return treatment.column is not None or is_dose and len(treatment.made_from) == 1


def _typed_out_arms(
    effect: Parts, controls: list[Parts], variables: Variables, units: Units | None
) -> list[Parts]:
    """The 0/1 controls that exclude a 0/1 treatment and each other, and vary within clusters."""
    read, rows = variables.read, variables.rows

    def is_indicator(parts: Parts) -> bool:
        if isinstance(reading := read[parts[0][0]], Categories):
            return len(parts) == 1 and reading.groups.size == 2
        return len(parts) == 1 and reading.summary.binary

    candidates = [parts for parts in controls if is_indicator(parts)]
    if not candidates or not is_indicator(effect):
        return []

    def meetings(block: Block) -> Iterator[tuple[str, Value]]:
        treated, *values = (block.keep(column(each, read)(block)) for each in (effect, *candidates))
        yield from (("rows", 1.0), ("treated", treated))
        for value in values:
            yield from (("ones", value), ("both", treated * value))

    totals = named_sums(rows, variables.clusters, meetings)
    rows_in_a_unit = totals["rows"].sum() / units.groups.size if units else 1
    expected = totals.each("ones") @ (totals["treated"] / totals["rows"]) / rows_in_a_unit
    never_meet = totals.each("both").sum(axis=1) == 0
    excluding = np.flatnonzero(never_meet & (expected >= _FEWEST_MEETINGS))
    candidates = [candidates[each] for each in excluding]
    if len(candidates) < 2:
        return candidates
    columns = [column(each, read) for each in candidates]
    ((among,),) = rows.products(None, lambda block: [each(block) for each in columns], (0,))
    kept: list[int] = []
    for place in range(len(candidates)):
        kept += [] if among[place, kept].any() else [place]
    return [candidates[each] for each in kept]
