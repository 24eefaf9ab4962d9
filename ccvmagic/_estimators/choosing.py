"""Which estimator a call asks for, and whether the data speak for another.

No other file names one.
"""

from .._design.study import Study
from .._spec.options import Options
from .interface import Alternative, Estimator, FitName, Fits
from .jackknife.estimator import JackknifeEstimator
from .linear.estimator import LinearEstimator
from .nonlinear.estimator import NonlinearEstimator
from .staggered.estimator import StaggeredEstimator
from .staggered.noticing import imputed


def estimator_for(options: Options) -> Estimator:
    if options.staggered:
        return StaggeredEstimator(options)
    if options.jackknife and options.is_linear:
        return JackknifeEstimator(wants_cr2=options.ssc == "cr2")
    if not options.is_linear:
        return NonlinearEstimator(options)
    return LinearEstimator(wants_cr2=options.ssc == "cr2")


def alternatives(study: Study, fits: Fits, options: Options) -> dict[FitName, Alternative]:
    """The alternative to each fit that has one. Only a panel can."""
    if options.staggered or not options.is_linear or study.sample.is_simulated:
        return {}
    by_name: dict[FitName, Alternative | None] = {}
    for name in sorted(fits.by_name):
        if name == "within" and fits.spans_clusters and by_name.get("pooled"):
            by_name[name] = by_name["pooled"]
            continue
        is_typed = study.description.cluster_factor is not None or not study.sample.problem.absorbed
        by_name[name] = imputed(study.sample, with_clusters=name == "within" and is_typed)
    return {name: each for name, each in by_name.items() if each}
