"""How the widget's controls differ from the cell that made it."""

from .._analysis.advice.applying import q_matters
from .._analysis.table import TableView
from . import html
from .numbers import share

CORRECTIONS = {"none": "only where needed", "stata": "Stata's", "cr2": "CR2"}


def handle_position(value: float) -> float:
    """The nearest step of the slider. Only 0 and 1 stand at its ends, so a drag can reach them."""
    return min(max(round(value, 2), 0.01), 0.99) if 0 < value < 1 else value


def status(table: TableView, of_cell: TableView) -> str:
    """The line under the slider, if there is one."""
    if not q_matters(table.lead):
        return ""
    view, own = table.view, of_cell.view
    here, there = (
        f"q = {share(x.q)}" if not x.is_by_stratum else "a q for each stratum" for x in (view, own)
    )
    # A slider can move while the kernel is busy, or gone.
    text = f"These numbers are for {here}.{'' if here == there else f' The cell has {there}.'}"
    return f'<p class="ccv-status" data-ccv-q="{handle_position(view.q)}">{text}</p>'


def changes(table: TableView, of_cell: TableView) -> str:
    """The notice on all else that differs; empty if nothing does."""
    view, own, parts = table.view, of_cell.view, []
    if view.fixed_effects != own.fixed_effects:
        how = "have been added" if view.fixed_effects else "have been left out"
        parts.append(
            f"The fixed effects of {view.description.cluster} {how}, so it is another regression."
        )
    if view.ssc != own.ssc:
        parts.append(f'The small-sample correction is now "{CORRECTIONS[view.ssc]}".')
    if view.p != own.p:
        parts.append(f"The sampling rate p is {share(view.p)} in place of {share(own.p)}.")
    if not parts:
        return ""
    text = html.escape(" ".join(parts))
    return f'<p class="ccv-changed"><strong>This is not what the cell asks for.</strong> {text}</p>'
