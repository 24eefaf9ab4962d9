"""Which variables move when a placebo hands out the treatment again.

The treatment does, and whatever the formula makes from its columns. So do columns that the data
show to be made from it, such as ready-made leads and lags.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._frames.backends.memory import MemoryBackend
from .._frames.columns.terms import columns_of
from .._frames.columns.variables import Categories
from .._frames.sample import Sample
from .._messages.errors import OptionError, WordError, listed, shown
from .._spec.terms import Term, Variable
from .histories import Histories

# That a column is the same for owners with the same treatment is evidence if this many owners
# repeat an earlier one's treatment.
_FEWEST_REPEATS = 5
_LONGEST_LAG = 60


@dataclass(frozen=True)
class Moving:
    assigned: list[Array]  # the values of what was assigned: the first factor of each term
    whole: frozenset[Variable]  # each row takes its donor's value
    recomputed: tuple[Variable, ...]  # made from columns that move, and from others that stay
    columns: frozenset[str]  # those of the frame that move
    notes: tuple[str, ...]


def what_moves(sample: Sample, histories: Histories) -> Moving:
    return _Finder(sample, histories).moving()


class _Finder:
    def __init__(self, sample: Sample, histories: Histories) -> None:
        self.description = sample.description
        self.histories = histories
        self.variables = sample.source.variables
        self.terms = self.variables.terms
        self.values = {
            variable: [reading.groups.codes] if isinstance(reading, Categories) else reading.sources
            for variable, reading in {**self.variables.factor_parts, **self.variables.read}.items()
        }
        self._codes: dict[str, list[Array]] = {}

    def moving(self) -> Moving:
        terms = self.terms
        leads = {term: self._lead(term) for term in terms.assigned}
        partners = [each for term, lead in leads.items() for each in self._partners(term, lead)]
        assigned = list(dict.fromkeys([*leads.values(), *partners]))
        exogenous = {each for term in (*terms.exogenous, *terms.instruments) for each in term}
        instrumented = [
            x for own in terms.instrumented for x in own if x not in exogenous or len(own) == 1
        ]
        if terms.instruments and not set(terms.effects) <= set(terms.instrumented):
            raise OptionError(
                "With instruments, a placebo reassigns those, so `effect` must name an "
                "instrumented term.",
                "effect",
            )
        companions: list[Variable] = []
        while True:
            swapped = (x for x in columns_of(assigned + companions) if self._can_swap(x))
            columns = frozenset(filter(self._differs, {*swapped, *columns_of(instrumented)}))
            moved = [*assigned, *companions, *instrumented]
            made = [each for each in self.values if each not in moved and each.made_from & columns]
            if not (more := self._companions(assigned + companions, moved + made)):
                break
            companions += more
        mixed = [x for x in made if not all(map(self._is_alike, x.made_from - columns))]
        if ready_made := [each.text for each in mixed if each.is_ready_made]:
            raise WordError(
                f"The placebo cannot recompute {shown(ready_made[0])} for a new treatment, since "
                "it has only the model's values of that term. Give `data`, or type the regression "
                "as a formula.",
                ready_made[0],
            )
        if categorical := [x for x in mixed if isinstance(self.variables.read[x], Categories)]:
            raise WordError(
                f"The placebo cannot recompute the categories of {shown(categorical[0].text)} for "
                "a new treatment. Write it as an interaction, as in w:C(x).",
                categorical[0].text,
            )
        return Moving(
            assigned=self._of(leads.values()),
            whole=frozenset(moved + made) - set(mixed),
            recomputed=tuple(mixed),
            columns=frozenset(filter(self._is_at_hand, columns)),
            notes=tuple(self._notes(set(partners) - set(leads.values()), companions)),
        )

    def _of(self, variables: Iterable[Variable]) -> list[Array]:
        return [column for each in variables for column in self.values[each]]

    def _lead(self, term: Term) -> Variable:
        """The factor that was assigned. In post:treat, that is the second."""
        histories, owner = self.histories, self.description.assigned_to
        first = term[0] if self.terms.instruments else self.terms.treatment
        lead = next((x for x in (first, *term) if not histories.are_alike(self.values[x])), None)
        if lead is None and len(self.terms.assigned) == 1:
            raise OptionError(
                f"Every {owner} has the same history of {first.text}, so swapping histories would "
                "change nothing. A placebo needs a treatment that differs among them.",
                "time",
            )
        if not histories.can_swap(self.values[lead or first]):
            fix = "To swap histories of treatment, give `time`, the column of periods."
            if histories.has_time:
                owner, fix = f"{owner} and period", "Name a finer `time` or `assigned_to`."
            if len(term) > 1:
                fix += " If another factor was assigned, write that one first."
            raise OptionError(
                f"The treatment varies among the rows of one {owner}, so the placebo cannot "
                f"reassign it as one. {fix}",
                "time",
            )
        return lead or first

    def _partners(self, term: Term, lead: Variable) -> Iterator[Variable]:
        """The term's other factors that must move too, or the product would keep the real effect.

        It keeps the factor times the mean treatment of each period. Controlling for the factor
        removes that, but only if the treatment is the same in all periods.
        """
        histories, is_steady = self.histories, self.histories.are_steady(self.values[lead])
        for variable in term:
            values = self.values[variable]
            if variable == lead or histories.are_alike(values) or not histories.can_swap(values):
                continue
            if not (is_steady and self._is_controlled(variable)):
                yield variable

    def _is_controlled(self, variable: Variable) -> bool:
        alone = [term[0] for term in self.terms.regressors if len(term) == 1]
        if any(each.expression == variable.expression for each in alone):
            return True
        readings = [*self.variables.factors.values(), *map(self.variables.read.get, alone)]
        factors = [each.groups for each in readings if isinstance(each, Categories)]
        if self.description.fixed_effects:
            factors.append(self.variables.clusters)
        return any(_is_function_of(self.values[variable], each.codes) for each in factors)

    def _companions(self, assigned: list[Variable], moved: list[Variable]) -> list[Variable]:
        """Variables that the history of treatment determines, or that are its leads or lags."""
        histories, examples = self.histories, self.histories.examples
        kinds = _numbered(np.hstack([each[examples] for each in self._of(assigned)]))
        repeats, companions = len(histories) - (kinds.max() + 1), []
        for variable, values in self.values.items():
            # Without time, fixed effects that the treatment determines are strata, as courts are.
            is_stratum = variable not in self.variables.read and not histories.has_time
            if variable in moved or is_stratum or variable.made_from & self.variables.id_columns:
                continue
            if histories.are_alike(values) or not histories.can_swap(values):
                continue
            own = np.hstack([each[examples] for each in values])
            if repeats >= _FEWEST_REPEATS and _is_function_of([own], kinds):
                chance_to_differ = 1 - ((np.bincount(_numbered(own)) / len(own)) ** 2).sum()
                if repeats * chance_to_differ >= 1:
                    companions.append(variable)
            elif len(values) == 1 and any(_is_lag(own, x[examples]) for x in self._of(assigned)):
                companions.append(variable)
        return companions

    def _column(self, name: str) -> list[Array]:
        assert isinstance(backend := self.variables.backend, MemoryBackend)
        if name not in self._codes:
            self._codes[name] = [backend.series(name).factorize()[0]]
        return self._codes[name]

    def _is_at_hand(self, name: str) -> bool:
        """A fitted model may keep a term, and not the columns that it is made from."""
        return name in self.variables.backend.names.all

    def _can_swap(self, name: str) -> bool:
        return not self._is_at_hand(name) or self.histories.can_swap(self._column(name))

    def _is_alike(self, name: str) -> bool:
        return self._is_at_hand(name) and self.histories.are_alike(self._column(name))

    def _differs(self, name: str) -> bool:
        """Whether moving the column changes it. Ids never move: they say who the owners are."""
        return name not in self.variables.id_columns and not self._is_alike(name)

    def _notes(self, partners: set[Variable], companions: list[Variable]) -> Iterator[str]:
        terms = self.terms
        others = [term for term in terms.regressors if term != terms.effect]
        shared = any(set(term) & set(each) for term in others for each in terms.assigned)
        if partners and shared:
            yield (
                f"Each placebo moves {listed(sorted(each.text for each in partners))} along with "
                "the treatment. Otherwise their product would keep a part of the real effect."
            )
        if companions:
            yield (
                "These columns seem to be made from the treatment, so each placebo moves them "
                f"along with it: {listed(list(dict.fromkeys(x.name for x in companions)), 12)}."
            )


def _numbered(matrix: Array) -> Array:
    """The same number for rows that are the same."""
    hashes = pd.util.hash_pandas_object(pd.DataFrame(matrix + 0), index=False)
    return np.asarray(hashes.factorize()[0])


def _is_function_of(columns: list[Array], codes: Array) -> bool:
    example = np.zeros(int(codes.max()) + 1, np.intp)
    example[codes] = np.arange(len(codes))
    return all((each == each[example[codes]]).all() for each in columns)


def _is_lag(one: Array, other: Array) -> bool:
    """Whether one table of owners × periods is the other, some periods earlier or later."""
    return any(
        (early[:, :-lag] == late[:, lag:]).all() and (late[:, lag:] != late[0, lag:]).any()
        for lag in range(1, min(one.shape[1], _LONGEST_LAG))
        for early, late in ((one, other), (other, one))
    )
