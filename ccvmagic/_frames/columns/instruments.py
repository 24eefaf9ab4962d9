"""The excluded instruments: their columns, and what the formula leaves uninstrumented."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.arrays import generator
from ..._core.rows.interface import Column, Combination
from ..._messages.errors import WordError, counted, listed
from ..._spec.formula import Formula
from ..._spec.terms import MOST_COLUMNS, Term, Variable
from .layout import Parts, column, column_name, layout, term_of, width
from .terms import Terms, columns_of, term_text
from .variables import Categories, Read

# Its first stage inverts a matrix with a row for each.
MOST_IN_A_JACKKNIFE = 5_000


def instrument_columns(
    terms: Terms, exogenous: Sequence[Term], read: Read, *, is_jackknifed: bool
) -> list[Parts]:
    """What the instruments' terms add to the controls' columns."""
    if not terms.instruments:
        return []
    excluded = [term for term in terms.instruments if set(term) not in map(set, exogenous)]
    count, most = width([*exogenous, *excluded], read), MOST_IN_A_JACKKNIFE
    if not is_jackknifed and count > (most := MOST_COLUMNS):
        raise WordError(
            f"The instruments and controls expand to {count:,} columns; the limit is {most}. Add "
            "`jackknife = True`, which takes more, and removes the bias that so many cause.",
            term_text(terms.instruments[0]),
        )
    included = set(map(frozenset, layout(exogenous, read)))
    inside = {each for term in excluded for each in term}
    added = (x for x in layout([*exogenous, *excluded], read, most) if frozenset(x) not in included)
    return [parts for parts in added if inside.issuperset(term_of(parts))]


def check_count(instrumented: Sequence[Parts], instruments: Sequence[Parts], read: Read) -> None:
    if len(instrumented) > max(len(instruments), 1):
        names = [column_name(each, read) for each in instrumented]
        raise WordError(
            f"There are {len(names)} instrumented columns ({listed(names, 8)}), but only "
            f"{counted(len(instruments), 'instrument')}. Each needs one of its own. Add "
            "instruments, or instrument fewer terms. An interaction such as d:x can be "
            "instrumented by z:x.",
            term_text(term_of(instrumented[-1])),
        )


def grouping_instruments(terms: Terms, read: Read) -> list[Variable]:
    """Those that are a column with many categories, as judges are."""
    alone = (term[0] for term in terms.instruments if len(term) == 1 and term[0].column)
    return [x for x in alone if isinstance(read[x], Categories) and len(read[x].column_levels) > 1]


def instrument_notes(terms: Terms, formula: Formula) -> Iterator[str]:
    for term in terms.instruments:
        if set(term) in map(set, terms.regressors) and term_text(term) in formula.instruments:
            yield f"{term_text(term)} is among the controls, so it is not an excluded instrument."


def endogeneity_warnings(terms: Terms) -> Iterator[str]:
    """Whatever is made from an instrumented term is as endogenous as it is."""

    def made_from(columns: frozenset[str], term: Term) -> bool:
        # A lag of the term may well be exogenous.
        return columns <= columns_of(each for each in term if not each.expression.across_rows)

    of_instruments = columns_of(each for term in terms.instruments for each in term)
    controls = {term_text(term): term for term in terms.exogenous} | dict(terms.factors)
    seen: set[frozenset[str]] = set()
    for name, own in ((term_text(each), columns_of(each)) for each in terms.instrumented):
        # In d:post ~ z:post, it is d that is endogenous.
        if not own or (endogenous := own - of_instruments or own) in seen:
            continue
        seen.add(endogenous)
        if culprits := [text for text, term in controls.items() if made_from(endogenous, term)]:
            yield (
                f"{name} is instrumented, but {listed(culprits)} is made from it and is not. The "
                "estimate is biased unless that term is exogenous. Instrument it too, as in "
                "`| d + d:x ~ z + z:x`, or leave it out."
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
