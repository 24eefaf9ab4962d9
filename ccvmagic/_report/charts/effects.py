"""The coefficient plot and the event-study plot. Their axes stay still as q moves."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._analysis.advice.choosing import advise
from ..._analysis.table import TableView, outcome_of
from ..._core.arrays import Array
from ..numbers import percent
from ..text import printable
from ..words import axis_label
from .marks import COLOURS, FAINT, INK, Chart, Dots, Line, Mark, padded, told_apart

# Outcomes whose spreads differ by more than this share an axis only in standard deviations.
_MOST_RATIO = 4
_LONGEST_NAME = 26


def table_charts(table: TableView) -> list[Chart]:
    """One for each outcome; or one for all, if each has a single effect."""
    if len(table.effects) == 1:
        return [_coefficients(table)]
    draw = _event_study if table.is_event_study else _coefficients
    return [draw(each) for each in table.by_outcome.values()]


def _coefficients(table: TableView) -> Chart:
    several = len(table.by_outcome) > 1
    names = list(table.by_outcome) if several else table.effects
    spreads = np.array([each.analysis.joint.baseline.spread for each in table.views])
    standard = bool(spreads.max() > _MOST_RATIO * spreads.min() > 0)
    standard &= table.view.fitted.facts.scale in ("outcome", "average")
    label = axis_label(table.view)
    units = spreads if standard else np.ones(len(names))
    places, limits = -np.arange(len(names), dtype=float), (0.4 - len(names), 0.6)
    x_limits = _limits(table, units)
    marks: list[Mark] = [Line([0, 0], limits, INK, dashed=True)]
    marks += _intervals(table, places, units, x_limits)
    return Chart(
        title=printable(f"Effect of {table.effects[0]}" if several else outcome_of(table.view)),
        caption=_caption(table),
        x_label=f"{label}, in standard deviations of the outcome" if standard else label,
        x_limits=x_limits,
        y_limits=limits,
        marks=marks,
        rows=dict(zip(places, told_apart(names, _LONGEST_NAME), strict=True)),
        height=max(44 + 16 * len(names), 100),
    )


def _event_study(table: TableView) -> Chart:
    periods = table.periods
    assert periods is not None
    times = np.array([x.time for x in periods])
    units = np.ones(len(periods))
    reference, by_time = periods[0].reference, {each.time: each.label for each in periods}
    caption, dots = _caption(table), []
    if periods[0].reference_label:
        by_time[reference] = periods[0].reference_label
        dots.append(Dots([reference], [0], COLOURS["robust"], 2.6))
        caption += " The solid grey dot is the reference period."
    elif times.min() < 0:
        caption += " The leads are compared with all earlier periods."
    labels = dict(sorted(by_time.items()))
    every, limits = np.array(list(labels)), _limits(table, units)
    x_limits = padded(every, 0.5 / len(every))
    marks: list[Mark] = [Line(x_limits, [0, 0], INK, dashed=True)]
    is_after = every >= 0 if periods[0].is_relative and reference < 0 else every > reference
    if is_after.any() and not is_after.all():
        marks.append(Line([(every[~is_after][-1] + every[is_after][0]) / 2] * 2, limits, FAINT))
    marks += [replace(each, x=each.y, y=each.x) for each in _intervals(table, times, units, limits)]
    marks += dots
    step = -(-len(labels) * (2 + max(map(len, labels.values()))) // 84)
    shown = list(labels)[int(np.abs(every - np.ceil(reference)).argmin()) % step :: step]
    return Chart(
        title=printable(outcome_of(table.view)),
        caption=caption,
        x_label=printable(periods[0].variable),
        x_limits=x_limits,
        y_limits=limits,
        marks=marks,
        x_ticks={each: labels[each] for each in shown},
        height=260,
        width=640,
    )


def _intervals(
    table: TableView, places: Array, units: Array, limits: tuple[float, float]
) -> list[Line | Dots]:
    """The intervals, with effects along x. A missing one could lie anywhere between the limits."""
    colour = COLOURS[advise(table.lead).method]
    marks: list[Line | Dots] = []
    for row, band, place, unit in zip(table.answers, table.bands, places, units, strict=True):
        if np.isnan(row.std_error):
            marks.append(Line(limits, [place] * 2, COLOURS["robust"], dashed=True))
            continue
        if _has_band(table):
            marks.append(Line(band / unit, [place] * 2, colour, 5.5, opacity=0.25))
        marks.append(Line(np.array([row.conf_low, row.conf_high]) / unit, [place] * 2, colour, 1.6))
    estimates = np.array([each.estimate for each in table.answers]) / units
    known = ~np.isnan([each.std_error for each in table.answers])
    marks.append(Dots(estimates[known], places[known], colour, 2.6))
    if not known.all():
        hollow = Dots(estimates[~known], places[~known], COLOURS["robust"], 2.6, is_hollow=True)
        marks.append(hollow)
    return marks


def shared_caption(charts: Sequence[Chart]) -> str:
    """One caption for several charts: each sentence that any of them has."""
    sentences = (x for each in charts for x in re.split(r"(?<=\.) ", each.caption))
    return " ".join(dict.fromkeys(sentences))


def _has_band(table: TableView) -> bool:
    """With one interval, the band would be that very interval."""
    return len(table.effects) > 1 and np.isfinite(table.bands[:, 0]).sum() > 1


def _caption(table: TableView) -> str:
    level, lacking = percent(table.view), np.isnan([each.std_error for each in table.answers])
    sentences = []
    if not lacking.all():
        sentences.append(f"Lines are {level} intervals.")
    if _has_band(table):
        effects = "those effects" if lacking.any() else "the effects"
        sentences.append(f"Pale bars are a {level} confidence band for all {effects} at once.")
    if lacking.any():
        sentences.append("A hollow dot on a dashed line has no reliable interval.")
    return " ".join(sentences)


def _limits(table: TableView, units: Array) -> tuple[float, float]:
    def compute() -> Array:
        ends = [table.at(q=q, p=0.0).bands for q in (0.0, 0.5, 1.0)]
        return np.hstack([*ends, [[each.estimate] for each in table.views]])

    view = table.views[0]
    key = "limits", table.key, view.fixed_effects, view.ssc, view.confidence
    ends = view.analysis.memo(key, compute)
    values = np.hstack([ends, table.bands]) / units[:, None]
    return padded(np.append(values[np.isfinite(values)], 0), 0.05)
