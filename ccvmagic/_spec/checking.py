"""Check the options' names and values, and say what to write instead."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._messages.errors import ClusterSEError, OptionError, WordError, counted, shown, suggestion
from . import habits
from .options import ALIASES, CHOICES, OPTIONS, SHARES, Options

MOST_IN_A_TABLE = 1_000


def check_name(name: str, offset: int | None = None) -> str:
    """The option's main name."""
    if name in OPTIONS or name in ALIASES:
        return ALIASES.get(name, name)
    hint = suggestion(name, OPTIONS) or f" The options are {', '.join(OPTIONS)}."
    message = habits.option_hint(name) or f"There is no option {shown(name)}.{hint}"
    raise WordError(message, name, offset=offset)


def check_options(given: Mapping[str, Any]) -> Options:
    """The options, checked. None stands for one that was left out."""
    values: dict[str, Any] = {}
    for key, value in given.items():
        name = check_name(key)
        if value is None:
            continue
        if name in values:
            alias = OPTIONS[name].alias
            raise OptionError(f"{name} and {alias} are the same option: give one of them.", name)
        is_column = name in SHARES and isinstance(value, str)
        is_by_stratum = is_column and given.get("sampled_within") is not None
        values[name] = value if is_by_stratum else check_value(name, value)
    if "q" in values and "population_clusters" in values:
        raise OptionError("Give q or population_clusters, not both: each fixes the other.", "q")
    _check_staggered(options := Options(**values))
    return options


def check_family(options: Options) -> None:
    """These come last, since a fitted model brings its own family."""
    if options.exposure is not None and options.family != "poisson":
        raise OptionError("`exposure` goes with `family = poisson`.", "exposure")
    if options.staggered and not options.is_linear:
        raise OptionError(
            "The estimators of `staggered` are linear. Leave `family` out, and use the 0/1 outcome "
            "or a rate as it is. Or leave `staggered` out, and fit an event study.",
            "family",
        )


def _check_staggered(options: Options) -> None:
    if options.comparison and options.staggered != "callaway_santanna":
        raise OptionError(
            "`comparison` goes with `staggered = callaway_santanna`. Imputation compares with all "
            "untreated observations.",
            "comparison",
        )
    if options.staggered and options.by_row:
        raise OptionError(
            "With `staggered`, a unit keeps its treatment from one period to the next, so rows "
            "were not assigned one by one. Give the id of what adopts as `assigned_to`.",
            "assigned_to",
        )
    if options.horizons and not options.staggered:
        raise OptionError(
            "`horizons` goes with `staggered`. Add `staggered = imputation`.", "horizons"
        )
    if options.time is not None and not options.staggered:
        raise OptionError(
            "`time` goes with `staggered`, or with ccvmagic.placebo. For any other panel, write "
            "`assigned_to = state`.",
            "time",
        )


def check_value(name: str, value: Any) -> Any:
    if name in ("q", "p"):
        of = "the population's clusters" if name == "q" else "each sampled cluster's members"
        if not (_is_number(value) and 0 <= value <= 1):
            hint = ""
            if name == "q" and _is_number(value) and value > 1:
                hint = " For a count, use population_clusters."
            elif name == "q" and isinstance(value, str) and value.isidentifier():
                hint = " It may name a column only in a call that has `sampled_within`."
            raise _refusal(
                name, value, f"the share of {of} that are in the sample, from 0 to 1", hint
            )
        return float(value) + 0.0
    if name == "level":
        if not (_is_number(value) and 0 < value < 1):
            raise _refusal(name, value, "a share between 0 and 1, such as 0.95")
        return float(value)
    if name == "reps" and _is_number(value) and value == 1:
        raise _refusal(name, value, "0, to leave TSCB out, or at least 2")
    if name in OPTIONS and (limits := OPTIONS[name].limits):
        return whole_number(name, value, *limits)
    if name == "seed":
        if isinstance(value, np.random.Generator):
            return int(value.integers(2**63))
        return whole_number(name, value, 0, 2**128, "a whole number from 0, or a numpy Generator")
    if name in CHOICES:
        if not (isinstance(value, str) and value.lower() in CHOICES[name]):
            hint = habits.choice_hint(name, str(value))
            hint = hint or suggestion(str(value), CHOICES[name])
            raise _refusal(name, value, " or ".join(map(repr, CHOICES[name])), hint)
        return value.lower()
    if name in ("progress", "fixed_effects", "margins", "jackknife") and not isinstance(
        value, (bool, np.bool_)
    ):
        raise _refusal(name, value, "True or False")
    if name in ("treated", "control") and not np.isscalar(value) and hasattr(value, "__len__"):
        raise _refusal(name, value, f"the one label that marks the {name} group")
    if name == "horizons":
        return _horizons(value)
    return _effects(value) if name == "effect" else value


def check_table_size(outcomes: int, effects: int) -> None:
    if outcomes * effects > MOST_IN_A_TABLE:
        raise ClusterSEError(
            f"{counted(outcomes, 'outcome')} with {counted(effects, 'effect')} each make "
            f"{outcomes * effects:,} coefficients, and a table holds at most {MOST_IN_A_TABLE:,}. "
            "Split it into several calls."
        )


def _effects(value: Any) -> str | tuple[str, ...]:
    """One effect, or a list of them."""
    is_list = isinstance(value, (list, tuple)) or getattr(value, "ndim", 0) == 1
    texts = tuple(value) if is_list else (value,)
    if not texts or not all(isinstance(each, str) and each.strip() for each in texts):
        raise _refusal(
            "effect", value, 'a term of the formula, as in "w:female", or a list of them'
        )
    return tuple(map(str, texts)) if is_list else str(value)


def _horizons(value: Any) -> tuple[int, int]:
    ends = list(value) if isinstance(value, (list, tuple)) or np.ndim(value) == 1 else []
    if len(ends) > 2 and all(map(_is_number, ends)) and (np.diff(ends) == 1).all():
        ends = [ends[0], ends[-1]]
    are_whole = all(_is_number(x) and abs(x) <= MOST_IN_A_TABLE and x == int(x) for x in ends)
    if not (len(ends) == 2 and are_whole and ends[1] >= max(ends[0], 0)):
        rule = "the first and last period from adoption, as in [-5, 8], and must reach 0 or later"
        raise _refusal("horizons", value, rule)
    return int(ends[0]), int(ends[1])


def whole_number(name: str, value: Any, least: int, most: int, rule: str = "") -> int:
    if _is_number(value) and isinstance(value, np.generic):
        value = value.item()
    if not (_is_number(value) and least <= value <= most and value == int(value)):
        raise _refusal(name, value, rule or f"a whole number from {least:,} to {most:,}")
    return int(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _refusal(name: str, value: Any, rule: str, hint: str = "") -> OptionError:
    return OptionError(f"{name} must be {rule}; it is {shown(value)}.{hint}", name)
