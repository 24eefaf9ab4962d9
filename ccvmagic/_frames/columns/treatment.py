"""What a treatment's values mean: two arms, two among several, or a dose."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.rows.interface import Groups
from ..._messages.errors import OptionError, TooFewValues, WordError, listed, shown
from ..._spec.options import Options
from ..._spec.terms import Variable
from ..backends.interface import Backend, Summary, Values
from ..values.converting import Converter
from ..values.doubts import check_numbers
from ..values.labels import infinite_label, label_key
from ..values.text_numbers import mostly_numbers
from .event_studies import is_indicator
from .terms import Terms
from .variables import Categories, Numbers, check_levels

_MOST_ARMS = 200
_FEW_VALUES = 12
# Two whole values that hold this share of the rows are arms, and the rest may be stray codes.
_MOSTLY = 0.8
# Each pair is control, then treated. True and False count as 1 and 0.
_KNOWN_ARMS = ((0.0, 1.0), ("no", "yes"), ("control", "treated"))


@dataclass(frozen=True)
class Treatment:
    read: Numbers | Categories
    arm: Groups | None = None  # 1 where treated; None for a dose
    contrast: tuple[str, str] | None = None  # the treated label, then the control label
    every_arm: bool = False  # whether no one of several arms is named, so that all are wanted


def read_treatment(
    terms: Terms, values: Values, summary: Summary | None, options: Options, converter: Converter
) -> Treatment:
    variable = terms.treatment
    if variable.coding == "other":
        raise WordError(
            f"{shown(variable.text)} codes the treatment by contrasts, which compare no two "
            "groups. Name the column, and give `treated` and `control`.",
            variable.text,
        )
    treated = _treated(terms, options)
    named = treated is not None or options.control is not None
    has_arms = named or variable.categorical or summary and summary.binary
    if not has_arms and (dose := _as_dose(terms, values, summary, converter)):
        return Treatment(dose)

    groups, labels = converter.factor(values, summary, quietly=True)
    if len(labels) > _MOST_ARMS and not named and mostly_numbers(labels.tolist()):
        converter.numbers(values)  # it names the value that is no number, if there is one
    if len(labels) > 5 * _MOST_ARMS:
        raise _too_many(variable.name, len(labels))
    levels = Categories.of(groups, labels, values.categories)
    check_levels(variable, levels)
    references = _references(variable, options.control, converter)
    if not references and options.treated is None and treated is not None:
        references = (labels[levels.order[0]],)  # as in the table that such a name comes from
    is_slope = terms.is_literal or _is_survey_code(levels, values, options)
    if is_slope and not references and not _is_first(levels, treated):
        references = (labels[levels.order[0]],)
    is_asked = references or variable.categorical or terms.requests[0].text
    every_arm = bool(is_asked) and treated is None and _count(levels) > 1 + max(len(references), 1)
    if every_arm:
        references = references or (_first_arm(levels, ()),)
        treated = _first_arm(levels, references)
    arms = _arms(variable, levels, treated, references, converter.backend, every_arm)
    may_be_a_dose = len(arms.labels) > 4 and values.is_number and not variable.categorical
    if may_be_a_dose and options.treated is None:
        converter.notes.append(_read_as_arms(variable))
    arm, size = arms.groups, arms.groups.size
    arm = arm if size == 2 else converter.backend.recoded(arm, (np.arange(size) == 1) * 1, 2)
    is_number = values.is_number and not variable.categorical or is_indicator(variable, terms)
    read = Numbers.of_arm(arm) if size == 2 and is_number else arms
    return Treatment(read, arm, (arms.name(1), arms.name(0)), every_arm)


def as_indicator(values: Values, converter: Converter) -> Numbers | None:
    """1 for yes and 0 for no, if the labels are such a pair."""
    groups, labels = converter.factor(values, quietly=True)
    keys = [label_key(label) for label in labels[: _MOST_ARMS + 1].tolist()]
    if len(keys) > _MOST_ARMS or not any(set(keys) == {*pair} for pair in _KNOWN_ARMS):
        return None
    codes = np.array([is_treated_label(key) for key in keys], int)
    return Numbers.of_arm(converter.backend.recoded(groups, codes, 2))


def is_treated_label(label: Any) -> bool:
    return label_key(label) in (treated for _, treated in _KNOWN_ARMS)


def has_plain_labels(contrast: tuple[str, str]) -> bool:
    """Whether it goes without saying which arm is compared with which."""
    return tuple(map(label_key, contrast[::-1])) in _KNOWN_ARMS


def _treated(terms: Terms, options: Options) -> Any:
    level = terms.levels.get(terms.treatment)
    if options.treated is None or level is None or arm_key(level) == arm_key(options.treated):
        return level if options.treated is None else options.treated
    raise OptionError(
        f"effect names the arm {shown(level)}, but treated is {shown(options.treated)}. Give one "
        "of the two options.",
        "treated",
    )


def _references(variable: Variable, control: Any, converter: Converter) -> tuple[Any, ...]:
    if control is None or arm_key(control) in map(arm_key, variable.references):
        return variable.references or (() if control is None else (control,))
    if variable.references and variable.references != variable.levels[:1]:
        converter.notes.append(
            f"The comparison is with control = {shown(control)}, in place of the formula's "
            f"reference level {listed(variable.references)}."
        )
    return (control,)


def _is_survey_code(levels: Categories, values: Values, options: Options) -> bool:
    """Whether a survey codes two groups as n and n + 1. Their slope is then the difference."""
    if options.sampled_within is None or not values.is_number or len(levels.labels) != 2:
        return False
    return bool(np.ptp(levels.labels.to_numpy(float)) == 1)


def _is_first(levels: Categories, label: Any) -> bool:
    return label is not None and levels.find(label) == levels.order[0]


def _count(levels: Categories) -> int:
    return len(set(map(arm_key, levels.labels.tolist())))


def _first_arm(levels: Categories, references: tuple[Any, ...]) -> Any:
    """An infinite event time marks the never treated, who are no arm."""
    labels = levels.labels[levels.order].tolist()
    passed = {*map(arm_key, references), -np.inf, np.inf}
    return next((each for each in labels if arm_key(each) not in passed), labels[0])


def _arms(
    variable: Variable,
    levels: Categories,
    treated: Any,
    references: tuple[Any, ...],
    backend: Backend,
    in_order: bool,
) -> Categories:
    """The control arm, the treated arm, then the others. Several references become one arm.

    The others are sorted, or with `in_order` as the column's own categories have them.
    """
    labels = levels.labels.tolist()
    # Of several spellings of one arm, the same one is shown whatever the order of the rows.
    arms = {arm_key(each): each for each in sorted(labels, key=lambda x: str(x).strip())}
    arms = {key: arms[key] for key in sorted(arms, key=lambda key: (isinstance(key, str), key))}
    if not variable.categorical and (np.inf in arms or -np.inf in arms):
        raise infinite_label(variable.name)
    role = "reference" if references == variable.references else "control"
    controls = [_among(arms, each, variable, role) for each in references]
    chosen = None if treated is None else _among(arms, treated, variable, "treated")
    if chosen in controls and role == "reference":
        raise OptionError(
            f"{shown(treated)} is a reference level of {shown(variable.text)}, so its effect is 0 "
            "by construction. Name another level.",
            "effect",
        )
    if chosen in controls:
        raise OptionError("treated and control are the same arm. Name two.", "control")
    controls = list(dict.fromkeys(controls))
    distinct = {key: label for key, label in arms.items() if key not in controls[1:]}
    pair = _pair(variable, distinct, chosen, controls[0] if controls else None)
    others = dict.fromkeys(arm_key(labels[each]) for each in levels.order) if in_order else distinct
    keys = [*pair, *(key for key in others if key in distinct and key not in pair)]
    codes = np.array([keys.index(key) if key in keys else 0 for key in map(arm_key, labels)])
    return Categories(
        backend.recoded(levels.groups, codes, len(keys)),
        pd.Index([arms[key] for key in keys], dtype=object),
        list(range(len(keys))),
        tuple(arms[key] for key in controls or keys[:1]),
    )


def arm_key(label: Any) -> float | str:
    """A date is the same arm with or without its midnight."""
    key = label_key(label)
    return key.removesuffix(" 00:00:00") if isinstance(key, str) else key


def _among(arms: dict[Any, Any], label: Any, variable: Variable, option: str) -> Any:
    if arm_key(label) not in arms:
        raise TooFewValues(
            f"The {option} {'level' if option == 'reference' else 'arm'} is given as "
            f"{shown(label)}, but the labels of {shown(variable.name)} are "
            f"{listed(list(arms.values()), 12)}. Give one of those.",
            option,
        )
    return arm_key(label)


def _read_as_arms(variable: Variable) -> str:
    return (
        f"{variable.text} is read as categories, with a dummy for each value, since one of its "
        f"values is named. For one slope, give `effect = {variable}` and no `control`."
    )


def _as_dose(
    terms: Terms, values: Values, summary: Summary | None, converter: Converter
) -> Numbers | None:
    backend, variable, name = converter.backend, terms.treatment, terms.treatment.name
    if values.kind == "matrix":
        converter.numbers(values)
    if values.kind in ("time", "other") or not converter.holds_numbers(values):
        return None
    if summary and np.isinf([summary.low, summary.high]).any() and variable.column:
        raise infinite_label(name)
    common, counts = backend.commonest(values, _FEW_VALUES + 1)
    keys = [label_key(each) for each in common]
    if terms.is_literal and values.is_number and summary:
        is_pair = len(keys) == 1 or len(keys) == 2 and summary.high - summary.low == 1
        return None if is_pair else Numbers.of(values, summary, backend)
    if len(set(keys)) <= 2 or values.categorical or str in map(type, keys):
        return None
    numbers = converter.numbers(values)
    summary = summary or backend.summary(numbers)
    if len(common) > _FEW_VALUES and set(keys[:2]) == {0, 1}:
        usual = backend.count(backend.isin(numbers, [0, 1]))
    else:
        usual = int(counts[:2].sum()) if len(common) <= _FEW_VALUES else 0
    mostly = usual >= _MOSTLY * backend.size
    if variable.column is not None and summary.whole and (mostly or len(set(keys)) <= 4):
        arms = " If they are arms, name the control group with `control`."
        arms = "" if terms.instruments else arms
        raise WordError(
            f"The treatment {shown(name)} has the values {listed(sorted(common), 6)}. They "
            "could be amounts, treatment arms, or stray codes. If they are amounts, write "
            f"I({variable}).{arms} Set codes for missing values to NaN.",
            name,
        )
    if variable.column is not None and mostly and set(keys[:2]) == {0, 1}:
        converter.notes.append(
            f"{name} is read as a continuous treatment, since {backend.size - usual:,} of its "
            "values are neither 0 nor 1. If those are errors, correct them."
        )
    converter.notes += check_numbers(backend, numbers, summary)
    return Numbers.of(numbers, summary, backend)


def _pair(variable: Variable, arms: dict[Any, Any], treated: Any, control: Any) -> tuple[Any, Any]:
    """The keys of the control arm and the treated one, of which either may be given."""
    name, labels = variable.name, list(arms.values())
    if len(arms) > _MOST_ARMS:
        raise _too_many(name, len(arms))
    if len(arms) == 1:
        raise TooFewValues(
            f"The treatment {shown(name)} is {shown(labels[0])} in every row that is used. "
            "An effect needs treated and control observations.",
            name,
        )
    if treated is not None and control is not None:
        return control, treated
    others = [key for key in arms if key not in (treated, control)]
    if len(arms) > 2:
        raise WordError(
            f"The treatment {shown(name)} has the values {listed(labels, 12)}. Name the control "
            "arm with `control`, for the effect of every other arm. Name two arms with `treated` "
            "and `control` for that one comparison. Set codes for missing values to NaN.",
            name,
        )
    if len(others) == 1:
        return (others[0], treated) if control is None else (control, others[0])
    for pair in _KNOWN_ARMS:
        if set(pair) == set(arms):
            return pair
    one, other = map(shown, labels)
    raise WordError(
        f"The labels of the treatment {shown(name)} do not say which group is treated. Add "
        f"`treated = {one}` or `treated = {other}`.",
        name,
    )


def _too_many(name: str, labels: int) -> WordError:
    return WordError(
        f"The treatment {shown(name)} has {labels:,} values, too many to be arms. If it is "
        "continuous, store it as numbers and leave `treated` and `control` out.",
        name,
    )
