"""Event studies as people code them: yes/no inside i(), reference levels, the never treated."""

import math
import re
from collections.abc import Container, Iterable, Sequence
from copy import copy
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._messages.errors import counted
from ..._spec.terms import Term, Variable
from ..backends.interface import Backend
from ..description import Period
from ..values.labels import label_key, label_text
from ..values.times import is_named_as_time, words_of
from .layout import Parts
from .terms import Mention, Terms
from .variables import Categories, Read, Variables

# With fewer levels, a factor is more likely to hold arms than periods.
_FEWEST_PERIODS = 4
_EVENT_TIME = re.compile(r"(?:^|_)(?:rel|event|ttt|since|until|lead|lag|horizon|tau|[ekh]$)")
_AMOUNT = re.compile(r"price|dose|amount|wage|income|fee(?:_|$)|subsid|discount|bonus|incentive")
_ISO_DATE = re.compile(r"\d{4}(?:-\d\d(?:-\d\d(?:[ T][\d:.]+)?)?|-?[Qq][1-4]|[Mm]\d\d?)")


def is_indicator(variable: Variable, terms: Terms) -> bool:
    """Whether yes/no in this variable stands for 1/0 where it multiplies another.

    Otherwise its "no" would get columns too, and they would repeat the other variable's own.
    """
    every = (*terms.regressors, *terms.instruments, *terms.factors.values())
    present = [{each.expression for each in term} for term in every]

    def means_one_and_zero(term: Term) -> bool:
        has_rest = {each.expression for each in term if each != variable} in present
        of_interest = term in (*terms.effects, *terms.instruments) and variable not in terms.levels
        if any(each.coding == "all" for each in term):
            return has_rest or of_interest
        return of_interest and not has_rest

    mentions = [each for request in terms.requests for each in request.mentions]
    is_further_effect = variable != terms.treatment and Mention((variable,), {}) in mentions
    products = (term for term in every if len(term) > 1 and variable in term)
    is_multiplier = any(map(means_one_and_zero, products))
    return not variable.categorical and (is_further_effect or is_multiplier)


def as_reference(gone: Sequence[Parts], own: Sequence[Parts], read: Read) -> str:
    """A term, written so that those columns are left out too. `own` has all its columns."""
    parts = gone[0]
    factors = [(each, level) for each, level in parts if isinstance(read[each], Categories)]
    if len(factors) != 1 or len(parts) > 2:
        return ""
    variable, reading = factors[0][0], read[factors[0][0]]
    assert isinstance(reading, Categories)
    used = {dict(each).get(variable) for each in own}
    left_out = _references(reading, used)
    more = (reading.labels[dict(each)[variable]] for each in gone)
    labels = [literal(label) for label in (*left_out, *more)]
    names = [variable.source, *(str(each) for each, _ in parts if each != variable)]
    references = labels[0] if len(labels) == 1 else f"[{', '.join(labels)}]"
    return f"i({', '.join(names)}, ref={references})"


def period_of(parts: Parts, own: Sequence[Parts], read: Read) -> Period | None:
    """Where a column lies among its term's, if those go by one ordered factor with a reference."""
    varying = [x for x, level in parts if any(dict(other)[x] != level for other in own)]
    if len(varying) != 1 or not isinstance(reading := read[variable := varying[0]], Categories):
        return None
    used = {dict(each)[variable] for each in own}
    left_out = _references(reading, used)
    times = np.array([time_of(label) for label in reading.labels[sorted(used)].tolist()])
    references = {time_of(label): label for label in left_out if np.isfinite(time_of(label))}
    if np.isnan(times).any() or not references:
        return None
    # Of several references, the others are a binned end or a code for the never treated.
    times = times[np.isfinite(times)]
    is_relative = bool(min(times.min(), *references) < 0)
    middle = -1 if is_relative else np.median(times)
    reference = min(references, key=lambda each: abs(each - middle))
    label = reading.labels[dict(parts)[variable]]
    return Period(
        variable=variable.source.strip("`"),
        time=time_of(label),
        label=reading.name(dict(parts)[variable]),
        reference=reference,
        reference_label=label_text(references[reference]).removesuffix(" 00:00:00"),
        is_time=time_as_date(label) is not None or _are_periods(variable, times, reference),
        is_relative=is_relative,
        times=tuple(times.tolist()),
    )


