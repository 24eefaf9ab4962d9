"""Choose the rows: first the subset, then one mask for missing values."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._messages.errors import OptionError, WordError, shown
from .._spec.expression import Expression, parse_expression
from .._spec.scanner import scan
from .._spec.terms import Variable
from .backends.interface import NeedsMemory, Summary, Values
from .description import ZERO_WEIGHT, missing_notes, subset_notes
from .values.converting import Converter
from .values.evaluating import Evaluator
from .values.scope import Scope

# A variable or the user's own array, and how to read it.
Wanted = tuple[Variable | Any, Callable[[Values], Values]]
Summarised = tuple[Values, Summary | None]


class DifferentRows(Exception):
    """The outcomes are missing in different rows, so they cannot share a sample."""

    def __init__(self, kinds: Sequence[Hashable]) -> None:
        """Outcomes of the same kind may share one."""
        self.kinds = kinds if len(set(kinds)) > 1 else range(len(kinds))


class Selector:
    def __init__(self, converter: Converter, scope: Scope) -> None:
        self.converter, self._backend, self.scope = converter, converter.backend, scope
        self.before = self._backend  # as it was before rows with missing values were dropped
        self.missing: dict[str, int] = {}  # by column
        self.left_out: list[str] = []  # the notes on rows that are gone
        self._thinned = False
        self.warnings: list[str] = []

    def apply_subset(self, subset: Any) -> None:
        backend = self._backend
        if isinstance(subset, str):
            holds = self._evaluator(parse_expression(scan(subset).text, logical=True)).condition()
        else:
            holds = self._mask(subset)
        total, unknown = backend.keep(holds)
        notes = subset_notes(total, backend.size, unknown)
        self.converter.notes += notes
        self._thinned = backend.size < total
        self.left_out += notes if self._thinned else []

    def complete_rows(
        self, wanted: Mapping[Hashable, Wanted], outcomes: Sequence[Hashable]
    ) -> dict[Hashable, Summarised]:
        """Expressions are computed after the drop, so that center(x) centres the rows in use.

        `outcomes` are the keys of those that must not cost each other a row.
        """
        backend, converter = self._backend, self.converter
        by_key: dict[Hashable, Values] = {}
        computed = {}
        inside: dict[Hashable, list[Values]] = {}
        for key, (source, read) in wanted.items():
            if not isinstance(source, Variable):
                by_key[key] = read(self._adopted(source, str(key)))
            elif source.column is not None:
                by_key[key] = read(backend.column(source.column))
            else:
                computed[key] = source.expression, read
                # Otherwise I(educ > 12) could be false where educ is missing.
                for name in self.scope.columns(source.expression.tree):
                    if name not in source.expression.excused:
                        by_key["inside", name] = converter.present(backend.column(name))
                        inside.setdefault(key, []).append(by_key["inside", name])
        self.before = copy(backend)
        complete = backend.complete(list(by_key.values()))
        total, missing = complete.before, complete.missing
        made_from = [[by_key[x]] if x in by_key else inside.get(x, []) for x in outcomes]
        self._check_same_rows(made_from, missing)
        self._thinned |= backend.size < total
        by_key = dict(zip(by_key, complete.values, strict=True))
        summaries = dict(zip(by_key, complete.summaries, strict=True))

        later = {}
        for key, (expression, read) in computed.items() if backend.size else ():
            later[key] = read(self._evaluator(expression).values())
        weights = (by_key | later).get("weights") if backend.size else None
        if weights and (summaries.get("weights") or backend.summary(weights)).low == 0:
            zero = backend.where(backend.compare("!=", weights, 0), 1.0, None, "float")
            zero = backend.where(backend.is_missing(weights), 1.0, zero, "float")
            later[ZERO_WEIGHT] = replace(zero, name=ZERO_WEIGHT)
        if later:
            by_key = {key: values for key, values in by_key.items() if key in wanted} | later
            complete = backend.complete(list(by_key.values()))
            missing |= complete.missing
            lacking = [x in later and later[x].name in complete.missing for x in outcomes]
            if len(outcomes) > 1 and any(lacking):
                pairs = zip(outcomes, lacking, strict=True)
                raise DifferentRows([lacks and key for key, lacks in pairs])
        notes, self.missing = missing_notes(total, backend.size, missing), missing
        converter.notes += notes
        self.left_out += notes
        return dict(zip(by_key, zip(complete.values, complete.summaries, strict=True), strict=True))

    def _check_same_rows(self, outcomes: list[list[Values]], missing: Mapping[str, int]) -> None:
        """Raise `DifferentRows` if the outcomes, each given by its columns, lack different rows."""
        lacking = [[each for each in columns if each.name in missing] for columns in outcomes]
        if len(outcomes) == 1 or not any(lacking):
            return
        counts = [tuple(missing[each.name] for each in columns) for columns in lacking]
        if len(set(counts)) == 1 and len(counts[0]) == 1:
            masks = (self.before.is_missing(each) for (each,) in lacking)
            if (self.before.count(reduce(partial(self.before.logic, "or"), masks)),) == counts[0]:
                return
        raise DifferentRows(counts)

    def _evaluator(self, expression: Expression) -> Evaluator:
        text, function = expression.text, expression.across_rows
        if function and self._thinned:
            raise WordError(
                f"{function}() looks at neighbouring rows, but some rows are left out here, so it "
                f"would skip over them. Compute {shown(text)} as a column first.",
                text,
            )
        if function and "groupby" not in expression.calls:
            self.warnings.append(
                f"{text} runs down the whole frame, so {function}() takes values from another "
                "cluster. Compute it within clusters first, with groupby."
            )
        return Evaluator(expression, self.converter, self.scope)

    def _adopted(self, values: Any, option: str) -> Values:
        try:
            return self._backend.adopt(values, option)
        except NeedsMemory:
            what = "a condition in text" if option == "subset" else "the name of a column"
            raise OptionError(f"On an engine, {option} takes {what}, not values.", option) from None

    def _mask(self, mask: Any) -> Values:
        backend = self._backend
        if not backend.in_memory or np.shape(mask) == (backend.size,):
            values = self.converter.numbers(self._adopted(mask, "subset"))
            if backend.summary(values).binary:
                return backend.compare("==", values, 1)
        raise OptionError(
            f'subset must be true or false for each of the {backend.size:,} rows, as in "exper > '
            '10".',
            "subset",
        )
