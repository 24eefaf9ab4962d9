"""What the coefficient means beside the formula's other terms."""

from ..._messages.errors import OptionError, WordError, shown
from ..._spec.formula import Formula
from ..._spec.terms import Term, nestings
from .terms import Terms, columns_of, term_text
from .variables import Categories, Numbers, Read


def dependents(terms: Terms) -> list[Term]:
    """The other terms that move when the effect's does."""
    first, *rest = terms.effect

    def holds(term: Term) -> bool:
        if rest or first.column is None:
            return set(terms.effect) < set(term)
        return first.made_from <= columns_of(term)

    return [term for term in terms.regressors if term != terms.effect and holds(term)]


def check_meaning(formula: Formula, terms: Terms, read: Read) -> None:
    """Refuse what would be fitted, but as something else than it reads."""
    numbers = {each.text: x for each, x in read.items() if isinstance(x, Numbers)}
    amounts = {text for text, each in numbers.items() if not each.summary.binary}
    for text in (formula.treatment, *formula.controls, *formula.instruments):
        if "/" in text and any(each.text in amounts for each in nestings(text)):
            raise WordError(
                f"In a formula, / nests one term in another and does not divide. For a ratio, "
                f"write I({text}); for the nesting, write its terms out with + and :.",
                text,
            )
    interacted = {each for term in terms.regressors if len(term) > 1 for each in term}
    involved = {each for term in (*terms.effects, *dependents(terms)) for each in term}
    for variable in involved & interacted.union(*terms.effects):
        if variable.coding == "other":
            raise WordError(
                f"The contrast in {shown(variable.text)} would change what the effect means. "
                "Write C(x), perhaps with a reference level, or compute the contrast as a column.",
                variable.text,
            )


def check_is_average(terms: Terms) -> None:
    """In a linear regression, `margins` is right only where it changes nothing."""
    if others := dependents(terms):
        raise OptionError(
            f"`margins` needs `family = logit`, `probit` or `poisson` to go through "
            f"{term_text(others[0])}. In a linear regression, centre the variables of that term "
            "and leave `margins` out.",
            "margins",
        )


def meaning_notes(terms: Terms, read: Read) -> list[str]:
    if not (others := [term for term in dependents(terms) if term not in terms.effects]):
        return []
    name, points = term_text(terms.effect), []
    for term in others:
        if not set(terms.effect) < set(term):
            other = term_text(term)
            if term[0].is_ready_made and ":" in other:
                other = f"The interaction {other}"
            return [
                f"{other} changes with {name}, so the coefficient on {name} is only one "
                "part of its effect. It is not the average effect."
            ]
        for variable in (each for each in term if each not in terms.effect):
            reading = read[variable]
            zero = reading.name(reading.order[0]) if isinstance(reading, Categories) else 0
            points.append(f"{variable.name} = {zero}")
    where = " and ".join(list(dict.fromkeys(points))[:4])
    if len(set(points)) > 4:
        where += " and so on"
    other = f" For the difference, give `effect = {term_text(others[0])}`."
    return [
        f"Because {name} is also in an interaction, its coefficient is the effect where {where}. "
        f"It is not the average effect.{other}"
    ]
