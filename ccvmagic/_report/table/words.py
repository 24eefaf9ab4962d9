"""The phrases that every display of a table shares, as plain text."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..._analysis.advice import notes
from ..._analysis.advice.choosing import advise, table_advice
from ..._analysis.advice.remarks import background, remarks
from ..._analysis.hypotheses import joint_test
from ..._analysis.spec_line import table_spec_line
from ..._analysis.table import TableView, outcome_of
from ..._analysis.view import View
from ..._errors import ClusterSEError, counted
from .. import numbers, words
from ..answer import MANY_DEGREES, Answer, first_stage, report
from ..citing import methods_sentence
from ..versus import usual_error, versus


def table_answer(table: TableView) -> Answer:
    advice = table_advice(table.lead)
    sizes = {each.analysis.design.rows: each for each in table.views}
    return Answer(
        _headline(table),
        words.sample(sizes[max(sizes)], len(sizes) > 1)
        + first_stage([each.cell for each in table.by_outcome.values()]),
        report(advice, "standard errors", with_freedom=False),
        advice.reason,
        versus(table.views),
        tuple(each for each in notes.gathered(table, notes.warnings) if each != advice.reason),
        notes.gathered(table, remarks),
        notes.gathered(table, lambda view: background(view, of_table=True)),
        methods_sentence(table.lead),
        table_spec_line(table),
    )


def _headline(table: TableView) -> str:
    outcomes, effects = list(table.by_outcome), table.effects
    on = outcomes[0] if len(outcomes) == 1 else counted(len(outcomes), "outcome")
    if table.is_event_study:
        assert table.periods is not None
        period = table.periods[0]
        return f"Event study of {on}, relative to {period.variable} = {period.reference_label}"
    return (
        f"{f'Effect of {effects[0]}' if len(effects) == 1 else f'{len(effects)} effects'} on {on}"
    )


def cell_name(table: TableView, view: View) -> str:
    effect, outcome = view.analysis.effect.name, outcome_of(view)
    return effect if len(table.by_outcome) == 1 else f"{effect} on {outcome}"


def rows(table: TableView) -> list[list[str]]:
    """The header, and then a row for each cell."""
    formats = {name: numbers.number_format(own.views) for name, own in table.by_outcome.items()}
    usual = "pyfixest" if table.cell.analysis.description.kind == "instruments" else "Stata"
    usual = "Your model" if table.cell.reported else usual
    found = []
    for view, row, p_holm in zip(table.views, table.answers, table.p_holm, strict=True):
        number, name = formats[outcome_of(view)], view.analysis.effect.name
        name += words.arms(view) * ("[" not in name)
        if len(table.by_outcome) > 1:
            name = outcome_of(view) + f": {name}" * (len(table.effects) > 1)
        interval = numbers.interval(row.conf_low, row.conf_high, number)
        found.append(
            {
                "": name,
                "Estimate": number(row.estimate),
                "Std. error": number(row.std_error),
                f"{numbers.percent(view)} interval": interval,
                "p-value": numbers.p_value(row.p_value),
                "Holm p": numbers.p_value(p_holm),
                "df": numbers.freedom(row.dof),
                "Obs.": f"{view.analysis.design.rows:,}",
                usual: number(usual_error(view)),
            }
        )
    idle = {
        "Holm p": len(found) == 1,
        "df": not any(each.dof < MANY_DEGREES for each in table.answers),
        "Obs.": len({each["Obs."] for each in found}) == 1,
    }
    header = [name for name in found[0] if not idle.get(name)]
    return [header, *([each[name] for name in header] for each in found)]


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
        row, number = advise(after.mean()).answer, numbers.number_format(table.views)
        interval = f"{numbers.percent(table.cell)} interval "
        interval += f"{number(row.conf_low)} to {number(row.conf_high)}"
        interval = "with no reliable interval" if math.isnan(row.std_error) else interval
        yield f"Average effect ({_span(after)}): {number(row.estimate)}, {interval}."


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
    p_value = numbers.p_value_is(test.p_value)
    if math.isinf(test.df_den):
        return f"χ²({test.df_num}) = {test.df_num * test.statistic:.2f}, {p_value}."
    denominator = numbers.freedom(test.df_den).replace(",", "")
    return f"F({test.df_num}, {denominator}) = {test.statistic:.2f}, {p_value}."
