"""The phrases that every display of a table shares, as plain text."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..._analysis.advice import advise
from ..._analysis.hypotheses import joint_test
from ..._analysis.strength import first_stage_f
from ..._analysis.table import TableView, outcome_of
from ..._analysis.view import View
from ..._errors import ClusterSEError, counted
from .. import answer, words


def headline(table: TableView) -> str:
    outcomes, effects = list(table.by_outcome), table.effects
    on = outcomes[0] if len(outcomes) == 1 else counted(len(outcomes), "outcome")
    if table.is_event_study:
        assert table.periods is not None
        period = table.periods[0]
        return f"Event study of {on}, relative to {period.variable} = {period.reference_label}"
    return (
        f"Effect of {effects[0]} on {on}"
        if len(effects) == 1
        else f"{len(effects)} effects on {on}"
    )


def basis(table: TableView) -> str:
    if (view := table.trusted) is None:
        return "No standard error is advised: see below."
    strengths = [
        each for x in table.by_outcome.values() if (each := first_stage_f(x.cell)) is not None
    ]
    stage = (
        f" {'Smallest f' if len(set(strengths)) > 1 else 'F'}irst-stage F = {min(strengths):,.1f}."
        if strengths
        else ""
    )
    return f"Standard errors: {words.advised_label(view)}, with {answer.premises(view)}.{stage}"


def sample(table: TableView) -> str:
    fullest = max(table.views, key=lambda each: each.analysis.design.rows)
    differ = any(each.analysis.design.rows != fullest.analysis.design.rows for each in table.views)
    return words.sample(fullest).replace(", ", ", up to ", int(differ))


def cell_name(table: TableView, view: View) -> str:
    effect, outcome = view.analysis.effect.name, outcome_of(view)
    return effect if len(table.by_outcome) == 1 else f"{effect} on {outcome}"


def rows(table: TableView) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each cell."""
    several, differ = (
        len(table.by_outcome) > 1,
        len({x.analysis.design.rows for x in table.views}) > 1,
    )
    header = [
        "",
        "Estimate",
        "Std. error",
        *["Your model's"] * bool(table.cell.reported),
        f"{100 * table.cell.level:g}% interval",
        "p-value",
        "Holm p",
    ]
    formats = {name: _format(own) for name, own in table.by_outcome.items()}
    found = []
    for view, row, p_holm in zip(table.views, table.answers, table.p_holm, strict=True):
        number, name = formats[outcome_of(view)], view.analysis.effect.name
        name += words.arms(view) * ("[" not in name)
        if several:
            name = outcome_of(view) + f": {name}" * (len(table.effects) > 1)
        interval = (
            words.MISSING
            if math.isnan(row.std_error)
            else f"[{number(row.conf_low)}, {number(row.conf_high)}]"
        )
        cells = [
            number(row.estimate),
            number(row.std_error),
            *([] if view.reported_error is None else [number(view.reported_error)]),
            interval,
            *map(words.p_value, (row.p_value, p_holm)),
        ]
        found.append([name, *cells, *[f"{view.analysis.design.rows:,}"] * differ])
    return header + ["Obs."] * differ, found


def findings(table: TableView) -> list[str]:
    """For each outcome, the joint test; in an event study, the pre-trend test and the average."""
    several = len(table.by_outcome) > 1
    return [
        f"{name}. " * several + text
        for name, own in table.by_outcome.items()
        for text in of_outcome(own)
    ]


def of_outcome(table: TableView) -> Iterator[str]:
    if not table.is_event_study:
        if (count := len(table.views)) > 1:
            yield (
                f"Test that {'both' if count == 2 else f'all {count}'} effects are zero: "
                f"{_test(table)}"
            )
        return
    if (before := table.side(-1)).views:
        yield f"Pre-trend test ({_span(before)}): {_test(before)}"
    if (after := table.side(1)).views:
        row, number = advise(after.mean()).answer, _format(table)
        interval = (
            f"{100 * table.cell.level:g}% interval {number(row.conf_low)} to "
            f"{number(row.conf_high)}"
        )
        interval = "no interval can be trusted" if math.isnan(row.std_error) else interval
        yield f"Average effect ({_span(after)}): {number(row.estimate)}, {interval}."


def _format(table: TableView) -> words.Format:
    return words.number_format(words.most_precise(table.views))


def _span(side: TableView) -> str:
    periods = sorted(side.periods or (), key=lambda each: each.time)
    return " to ".join(dict.fromkeys([periods[0].label, periods[-1].label]))


def _test(table: TableView) -> str:
    try:
        test = joint_test(table)
    except ClusterSEError:
        return "none, since there are too few clusters."
    if test.note:
        return "none, since too few clusters contribute to these effects."
    p_value = f"p = {words.p_value(test.p_value)}".replace("= <", "< ")
    if math.isinf(test.df_den):
        return f"χ²({test.df_num}) = {test.df_num * test.statistic:.2f}, {p_value}."
    denominator = f"{test.df_den:.1f}" if test.df_den < 100 else f"{test.df_den:.0f}"
    return f"F({test.df_num}, {denominator.removesuffix('.0')}) = {test.statistic:.2f}, {p_value}."
