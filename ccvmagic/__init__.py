"""Should I cluster, and by how much? Robust, cluster, CCV and TSCB standard errors.

In a notebook, run `%load_ext ccvmagic` and see `%%clusterse?`. In Python, see `clusterse`.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._messages.errors import ClusterSEError

if TYPE_CHECKING:
    from ._analysis.advice.anderson_rubin import AndersonRubin
    from ._analysis.advice.choosing import Advised
    from ._analysis.hypotheses import JointTest
    from ._api.clusterse import clusterse
    from ._api.compare import compare, table
    from ._placebo.placebo import placebo
    from ._placebo.summary import Placebo
    from ._results.result import Result
    from ._results.results import Results
    from ._results.specifications import Specifications
    from ._simulation.paper import paper_tables
    from ._simulation.population import Population
    from ._simulation.simulate import simulate
    from ._simulation.summary import Simulation

__version__ = "0.1.0"
__all__ = [
    "Advised",
    "AndersonRubin",
    "ClusterSEError",
    "JointTest",
    "Placebo",
    "Population",
    "Result",
    "Results",
    "Simulation",
    "Specifications",
    "clusterse",
    "compare",
    "paper_tables",
    "placebo",
    "simulate",
    "table",
]

# Each name is imported on first use, so that loading the extension is quick.
_HOMES = {
    "clusterse": "._api.clusterse",
    "Advised": "._analysis.advice.choosing",
    "AndersonRubin": "._analysis.advice.anderson_rubin",
    "placebo": "._placebo.placebo",
    "Placebo": "._placebo.summary",
    "Result": "._results.result",
    "Results": "._results.results",
    "JointTest": "._analysis.hypotheses",
    "compare": "._api.compare",
    "table": "._api.compare",
    "Population": "._simulation.population",
    "paper_tables": "._simulation.paper",
    "simulate": "._simulation.simulate",
    "Simulation": "._simulation.summary",
    "Specifications": "._results.specifications",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ccvmagic' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def load_ipython_extension(shell: Any) -> None:
    from ._notebook.magic import load

    load(shell)


def unload_ipython_extension(shell: Any) -> None:
    from ._notebook.magic import unload

    unload(shell)
