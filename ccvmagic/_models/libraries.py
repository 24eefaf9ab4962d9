"""Tell a model by its type alone, and pass it to its library's adapter."""

from importlib import import_module
from typing import Any

from .._messages.errors import ClusterSEError
from .handed import Handed

LIBRARIES = ("pyfixest", "statsmodels", "linearmodels")


def library_of(value: object) -> str | None:
    homes = (str(kind.__module__).split(".")[0] for kind in type(value).__mro__)
    return next((home for home in homes if home in LIBRARIES), None)


def is_model(value: object) -> bool:
    """Or a list of them."""
    every = value if isinstance(value, (list, tuple)) and value else [value]
    return all(map(library_of, every))


def handed_over(model: Any) -> list[Handed]:
    """Each regression that one model holds."""
    library, name = library_of(model), type(model).__name__
    if library != "pyfixest" and not hasattr(model, "params") and hasattr(model, "fit"):
        raise ClusterSEError(f"This {name} has not been fitted. Give the result of its fit().")
    try:
        return import_module(f"{__package__}.from_{library}").read(model)  # type: ignore[no-any-return]
    except ClusterSEError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise ClusterSEError(
            f"ccvmagic cannot read this {name} of {library} ({error}). Its data may have been "
            "removed, or it may not be a regression. Type the regression as a formula instead."
        ) from error
