"""Warnings and notes. A warning is a doubt about the recommended answer; all else is a note."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ..table import TableView
from ..view import View, once_per_view
from . import reasons
from .alternative import notice
from .applying import applying
from .choosing import advise
from .doubts import Doubt, doubts
from .instruments import instrument_warnings
from .remarks import background, remarks
from .stated import design_warnings


def notes(view: View) -> tuple[str, ...]:
    others = (each.text for each in other_doubts(view))
    return (*remarks(view), *background(view), *others, *warnings(view))


@once_per_view
def warnings(view: View) -> tuple[str, ...]:
    advice = advise(view)
    texts = (*view.description.warnings, *instrument_warnings(view), *_other_design(view))
    texts += (*design_warnings(view),)
    if (other := notice(view)) and other.matters:
        texts += (other.text,)
    if not advice.is_trusted:
        return (*texts, advice.reason)
    own = doubts(replace(advice.source, pending=True))
    if advice.source.borrowed != 1 or advice.source.analysis.lone_parts:
        texts += (reasons.borrowing(advice.source),)
    return (*texts, *(each.text for each in own if advice.method in each.methods))


@once_per_view
def other_doubts(view: View) -> tuple[Doubt, ...]:
    """The doubts about the other methods that apply, and why any of them is missing."""
    shown, warned = set(applying(view)), warnings(view)
    relevant = (x for x in doubts(view) if x.is_missing or shown.intersection(x.methods))
    return tuple(each for each in relevant if each.text not in warned)


def gathered(table: TableView, of_view: Callable[[View], Iterable[str]]) -> tuple[str, ...]:
    """Each text once. One that does not hold for every view says for which it does."""
    by_text: dict[str, list[View]] = defaultdict(list)
    for view in table.views:
        for text in of_view(view):
            by_text[text].append(view)
    texts = []
    for text, views in sorted(by_text.items(), key=lambda each: len(each[1]) < len(table.views)):
        own = table.only(views)
        effects = ", ".join(own.effects) if len(own.effects) < len(table.effects) else ""
        outcomes = ", ".join(own.by_outcome) if len(own.by_outcome) < len(table.by_outcome) else ""
        where = " on ".join(filter(None, (effects, outcomes)))
        texts.append(f"For {where}: {text}" if where else text)
    return tuple(texts)


def _other_design(view: View) -> Iterator[str]:
    """The warnings that the data speak against the design that was stated."""
    description, finding = view.description, view.analysis.findings.of(view.fit_name)
    if (untried := view.analysis.findings.untried) and not description.is_stated:
        yield (
            f"{untried.evidence} We could not also cluster by {untried.column}, so the standard "
            "error may be too small."
        )
    if finding and description.is_stated:
        larger = f"to larger groups than {description.assigned_to}"
        yield (
            f"{finding.evidence} So treatment may have been assigned "
            f"{'across the clusters' if finding.kind == 'across' else larger}, and the standard "
            f"error may be too small. If it was, {reasons.stating(view, finding)}."
        )
