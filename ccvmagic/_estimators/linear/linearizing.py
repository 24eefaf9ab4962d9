"""What the variances need of a solved regression."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._core.linearization import Linearization, Plane
from ..._core.paper.sums import OneTreatment
from ..._core.problem import Assigned

if TYPE_CHECKING:
    from .solved import Solved

# Controls that use up less of the units than this change a standard error by under 1%.
_LEAST_ALLOWED = 0.02


def linearization_of(solved: Solved, *, is_stage: bool = False) -> Linearization:
    """In a stage, the assigned terms are instruments."""
    regression, problem, cells = solved.regression, solved.problem, solved.ready.scatter.cells
    # In the paper's own design the advice, and not the variance, allows for many controls.
    allows = solved.used_up > _LEAST_ALLOWED and (problem.absorbed or not problem.is_papers_design)
    assigned = [Assigned(None, x) if is_stage else problem.assigned[x] for x in regression.assigned]
    plane = Plane(
        assigned=assigned,
        influence=regression.influence,
        noise_left=max(1 - solved.used_up, 0.01) if allows else 1.0,
        is_bare=not (problem.controls or problem.instruments or problem.absorbed),
    )
    has_paper = len(assigned) == 1 and not is_stage
    return Linearization(
        estimates=regression.estimates,
        columns=regression.basis_and_residuals(problem, cells),
        levers=regression.effects,
        rounding=regression.rounding,
        plane=plane,
        paper=OneTreatment(problem, cells, regression) if has_paper else None,
    )
