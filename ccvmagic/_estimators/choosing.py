"""Which estimator a call asks for. No other file names one."""

from .._spec.options import Options
from .interface import Estimator
from .linear.estimator import LinearEstimator


def estimator_for(options: Options) -> Estimator:
    return LinearEstimator(wants_cr2=options.ssc == "cr2")
