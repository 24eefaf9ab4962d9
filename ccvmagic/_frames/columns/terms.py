"""Give each part of a formula its role, and match its names to the frame's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..._messages.errors import OptionError, WordError, listed, shown, suggestion
from ..._spec.effects import combination, factors_of
from ..._spec.expression import parse_expression
from ..._spec.formula import Formula, factor_columns
from ..._spec.terms import Term, Unevaluated, Variable, expand, variable
from ..values.scope import Scope


@dataclass(frozen=True)
class Mention:
    """A term of the formula, as `effect` names it."""

    term: Term
    levels: Mapping[Variable, str]  # those of its factors' levels that are named
    multiple: float = 1.0


@dataclass(frozen=True)
class Request:
    """One entry of `effect`: a term, or a linear combination."""

    text: str
    mentions: tuple[Mention, ...]

    @property
    def is_combination(self) -> bool:
        return [each.multiple for each in self.mentions] != [1]


@dataclass(frozen=True)
class Terms:
    outcomes: tuple[Variable, ...]
    regressors: tuple[Term, ...]
    requests: tuple[Request, ...]  # with no `effect`, the first regressor, with no text
    instruments: tuple[Term, ...]
    factors: Mapping[str, Term]  # after |, but for the cluster: their columns
    cluster_factor: str | None
    trends: tuple[
        tuple[str, Variable], ...
    ]  # the name of a factor after |, and its slope's variable
    is_literal: bool = False  # as in `Formula`
    instrumented: tuple[Term, ...] = ()  # the first of the regressors

    @property
    def exogenous(self) -> tuple[Term, ...]:
        return self.regressors[len(self.instrumented) :]

    @property
    def effect(self) -> Term:
        """The first term whose coefficient is wanted."""
        return self.requests[0].mentions[0].term

    @property
    def levels(self) -> Mapping[Variable, str]:
        return self.requests[0].mentions[0].levels

    @property
    def effects(self) -> list[Term]:
        """All the terms whose coefficients are wanted."""
        return list(dict.fromkeys(x.term for request in self.requests for x in request.mentions))

    @property
    def treatment(self) -> Variable:
        return self.by_precedence(self.effect)[0]

    def by_precedence(self, term: Term) -> list[Variable]:
        """A term's factors, from the one that is most likely the treatment.

        That is the formula's first variable if it is there, or else the term's own first. The
        factor inside i(year, treat) comes last.
        """
        return sorted(term, key=lambda each: (each.coding == "all", each != self.regressors[0][0]))

    @property
    def assigned(self) -> tuple[Term, ...]:
        """What the design hands out: the instruments if there are any, or else the effect."""
        return self.instruments or (self.effect,)

    @property
    def variables(self) -> list[Variable]:
        slopes = tuple(slope for _, slope in self.trends)
        terms = ((self.treatment,), *self.regressors, *self.instruments, slopes)
        return list(dict.fromkeys(each for term in terms for each in term))

    @property
    def factor_variables(self) -> list[Variable]:
        return list(dict.fromkeys(each for term in self.factors.values() for each in term))


def term_text(term: Term) -> str:
    return ":".join(each.text for each in term)


def columns_of(variables: Iterable[Variable]) -> frozenset[str]:
    """The frame's columns that they are made from."""
    return frozenset(name for each in variables for name in each.made_from)


def columns_in_use(variables: Iterable[Variable]) -> frozenset[str]:
    """The columns that the variables are made from, and those that hold them ready made."""
    return frozenset(name for each in variables for name in (*each.made_from, each.column) if name)


