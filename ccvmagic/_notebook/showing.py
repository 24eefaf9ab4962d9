"""Show a result as richly as the front end allows."""

from IPython.display import display

from .._report.page import bundle
from .._results.result import Result
from .._results.results import Results
from .._results.specifications import Specifications
from .panel import Panel, shows_html


def show(result: Result | Results | Specifications, *, static: bool, source: str) -> None:
    if not shows_html():
        print(result)
    elif isinstance(result, Specifications):
        display(result)
    elif static:
        display(bundle(result._table), raw=True)
    else:
        display(Panel(result._table, type(result), source))
