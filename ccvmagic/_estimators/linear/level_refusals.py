"""Why some levels of a term have no coefficient, as in an event study that lacks a reference.

Each cause is checked against the rows before it is named.
"""

from collections.abc import Sequence

from ..._core.least_squares.regression import LeastSquares
from ..._core.rows.interface import Block, Column, Combination, Dummy, Groups, Value, sums
from ..._frames.columns.event_studies import as_reference, period_of
from ..._frames.columns.layout import Parts, column, column_name, term_of
from ..._frames.columns.terms import term_text
from ..._frames.columns.variables import Categories, Read
from ..._frames.description import Control
from ..._frames.sample import Sample
from ..._frames.units import squares_within
from ..._frames.values.times import is_named_as_time
from ..._messages.errors import listed, shown
from ..._spec.formula import factor_columns


def among_levels(sample: Sample, least_squares: LeastSquares, fixed: bool) -> str:
    """The refusal, if the lost column is one level of a term that has several; else empty."""
    source, description = sample.source, sample.description
    regressors, read = source.regressors, source.variables.read
    position, lost = least_squares.regressor, regressors.effect
    positions = least_squares.explaining(position)
    if positions is None and least_squares.unidentified:
        position = least_squares.unidentified[-1]
        lost = regressors.controls[description.controls[position]]
        positions = least_squares.tied_to(position)
    if positions is None:
        return ""
    every = [regressors.effect, *regressors.controls.values()]
    own = [each for each in every if term_of(each) == term_of(lost)]
    if len(own) < 2 or not as_reference([lost], own, read):
        return ""

    name, controls = shown(column_name(lost, read)), [description.controls[x] for x in positions]
    if factor := absorbing(sample, column(lost, read), fixed):
        gone = [x for x in own if absorbing(sample, column(x, read), fixed)]
        if len(gone) == len(own):
            return ""
        where = (factor_columns(factor) or [factor])[0] if factor.startswith("C(") else factor
        start = f"{name} is constant within each {where}, so the fixed effects absorb it."
        if len(lost) == 1 and not is_named_as_time(where):
            start += " If it marks the never treated, make it a reference level"
        else:
            start += " The treated and the untreated are not both observed there. Leave it out"
        return f"{start}: write `{as_reference(gone, own, read)}`."
    term = term_text(term_of(lost))
    others = [x for x in controls if x.term != term and not x.after_bar]
    if all(each.term != term for each in controls):
        return _by_itself(lost, own, others, read)
    start = f"The columns of {term} are collinear, so {name} has no coefficient."
    if description.lost_controls:
        return start
    tied = [lost, *(regressors.controls[each] for each in controls if each.term == term)]
    spare = [each for each in tied if each not in regressors.wanted] or tied
    respelled = as_reference([_earliest(spare, own, read)], own, read)
    return f"{start} {_why(sample, lost, own, others, respelled)}"


def _earliest(some: Sequence[Parts], own: Sequence[Parts], read: Read) -> Parts:
    """A further reference must lie before the treatment, or it would assume an effect away."""

    def place(parts: Parts) -> float:
        period = period_of(parts, own, read)
        return period.time if period else own.index(parts)

    return min(some, key=place)


def absorbing(sample: Sample, values: Column, fixed: bool) -> str:
    """The coarsest factor of fixed effects within whose levels the column does not vary."""
    for name, groups in sorted(_factors(sample, fixed).items(), key=lambda item: item[1].size):
        if not squares_within(sample.problem.rows, groups, [values]).any():
            return name
    return ""


def _factors(sample: Sample, fixed: bool) -> dict[str, Groups]:
    factors = {name: each.groups for name, each in sample.source.fixed_effects.effects.items()}
    if fixed and sample.description.cluster_factor:
        factors[sample.description.cluster_factor] = sample.problem.clusters
    return factors


def _by_itself(lost: Parts, own: Sequence[Parts], others: Sequence[Control], read: Read) -> str:
    """The rest of the regression determines this one level, whatever the other levels are."""
    terms = list(dict.fromkeys(each.term for each in others))
    cause = f"It is collinear with {listed(terms)}" if terms else "The fixed effects determine it"
    return (
        f"{shown(column_name(lost, read))} has no coefficient. {cause}. If nobody is left to "
        "compare with at that level, leave its observations out with `subset`. Or make it a "
        f"reference level, as in `{as_reference([lost], own, read)}`."
    )


def _why(
    sample: Sample,
    lost: Parts,
    own: Sequence[Parts],
    others: Sequence[Control],
    respelled: str,
) -> str:
    read = sample.source.variables.read
    variable, levels = next((x, y) for x, _ in lost if isinstance(y := read[x], Categories))
    if len(own) == levels.groups.size:
        return f"The term has no reference level. Name one, as in `{respelled}`."
    multiplier = tuple(part for part in lost if part[0] != variable)
    reference = Dummy(levels.groups, levels.order[0])
    if multiplier and not _varies_where(sample, column(multiplier, read), reference):
        return (
            f"The reference level is {levels.name(levels.order[0])}, and "
            f"{column_name(multiplier, read)} is the same in every observation there. Choose a "
            "reference period in which both the treated and the untreated are observed."
        )
    second = f"leave out one more level as a reference, as in `{respelled}`."
    if terms := list(dict.fromkeys(each.term for each in others)):
        is_trend = all(each.may_overlap for each in others)
        what = f"The trends {', '.join(terms)}" if is_trend else f"The controls {listed(terms)}"
        return f"{what} determine one combination of them. Remove those, or {second}"
    if _all_are_treated(sample, own, read):
        cause = f"Every {sample.description.cluster} is treated at some time"
        return f"{cause}, so there is no never-treated group. In that case, {second}"
    return f"With the fixed effects, they determine each other. To estimate the rest, {second}"


def _varies_where(sample: Sample, values: Column, is_chosen: Column) -> bool:
    def terms(block: Block) -> list[Value]:
        chosen, value = is_chosen(block), values(block)
        return [chosen, chosen * value, chosen * value * value]

    count, total, squares = sums(sample.problem.rows, [sample.problem.clusters], terms).sum(axis=1)
    return bool(squares * count - total**2 > 1e-12 * squares * count)


def _all_are_treated(sample: Sample, own: Sequence[Parts], read: Read) -> bool:
    """Whether every cluster has an observation at some level that is no reference."""
    any_level = Combination([(1.0, column(each, read)) for each in own])

    def terms(block: Block) -> list[Value]:
        return [block.count(any_level(block) != 0)]

    return bool(sums(sample.problem.rows, [sample.problem.clusters], terms).all())