def resolve(
    formula: Formula, effect: str | tuple[str, ...] | None, cluster: Iterable[str], scope: Scope
) -> Terms:
    """The formula's terms. `cluster` has the columns whose combinations are the clusters."""

    ready_made = dict(formula.ready_made)

    def tied(each: Variable) -> Variable:
        if each.column not in ready_made:
            return each
        return replace(each, made_from=ready_made[each.name], is_ready_made=True)

    def matched(texts: tuple[str, ...]) -> tuple[Term, ...]:
        terms = (tuple(tied(_matched(each, scope)) for each in term) for term in expand(texts))
        return tuple(dict.fromkeys(terms))

    outcomes = tuple(_matched(variable(text), scope) for text in formula.outcomes)
    regressors = matched((formula.treatment, *formula.controls))
    instruments = matched(formula.instruments)
    if not regressors:
        raise WordError("The formula removes every term that it adds.", formula.treatment)
    for outcome in outcomes:
        if any(outcome == each for term in (*regressors, *instruments) for each in term):
            message = f"The outcome {shown(outcome.name)} is on both sides of ~. Remove one."
            raise WordError(message, outcome.name)
    texts = (effect,) if isinstance(effect, str) else effect or ()
    requests = tuple(_request(text, regressors, scope) for text in texts)
    requests = requests or (Request("", (Mention(regressors[0], {}),)),)
    instrumented = tuple(each for each in matched(formula.instrumented) if each in regressors)
    _check_instruments(instrumented, matched(formula.exogenous), instruments)

    factors: dict[str, Term] = {}
    cluster_factor, trends = None, []
    for text in formula.factors:
        columns = tuple(dict.fromkeys(map(scope.names.actual, factor_columns(text) or ())))
        parts = tuple(Variable.of_column(name, categorical=True) for name in columns)
        if set(columns) == set(cluster):
            name = cluster_factor = cluster_factor or text
        else:
            same = (name for name, earlier in factors.items() if set(parts) == set(earlier))
            factors.setdefault(name := next(same, "^".join(factor_columns(text) or ())), parts)
        trends += [(name, _matched(variable(x), scope)) for own, x in formula.trends if own == text]
    after_bar = factors, cluster_factor, tuple(trends)
    terms = Terms(outcomes, regressors, requests, instruments, *after_bar, formula.is_literal)
    return replace(terms, instrumented=instrumented)


def _matched(each: Variable, scope: Scope) -> Variable:
    names, name = scope.names, each.column or ""
    if name not in names and name.split(".")[0] in names.all:  # as in day.dt.month
        each = replace(each, expression=parse_expression(name))
    if each.column is not None:
        each = replace(each, expression=Variable.of_column(names.actual(each.column)).expression)
    made_from = frozenset(map(names.actual, scope.columns(each.expression.tree)))
    references = _evaluated(each.references, each, scope)
    try:
        levels = _evaluated(each.levels, each, scope)
    except WordError:
        # Such a list orders the dummies, which span the same unless the effect rests on them.
        levels, each = (), each if references else replace(each, coding="other")
    return replace(each, made_from=made_from, references=references or levels[:1], levels=levels)


def _evaluated(levels: tuple[Any, ...], each: Variable, scope: Scope) -> tuple[Any, ...]:
    if levels and isinstance(levels[0], Unevaluated):
        return scope.levels(levels[0].source, each.text)
    return levels


def _request(text: str, terms: tuple[Term, ...], scope: Scope) -> Request:
    parts = combination(text).items()
    return Request(text.strip(), tuple(_mention(*each, terms, scope) for each in parts))


def _mention(text: str, multiple: float, terms: tuple[Term, ...], scope: Scope) -> Mention:
    wanted: dict[Any, str | None] = {}
    categorical = set()
    for each, level in factors_of(text):
        known = each.column is None or each.column in scope.names
        expression = (_matched(each, scope) if known else each).expression
        wanted[expression] = level
        categorical |= {expression} if each.categorical or level else set()
    matching = [term for term in terms if {each.expression for each in term} == set(wanted)]
    if not matching:
        options = [term_text(term) for term in terms]
        hint = suggestion(text, options) or f" Its terms are {listed(options, 12)}."
        raise OptionError(
            f"effect names {shown(text)}, which is not in the formula.{hint}", "effect"
        )
    # The formula may hold both year and C(year).
    term = max(matching, key=lambda t: {x.expression for x in t if x.categorical} == categorical)
    return Mention(term, {x: name for x in term if (name := wanted[x.expression])}, multiple)


def _check_instruments(
    instrumented: tuple[Term, ...], controls: tuple[Term, ...], excluded: tuple[Term, ...]
) -> None:
    for term in instrumented:
        name = term_text(term)
        if set(term) in map(set, controls):
            raise WordError(f"{shown(name)} is instrumented: remove it from the controls.", name)
        if set(term) in map(set, excluded):
            raise WordError(
                f"{shown(name)} cannot be its own instrument. Name another, or if it is exogenous, "
                "put it among the controls.",
                name,
            )
