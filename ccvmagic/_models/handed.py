"""What an adapter finds in a fitted model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages.errors import ClusterSEError


@dataclass(frozen=True)
class Estimates:
    """What the model itself reports."""

    coefficients: pd.Series
    covariance: Array
    nobs: int
    errors: str  # "iid", "robust", "cluster", or the library's own word for any other kind
    dof: float  # the degrees of freedom of its intervals; infinite for the normal distribution
    collinear: Sequence[str] = ()  # the columns that it dropped
    cluster_counts: Sequence[int] = ()  # known only where the model may not keep the clusters


@dataclass(frozen=True)
class Matrices:
    """The names of the columns that hold a model's own design matrices."""

    outcome: str
    regressors: Sequence[str]
    instrumented: Sequence[str] = ()
    instruments: Sequence[str] = ()
    factors: Sequence[str] = ()


@dataclass(frozen=True)
class Handed:
    """A fitted model, as its library's adapter describes it."""

    library: str
    estimates: Estimates
    formula: str  # as it was typed; empty if the model was made from frames
    # The rows that the model used, under the index that they had. None if it kept no data.
    frame: pd.DataFrame | None
    matrices: Matrices | None = None  # without them, the frame has all of the user's columns
    source: pd.DataFrame | None = None  # the user's frame, if the model points at it
    used: Array | None = None  # for each row that the model was given, whether it was used
    has_labels: bool = True  # whether the frame's index is the user's
    # Each is a column's name, or a Series with a value for each row that was used.
    clusters: Sequence[Any] = ()
    weights: Any = None
    exposure: Any = None
    family: str = "linear"
    sample: tuple[str, Any] | None = None  # a column, and the value that the model was fitted for
    variables: Mapping[str, Any] = field(default_factory=dict)


REASONS = {
    "family": "Fit a linear, logit, probit or Poisson model instead.",
    "gls": (
        "GLS and random effects weight the observations by an assumed correlation of the errors, "
        "and these standard errors are for least squares. Fit OLS or fixed effects instead."
    ),
    "two-step": (
        "It is a two-step estimator, whose standard errors must allow for the first step. Fit one "
        "regression, by OLS or 2SLS, instead."
    ),
    "other": "It takes OLS, 2SLS, logit, probit and Poisson. Fit one of those.",
}


def refusal(name: str, kind: str) -> ClusterSEError:
    return ClusterSEError(f"ccvmagic does not take {name}. {REASONS[kind]}")


def ways_of(groups: Any) -> list[pd.Series]:
    """Clusters that were given as values: one column, or two side by side."""
    if groups is None:
        return []
    is_pandas = isinstance(groups, (pd.Series, pd.DataFrame))
    table = pd.DataFrame(groups if is_pandas else np.asarray(groups))
    return [table.iloc[:, place] for place in range(table.shape[1])]


def are_single_rows(groups: Any) -> bool:
    """linearmodels makes each row a cluster if it is given none."""
    return all(each.is_unique for each in ways_of(groups))


def uneven(weights: Any) -> pd.Series | None:
    """The weights; None if they are all the same."""
    values = np.asarray(weights, float).ravel()
    return pd.Series(values) if np.ptp(values) else None
