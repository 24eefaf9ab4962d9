"""What the output and a manuscript call each estimator."""

from ..interface import Facts
from .adoption import Panel

_NO_PAPER = "They were derived for least squares, and not for the estimators of staggered adoption."


def facts_of(panel: Panel, group: str | None, *, has_controls: bool) -> Facts:
    """`group` names Callaway and Sant'Anna's comparison group. Imputation has none."""
    if group is None:
        name = "Imputation estimator"
        citation = "the imputation estimator of Borusyak, Jaravel and Spiess (2024)"
        # The leads of did2s are not those of a regression on the untreated.
        has_leads = (~panel.treated & (panel.effect >= 0)).any()
        programs = "" if has_leads else "the did2s package"
    else:
        name = f"Callaway and Sant'Anna's estimator, against the {group}"
        citation = f"the estimator of Callaway and Sant'Anna (2021), with the {group} as controls"
        # did drops units that have gaps, or takes them as repeated cross-sections.
        programs = "the did package" if panel.is_balanced and panel.has_steady_weights else ""
        if has_controls:
            citation += " and a regression on the covariates of the last period before adoption"
            programs = programs and f'{programs} (with est_method = "reg")'
    return Facts(
        name,
        programs,
        usual_ssc="none",
        citation=citation,
        beyond_paper="staggered adoption",
        why_no_paper=_NO_PAPER,
    )
