"""The excluded instruments: their columns, and what the formula leaves uninstrumented."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.arrays import generator
from ..._core.rows.interface import Column, Combination
from ..._messages.errors import WordError, listed, shown
from ..._spec.formula import Formula
from ..._spec.terms import Term, Variable
from .layout import Parts, column, column_name, layout, term_of
from .terms import Terms, columns_of, term_text
from .variables import Categories, Read


def instrument_columns(terms: Terms, exogenous: Sequence[Term], read: Read) -> list[Parts]:
    """What the instruments' terms add to the controls' columns."""
    if not terms.instruments:
        return []
    excluded = [term for term in terms.instruments if set(term) not in map(set, exogenous)]
    included = set(map(frozenset, layout(exogenous, read)))
    inside = {each for term in excluded for each in term}
    added = (x for x in layout([*exogenous, *excluded], read) if frozenset(x) not in included)
    return [parts for parts in added if inside.issuperset(term_of(parts))]


def check_one_column(terms: Terms, own: Sequence[Parts], read: Read) -> None:
    """Refuse an instrumented term of several columns: all but one would pass for exogenous."""
    if terms.instruments and len(own) > 1:
        raise several_columns(terms, [column_name(parts, read) for parts in own])


def several_columns(terms: Terms, names: Sequence[object]) -> WordError:
    name = term_text(terms.effect)
    return WordError(
        f"The instrumented term {shown(name)} has the categories {listed(names)}, and only one "
        "column can be instrumented. The others would be taken as exogenous. Instrument one "
        "number, or one 0/1 variable that compares some of its values with all the rest.",
        name,
    )


def instrument_notes(terms: Terms, formula: Formula) -> Iterator[str]:
    for term in terms.instruments:
        if set(term) in map(set, terms.regressors) and term_text(term) in formula.instruments:
            yield f"{term_text(term)} is among the controls, so it is not an excluded instrument."


def endogeneity_warnings(terms: Terms) -> Iterator[str]:
    """Whatever is made from the instrumented term is as endogenous as it is."""
    name, own = term_text(terms.effect), columns_of(terms.effect)
    if not terms.instruments or not own:
        return

    def made_from(columns: frozenset[str], term: Term) -> bool:
        # A lag of the term may well be exogenous.
        return columns <= columns_of(each for each in term if not each.expression.across_rows)

    # In d:post ~ z:post, it is d that is endogenous.
    endogenous = own - columns_of(each for term in terms.instruments for each in term) or own
    controls = {term_text(term): term for term in terms.regressors[1:]} | dict(terms.factors)
    if culprits := [text for text, term in controls.items() if made_from(endogenous, term)]:
        yield (
            f"{name} is instrumented, but {listed(culprits)} is made from it and is not. The "
            "estimate is biased unless that term is exogenous. Only one term can be instrumented, "
            "so leave the other out, or fit each subgroup with `subset`."
        )
    if culprits := [term_text(term) for term in terms.instruments if made_from(own, term)]:
        yield (
            f"The instrument {listed(culprits)} is made from {name} itself. If {name} is "
            "endogenous, so is that instrument, and the estimate is biased."
        )


def summarised(instruments: Sequence[Parts], read: Read) -> dict[str, dict[str, Column]]:
    """A column for each variable of each term, which differs wherever the variable does.

    The design is judged on those, so that 100 judges are one instrument and not 99.
    """
    used: dict[Term, dict[Variable, set[int]]] = defaultdict(lambda: defaultdict(set))
    for parts in instruments:
        for variable, which in parts:
            used[term_of(parts)][variable].add(which)
    summaries = {
        term_text(term): dict(summary_column(each, levels[each], read) for each in term)
        for term, levels in used.items()
    }
    return dict(sorted(summaries.items()))


def summary_column(variable: Variable, levels: set[int], read: Read) -> tuple[str, Column]:
    parts: list[Parts] = [((variable, level),) for level in sorted(levels)]
    if len(parts) == 1:
        return column_name(parts[0], read), column(parts[0], read)
    if isinstance(reading := read[variable], Categories):  # in an order that no engine changes
        parts = [((variable, level),) for level in reading.order if level in levels]
    scores = np.asarray(generator(0).normal(size=len(parts)))
    return variable.text, Combination.of(scores, [column(each, read) for each in parts])
