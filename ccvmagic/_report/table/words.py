"""The phrases that every display of a table shares, as plain text."""

import math
from collections.abc import Iterator

from ..._analysis.advice import notes, reasons
from ..._analysis.advice.assignment import finding_of
from ..._analysis.advice.choosing import advise
from ..._analysis.advice.instruments import set_to_report
from ..._analysis.advice.remarks import background, remarks
from ..._analysis.hypotheses import NO_TEST, test_of_testable
from ..._analysis.spec_line import table_spec_line
from ..._analysis.table import TableView, outcome_of
from ..._analysis.view import View
from ..._frames.description import SINCE_ADOPTION
from ..._messages.errors import ClusterSEError, counted
from .. import instruments, numbers, words
from ..answer import MANY_DEGREES, Answer, report
from ..citing import methods_sentence
from ..reading import in_plain_terms
from ..versus import usual_error, versus


def table_answer(table: TableView) -> Answer:
    advice = table.advice
    sizes = {each.design.rows: each for each in table.views}
    return Answer(
        _headline(table),
        words.sample(sizes[max(sizes)], len(sizes) > 1)
        + instruments.first_stages([each.view for each in table.by_outcome.values()])
        + in_plain_terms(table.view, of_table=True),
        report(advice, "standard errors", with_dof=False),
        advice.reason,
        versus(table.views),
        tuple(each for each in notes.gathered(table, notes.warnings) if each != advice.reason),
        notes.gathered(table, remarks),
        notes.gathered(table, lambda view: background(view, of_table=True)),
        methods_sentence(table.lead, advice),
        table_spec_line(table),
    )


def _headline(table: TableView) -> str:
    outcomes, effects = list(table.by_outcome), table.effects
    on = outcomes[0] if len(outcomes) == 1 else counted(len(outcomes), "outcome")
    start, on = words.effect_on(table.view, on)
    if table.is_event_study:
        assert table.periods is not None
        period = table.periods[0]
        if period.variable == SINCE_ADOPTION:
            return f"Event study of {on}, by {period.variable}"
        return f"Event study of {on}, relative to {period.variable} = {period.reference_label}"
    what = f"{start} of {effects[0]}" if len(effects) == 1 else f"{len(effects)} {start.lower()}s"
    return f"{what} on {on}"


def view_name(table: TableView, view: View) -> str:
    effect, outcome = view.effect.name, outcome_of(view)
    return effect if len(table.by_outcome) == 1 else f"{effect} on {outcome}"


def rows(table: TableView) -> list[list[str]]:
    """The header, and then a row for each view."""
    formats = {name: numbers.number_format(own.views) for name, own in table.by_outcome.items()}
    usual = "Your model" if table.view.reported else words.usual_program(table.view) or "Usual"
    lines = []
    for view, row, p_holm in zip(table.views, table.answers, table.p_holm, strict=True):
        number, name = formats[outcome_of(view)], view.effect.name
        if "[" not in name:
            name += words.arms(view)
        if len(table.by_outcome) > 1:
            name = outcome_of(view) + (f": {name}" if len(table.effects) > 1 else "")
        interval = numbers.interval(row.conf_low, row.conf_high, number)
        lines.append(
            {
                "": name,
                "Estimate": number(row.estimate),
                "Std. error": number(row.std_error),
                f"{numbers.percent(view)} interval": interval,
                "p-value": numbers.p_value(row.p_value),
                "Holm p": numbers.p_value(p_holm),
                "df": numbers.dof(row.dof),
                "Obs.": f"{view.design.rows:,}",
                **_by_larger_groups(view, number),
                usual: number(usual_error(view)),
            }
        )
    idle = {
        "Holm p": len(lines) == 1,
        "df": not any(each.dof < MANY_DEGREES for each in table.answers),
        "Obs.": len({each["Obs."] for each in lines}) == 1,
    }
    for name in _by_larger_groups(table.views[0], str):
        idle[name] = all(each[name] == each["Std. error"] for each in lines)
    header = [name for name in lines[0] if not idle.get(name)]
    return [header, *([each[name] for name in header] for each in lines)]


def _by_larger_groups(view: View, number: numbers.Format) -> dict[str, str]:
    """A column for the standard errors by larger groups, where the data suggest such groups."""
    finding, coarser = finding_of(view), view.second
    if not (finding and finding.kind == "above" and coarser):
        return {}
    advice = advise(view)
    source = advice.source if advice.is_coarser else advice.rival
    return {f"By {finding.column}": number(source.std_error("cluster") if source else math.nan)}


def findings(table: TableView) -> list[str]:
    """Each outcome's joint test; in an event study, the pre-trend test and the average."""
    several = len(table.by_outcome) > 1
    texts = ((name, text) for name, own in table.by_outcome.items() for text in of_outcome(own))
    return [f"{name}. {text}" if several else text for name, text in texts]


def of_outcome(table: TableView) -> Iterator[str]:
    for view in table.views:
        if robust := set_to_report(view):
            text = instruments.recommendation(view, robust, numbers.number_format(table.views))
            yield f"For {view.effect.name}: {text}"
    if not table.is_event_study:
        if (count := len(table.views)) > 1:
            effects = "both" if count == 2 else f"all {count}"
            yield f"Test that {effects} effects are zero: {_test(table)[0]}"
        return
    if (before := table.around_the_event(-1)).views:
        text, tested = _test(before)
        yield f"Pre-trend test ({_span(tested)}): {text}"
    if (after := table.around_the_event(1)).views:
        yield _average(after, numbers.number_format(table.views))


def _average(after: TableView, number: numbers.Format) -> str:
    advice, periods = advise(after.mean()), after.periods or []
    row, first = advice.answer, min(periods, key=lambda each: each.time)
    text = f"Average effect ({_span(after)}): {number(row.estimate)}, "
    if advice.is_trusted:
        text += f"{numbers.percent(after.view)} interval "
        text += f"{number(row.conf_low)} to {number(row.conf_high)}"
    else:
        text += "with no reliable interval"
    if not (first.is_relative and first.reference < 0):  # the data do not say when it began
        text += f", if treatment began in {first.label}"
    if advice.is_trusted and advice.source.analysis.lone_parts:
        return f"{text}. {reasons.borrowing(advice.source)}"
    return f"{text}."


def _span(side: TableView) -> str:
    periods = sorted(side.periods or (), key=lambda each: each.time)
    return " to ".join(dict.fromkeys([periods[0].label, periods[-1].label]))


def _test(table: TableView) -> tuple[str, TableView]:
    """The test in words, and the effects that it covers."""
    try:
        test, tested = test_of_testable(table)
    except ClusterSEError:
        return "none, since there are too few clusters.", table
    if math.isnan(test.p_value):
        return test.note.replace(NO_TEST, "none", 1), table
    statistic = f"χ²({test.df_num}) = {test.df_num * test.statistic:.2f}"
    if not math.isinf(test.df_den):
        denominator = numbers.dof(test.df_den).replace(",", "")
        statistic = f"F({test.df_num}, {denominator}) = {test.statistic:.2f}"
    return f"{statistic}, {numbers.p_value_is(test.p_value)}. {test.note}".strip(), tested
