"""The rows of `se`: one for each method, and one for an answer that is none of those."""

from dataclasses import replace
from typing import NamedTuple

from ..._messages.errors import ClusterSEError, listed, shown, suggestion
from ..view import View
from .applying import q_matters
from .assignment import finding_of
from .choosing import advise


class SeRow(NamedTuple):
    view: View
    method: str


def se_rows(view: View) -> dict[str, SeRow]:
    """The rows of `se`, by name."""
    rows = {view.method(each).public: SeRow(view, each) for each in view.methods}
    finding, advice = finding_of(view), advise(view)
    if finding and finding.kind == "above" and (coarser := view.second):
        rows[f"cluster[{finding.column}]"] = SeRow(coarser, "cluster")
    if view.analysis.spans_clusters and not view.fixed_effects and q_matters(view):
        within = replace(view, fixed_effects=True)
        method = "ccv_splitfree" if "ccv_splitfree" in within.methods else "ccv"
        rows[f"{method}_fixed_effects"] = SeRow(within, method)
    rows.setdefault(recommended_row(view), SeRow(advice.source, advice.method))
    return rows


def recommended_row(view: View) -> str:
    """The name of the row that the answer comes from."""
    advice = advise(view)
    name = advice.method
    if advice.is_coarser:
        name += f"[{advice.answer.cluster}]"
    elif advice.source.fixed_effects != view.fixed_effects and name.startswith("ccv"):
        name += "_fixed_effects"
    return name if advice.source.borrowed == 1 else f"{name}_borrowed"


def named_row(view: View, name: object, *others: str) -> SeRow:
    """The row that the user's `method` names. The caller also takes the `others`."""
    rows = se_rows(view)
    if not (isinstance(name, str) and name in rows):
        names = [*rows, *others]
        hint = suggestion(str(name), names)
        raise ClusterSEError(
            f"method must be one of {listed(names, 9)}; it is {shown(name)}.{hint}"
        )
    return rows[name]
