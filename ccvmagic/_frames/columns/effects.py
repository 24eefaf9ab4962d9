"""Which columns `effect` asks for, what they are called, and the rows of the table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..._messages.errors import ClusterSEError, OptionError, listed, shown
from ..._spec.effects import combination, factors_of, with_level
from ..._spec.terms import Term, Variable
from ..description import Coefficient, Effect
from .event_studies import period_of
from .layout import Parts, column_name
from .terms import Mention, Terms, term_text
from .treatment import Treatment, arm_key, is_treated_label
from .variables import Categories, Numbers, Read


class Asked:
    def __init__(
        self,
        terms: Terms,
        read: Read,
        treatment: Treatment | None,
        of_term: Mapping[Term, Sequence[Parts]],
    ) -> None:
        """`of_term` has all the columns of each term that is named."""
        self._terms, self._read, self._treatment, self._of_term = terms, read, treatment, of_term
        self.wanted: dict[Parts, Coefficient] = {}
        rows = list(self._rows())
        self.effects = tuple(
            Effect(name, tuple(multiples.get(each, 0.0) for each in self.wanted))
            for name, multiples in rows
        )
        _check_distinct(self.effects)

    def _rows(self) -> Iterator[tuple[str, dict[Parts, float]]]:
        for request in self._terms.requests:
            multiples: dict[Parts, float] = {}
            for mention in request.mentions:
                columns = self._columns(mention)
                if request.is_combination and len(columns) > 1:
                    raise self._name_one(mention.term, columns)
                for parts in columns:
                    self.wanted.setdefault(parts, self._coefficient(parts, mention.term))
                    multiples[parts] = multiples.get(parts, 0) + mention.multiple
            if request.is_combination:
                yield request.text, multiples
            else:
                yield from ((self.wanted[x].name, {x: 1.0}) for x in self._in_time(multiples))

    def _in_time(self, columns: Iterable[Parts]) -> list[Parts]:
        """Periods that are stored as text sort as text does, with 10 before 2."""
        periods = {parts: self.wanted[parts].period for parts in columns}
        times = {parts: each.time for parts, each in periods.items() if each and each.is_time}
        return sorted(times, key=times.__getitem__) if len(times) == len(periods) else [*periods]

    def _columns(self, mention: Mention) -> list[Parts]:
        read, treatment, own = self._read, self._treatment, self._of_term[mention.term]
        is_first = mention is self._terms.requests[0].mentions[0]
        levels: dict[Variable, int | None] = {}
        for variable in mention.term:
            has_arms = treatment and treatment.arm and variable == self._terms.treatment
            if variable in mention.levels and not (has_arms and is_first):
                levels[variable] = self._level(variable, mention.levels[variable])
            elif has_arms and treatment and not treatment.every_arm:
                levels[variable] = int(isinstance(read[variable], Categories))
        matching = [parts for parts in own if levels.items() <= set(parts)]
        if len(matching) > 1:
            matching = [parts for parts in matching if not is_infinite(parts, read)]
        if not matching or len(matching) > 1 and self._has_unnamed_arms(mention.term):
            raise self._name_one(mention.term, own)
        return matching

    def _has_unnamed_arms(self, term: Term) -> bool:
        """Whether no label says which arm is treated, as may be so in i(year, group)."""
        reading = self._read[variable := self._terms.treatment]
        is_pair = isinstance(reading, Categories) and reading.groups.size == 2 and variable in term
        return is_pair and not self._treatment and not variable.categorical

    def _name_one(self, term: Term, columns: Sequence[Parts]) -> OptionError:
        names = listed([self._name(parts) for parts in columns], 8)
        arms = (
            f" If {self._terms.treatment.text} marks the treated, give its label for them as "
            "`treated`."
        )
        return OptionError(
            f"The term {shown(term_text(term))} has the columns {names}. Give one of those as "
            f"`effect`.{arms if self._has_unnamed_arms(term) else ''}",
            "effect",
        )

    def _level(self, variable: Variable, label: str) -> int | None:
        if isinstance(reading := self._read[variable], Categories):
            return reading.find(label)
        if len(reading.sources) > 1:
            return int(label) - 1 if label.isdecimal() else None
        contrast = self._contrast(variable, 0)
        if label == contrast[0] if contrast else reading.summary.binary and is_treated_label(label):
            return 0
        raise OptionError(
            f"effect names the level {label} of {variable.text}, but {variable.text} enters the "
            f"formula as a number, with one slope. For that slope, leave [{label}] out. For an "
            f"effect at each level, write C({variable}) in the formula.",
            "effect",
        )

    def _coefficient(self, parts: Parts, term: Term) -> Coefficient:
        is_alone = len(parts) == 1 and not self._is_matrix(parts[0][0])
        return Coefficient(
            name=self._name(parts),
            term=term_text(term),
            title=parts[0][0].text if is_alone else column_name(parts, self._read),
            contrast=self._contrast(*parts[0]) if is_alone else None,
            levels={variable.expression: self._label(variable, level) for variable, level in parts},
            period=period_of(parts, self._of_term[term], self._read),
            has_treatment=self._terms.treatment in term,
        )

    def _name(self, parts: Parts) -> str:
        """A treatment with two arms needs no level: there is only one comparison."""
        names = []
        for variable, level in parts:
            reading = self._read[variable]
            has_arms = self._treatment and variable == self._terms.treatment
            is_pair = has_arms and len(reading.column_levels) == 1 and not variable.categorical
            if is_pair or isinstance(reading, Numbers) and not self._is_matrix(variable):
                names.append(str(variable))
            else:
                source = variable.source if variable.column else variable.text
                names.append(with_level(source, self._label(variable, level) or ""))
        return ":".join(names)

    def _label(self, variable: Variable, level: int) -> str | None:
        if isinstance(reading := self._read[variable], Categories):
            return reading.name(level)
        contrast = self._contrast(variable, level)
        return str(level + 1) if self._is_matrix(variable) else contrast and contrast[0]

    def _contrast(self, variable: Variable, level: int) -> tuple[str, str] | None:
        if isinstance(reading := self._read[variable], Categories):
            return reading.name(level), reading.name(reading.order[0])
        if self._treatment and variable == self._terms.treatment:
            return self._treatment.contrast
        return ("1", "0") if reading.summary.binary else None

    def _is_matrix(self, variable: Variable) -> bool:
        return isinstance(reading := self._read[variable], Numbers) and len(reading.sources) > 1


def is_infinite(parts: Parts, read: Read) -> bool:
    """Whether the column is that of the never treated, whose event time is infinite."""
    readings = ((read[variable], level) for variable, level in parts)
    labels = (each.labels[level] for each, level in readings if isinstance(each, Categories))
    return any(label in (-np.inf, np.inf) for label in labels)


def is_meant(name: str, coefficient: Coefficient) -> bool:
    """Whether the name stands for the coefficient, or for its whole term."""
    try:
        wanted = {variable.expression: level for variable, level in factors_of(name)}
    except ClusterSEError:
        return False

    def is_same(level: str, own: str | None) -> bool:
        if own is None:
            return False
        return arm_key(level) == arm_key(own) or is_treated_label(level) and is_treated_label(own)

    levels = coefficient.levels
    if wanted.keys() != levels.keys():
        return False
    return all(level is None or is_same(level, levels[each]) for each, level in wanted.items())


def effects_among(
    coefficients: Sequence[Coefficient], effect: str | tuple[str, ...] | None
) -> tuple[tuple[Effect, ...], bool]:
    """The effects that the option names, and whether it asks for a whole event study."""
    each_alone, effects = np.eye(len(coefficients)), []
    every = [
        Effect(x.name, tuple(y)) for x, y in zip(coefficients, each_alone.tolist(), strict=True)
    ]
    names, is_whole = listed([each.name for each in every], 12), effect is None
    for text in (effect,) if isinstance(effect, str) else effect or ():
        multiples, weights = combination(text), np.zeros(len(every))
        is_sum = list(multiples.values()) != [1]
        for name, multiple in multiples.items():
            places = [place for place, each in enumerate(coefficients) if is_meant(name, each)]
            if not places or is_sum and len(places) > 1:
                raise OptionError(
                    f"effect names {shown(name)}, and the effects are {names}. Name one of those. "
                    "For an effect in each period, give `horizons`.",
                    "effect",
                )
            weights[places] += multiple
            is_whole |= len(places) > 1
        if is_sum:
            effects.append(Effect(text.strip(), tuple(weights.tolist())))
        else:
            effects += [every[each] for each in places]
    _check_distinct(effects)
    return tuple(effects or every), is_whole and coefficients[0].period is not None


def _check_distinct(effects: Sequence[Effect]) -> None:
    seen: set[tuple[float, ...]] = set()
    for effect in effects:
        if not any(effect.weights):
            raise OptionError(
                f"The terms of {shown(effect.name)} cancel out, so it is always 0.", "effect"
            )
        if effect.weights in seen:
            raise OptionError(f"effect names {shown(effect.name)} twice. Keep one.", "effect")
        seen.add(effect.weights)
