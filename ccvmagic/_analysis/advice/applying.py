"""Which methods apply to a design, and whether q matters to it. The displays show only those."""

from dataclasses import replace

from ..view import View
from .choosing import advise


def q_matters(view: View) -> bool:
    """Whether the recommended standard error depends on q."""

    def compute() -> bool:
        few, every = (advise(replace(view, q=q, q_given=True, pending=True)) for q in (0.0, 1.0))
        differ = (few.method, few.is_trusted) != (every.method, every.is_trusted)
        return differ or every.method in ("ccv", "ccv_splitfree")

    return view.analysis.memo(("q matters", view.fixed_effects, view.siblings), compute)


def p_matters(view: View) -> bool:
    """Whether p changes the recommended standard error. The fixed-effects CCV has no p."""
    return "ccv_splitfree" in advise(view).source.methods and q_matters(view)


def applying(view: View) -> list[str]:
    """The rows of `se` that a reader may weigh against the recommended one, and that one itself."""
    description, advice = view.description, advise(view)
    if not advice.is_trusted or advice.rival:
        return []
    if description.second:
        gone = ("robust", "tscb", "cluster" if description.is_crossed else "ccv")
        return [each for each in view.methods if each not in gone]
    if not q_matters(view):
        return [advice.method]
    lacks = {
        "robust": description.assignment != "rows"
        or bool(description.blocks or description.strata),
        "ccv": view.lacks_paper or view.design.looks_blocked and advice.method != "ccv",
        "tscb": not view.has_bootstrap or view.design.looks_blocked,
    }
    return [each for each in view.methods if not lacks.get(each)]
