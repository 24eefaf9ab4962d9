"""What a treatment's values mean: two arms, two among several, or a dose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.rows import Groups
from ..._errors import OptionError, WordError, listed, shown
from ..._spec.terms import Variable
from ..backends.table import Summary, Values
from ..values.converting import Converter
from ..values.doubts import check_numbers
from ..values.labels import infinite_label, label_key, label_text
from .layout import Categories, Numbers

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


def read_treatment(
    variable: Variable,
    values: Values,
    summary: Summary | None,
    treated: Any,
    control: Any,
    converter: Converter,
) -> Treatment:
    table = converter.table
    if variable.coding == "other":
        raise WordError(
            f"{shown(variable.text)} codes the treatment by contrasts, which compare no two arms. "
            "Name the column, and give `treated` and `control`.",
            variable.text,
        )
    control = variable.reference if control is None else control
    named = treated is not None or control is not None
    has_arms = named or variable.categorical or summary and summary.binary
    if not has_arms and (dose := _as_dose(variable, values, summary, converter)):
        return Treatment(dose)

    groups, labels = converter.factor(values, summary, quietly=True)
    if len(labels) > 5 * _MOST_ARMS:
        raise _too_many(variable.name, len(labels))
    # Of several spellings of one arm, the same one is shown whatever the order of the rows.
    arms = {label_key(each): each for each in sorted(labels.tolist(), key=lambda x: str(x).strip())}
    keys = sorted(arms, key=lambda key: (isinstance(key, str), key))
    pair = _pair(variable.name, {key: arms[key] for key in keys}, treated, control)
    keys = [*pair, *(key for key in keys if key not in pair)]
    codes = np.array([keys.index(label_key(label)) for label in labels.tolist()])
    arm = table.recoded(groups, (codes == 1).astype(int), 2)
    contrast = label_text(arms[keys[1]]), label_text(arms[keys[0]])
    if len(keys) == 2 and values.is_number and not variable.categorical:
        return Treatment(Numbers([arm.codes], Summary(0, 1, True)), arm, contrast)
    groups = arm if len(keys) == 2 else table.recoded(groups, codes, len(keys))
    ordered = pd.Index([arms[key] for key in keys], dtype=object)
    return Treatment(Categories(groups, ordered, list(range(len(keys)))), arm, contrast)


def _as_dose(
    variable: Variable, values: Values, summary: Summary | None, converter: Converter
) -> Numbers | None:
    table, name = converter.table, variable.name
    if values.kind == "matrix":
        converter.numbers(values)
    if values.kind in ("time", "other") or not converter.holds_numbers(values):
        return None
    if summary and np.isinf([summary.low, summary.high]).any() and variable.column:
        raise infinite_label(name)
    found, counts = table.commonest(values, _FEW_VALUES + 1)
    keys = [label_key(each) for each in found]
    if len(set(keys)) <= 2 or values.categorical or str in map(type, keys):
        return None
    numbers = converter.numbers(values)
    summary = summary or table.summary(numbers)
    if len(found) > _FEW_VALUES and set(keys[:2]) == {0, 1}:
        usual = table.count(table.isin(numbers, [0, 1]))
    else:
        usual = int(counts[:2].sum()) * (len(found) <= _FEW_VALUES)
    mostly = usual >= _MOSTLY * table.size
    if variable.column is not None and summary.whole and (mostly or len(set(keys)) <= 4):
        raise WordError(
            f"The treatment {shown(name)} has the values {listed(sorted(found), 6)}: a dose, "
            f"several arms, or stray codes. For a dose write I({variable}). For arms, give "
            "`treated` and `control`. Set codes for missing values to NaN.",
            name,
        )
    if variable.column is not None and mostly and set(keys[:2]) == {0, 1}:
        converter.notes.append(
            f"{name} is read as a dose, since {table.size - usual:,} of its values are neither 0 "
            "nor 1. If those are errors, correct them."
        )
    converter.notes += check_numbers(table, numbers, summary)
    return Numbers([table.source(numbers)], summary)


def _pair(name: str, arms: dict[Any, Any], treated: Any, control: Any) -> tuple[Any, Any]:
    """The keys of the control arm and the treated one."""
    labels = list(arms.values())
    if np.inf in arms or -np.inf in arms:
        raise infinite_label(name)
    if len(arms) > _MOST_ARMS:
        raise _too_many(name, len(arms))
    if len(arms) == 1:
        raise WordError(
            f"The treatment {shown(name)} is {shown(labels[0])} in every row that is used. "
            "An effect needs treated and control rows: check the column and the subset.",
            name,
        )
    chosen = {}
    for option, label in (("control", control), ("treated", treated)):
        if label is not None:
            chosen[option] = label_key(label)
            if chosen[option] not in arms:
                raise OptionError(
                    f"{option} is {shown(label)}, but the labels of {shown(name)} are "
                    f"{listed(labels, 12)}. Give one of those.",
                    option,
                )
    others = [key for key in arms if key not in chosen.values()]
    if len(chosen) == 2:
        if chosen["control"] == chosen["treated"]:
            raise OptionError("treated and control are the same arm. Name two.", "control")
        return chosen["control"], chosen["treated"]
    if len(arms) > 2:
        raise WordError(
            f"The treatment {shown(name)} has the values {listed(labels, 12)}. Name the two arms "
            "to compare with `treated` and `control`; the others stay in as dummies. Set codes "
            "for missing values to NaN.",
            name,
        )
    if chosen:
        return chosen.get("control", others[0]), chosen.get("treated", others[0])
    for pair in _KNOWN_ARMS:
        if set(pair) == set(arms):
            return pair
    one, other = map(shown, labels)
    raise WordError(
        f"The labels of the treatment {shown(name)} do not say which arm is treated. Add "
        f"`treated = {one}` or `treated = {other}`.",
        name,
    )


def _too_many(name: str, labels: int) -> WordError:
    return WordError(
        f"The treatment {shown(name)} has {labels:,} values, too many to be arms. If it is a dose, "
        "store it as numbers and leave `treated` and `control` out.",
        name,
    )