def _are_periods(variable: Variable, values: Array, reference: float) -> bool:
    """Whether numbers look like years or event times, and not like the amounts of several arms."""
    names = [words_of(each) for each in variable.made_from]
    if any(map(is_named_as_time, names)):
        return True
    if any(map(_AMOUNT.search, names)):
        return False
    every = np.unique(np.append(values, reference))
    step = np.median(np.diff(every))
    if every[0] < 0:
        is_named = any(map(_EVENT_TIME.search, names))
        return bool(is_named or reference < 0 and step <= 1 or step == 1 and len(every) > 5)
    return bool(every[0] > 1500 and np.median(every) < 2200 and step <= 10)


def _references(factor: Categories, used: Container[int | None]) -> Sequence[Any]:
    """The labels of the levels that have no column."""
    return [] if factor.order[0] in used else factor.references or [factor.labels[factor.order[0]]]


def time_of(label: Any) -> float:
    """A number, or a date in days. NaN for anything else."""
    if (day := time_as_date(label)) is not None:
        return float(day.timestamp() / 86400)
    return key if isinstance(key := label_key(label), float) else np.nan


def time_as_date(label: Any) -> pd.Timestamp | None:
    """Text counts if the year comes first, as in 2003-03-01, 2003-03, 2003Q1 or Stata's 2003m3."""
    if isinstance(label, str) and _ISO_DATE.fullmatch(text := label.strip()):
        try:
            label = pd.Period(re.sub("[Mm]", "-", text))
        except ValueError:
            return None
    label = label.to_timestamp() if isinstance(label, pd.Period) else label
    return pd.Timestamp(label) if isinstance(label, (date, np.datetime64)) else None


def lost_control_group(
    variables: Variables, before: Backend, missing: dict[str, int], owners: Iterable[str]
) -> str:
    """A warning, if a missing event time has dropped all the rows of some of the owners.

    `before` is the table that still had those rows, and `owners` are columns of ids.
    """
    names, terms = variables.backend.names, variables.terms
    lacking = {names.actual(name): rows for name, rows in missing.items() if name in names}
    others = (reading for each, reading in variables.read.items() if each not in terms.effect)
    if not terms.factors and not any(isinstance(reading, Categories) for reading in others):
        return ""  # with no effects for time, this is no event study
    for variable in terms.effect:
        for name in sorted(variable.made_from & set(lacking)):
            filling = _for_the_never_treated(variable, name, variables)
            gone = (each for each in owners if _loses_one(name, each, before, variables.backend))
            if filling and (owner := next(gone, None)):
                return (
                    f"{name} is missing in {counted(lacking[name], 'row')}, among them all the "
                    f"rows of some values of {owner}, and those rows were dropped. If they are the "
                    "never treated, the control group is gone. To keep it, first write "
                    f"`data = data.fillna({{{name!r}: {filling}}})`."
                )
    return ""


def _for_the_never_treated(variable: Variable, name: str, variables: Variables) -> str:
    """What to put in the column for them; nothing if it is no event time or date of adoption."""
    reading, backend = variables.read[variable], variables.backend
    has_periods = isinstance(reading, Categories) and reading.groups.size >= _FEWEST_PERIODS
    if variable.column is not None:
        return literal(reading.labels[reading.order[0]]) if has_periods else ""  # type: ignore[union-attr]
    values = backend.column(name)
    if not values.is_number or (summary := backend.summary(values)).binary:
        return ""
    if summary.low < 0 and summary.whole:
        return literal(-math.inf)
    operations = {node.op for node in variable.expression.tree.walk()}
    is_date = len(variable.made_from) > 1 and summary.whole and operations & {"-", ">=", ">", "<="}
    return literal(math.inf) if is_date else ""


def _loses_one(name: str, owner: str, before: Backend, after: Backend) -> bool:
    """Whether the owner with the most rows that lack the column has no row left."""
    lacking = copy(before)
    lacking.keep(lacking.is_missing(lacking.column(name)))
    if owner == name or (ids := lacking.column(owner)).kind not in ("whole", "float", "labels"):
        return False
    labels, rows = lacking.commonest(ids, 1)
    return bool(labels) and rows[0] > 1 and not after.count(after.isin(after.column(owner), labels))


def literal(label: Any) -> str:
    label = label.item() if hasattr(label, "item") else label
    if isinstance(label, float):
        return repr(label).removesuffix(".0").replace("inf", "np.inf")
    return repr(label if isinstance(label, (int, str)) else str(label).removesuffix(" 00:00:00"))
