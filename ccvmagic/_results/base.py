"""What one result and a table of them have in common."""

from __future__ import annotations

import os
from typing import IO, TYPE_CHECKING, Any, NoReturn, TypeVar

from .._analysis.advice.choosing import advise
from .._analysis.table import TableView
from .._report import words
from .._report.display import as_card, as_text
from .._report.text import Text

if TYPE_CHECKING:
    from ipywidgets import VBox

Self = TypeVar("Self", bound="Base")


class Base:
    __slots__ = ("_table", "__weakref__")
    _table: TableView

    def __init__(self, table: TableView) -> None:
        object.__setattr__(self, "_table", table)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A result cannot be changed. at(q=..., p=...) gives another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A result cannot be changed.")

    def __reduce__(self) -> tuple[Any, tuple[TableView]]:
        return type(self), (self._table,)

    @property
    def q(self) -> float:
        """The share of the population's clusters that are in the sample."""
        return self._table.view.q

    @property
    def p(self) -> float:
        """The sampling rate within clusters: the share of a cluster's members in the sample."""
        return self._table.view.p

    @property
    def level(self) -> float:
        """The confidence level."""
        return self._table.view.confidence

    @property
    def ssc(self) -> str:
        """The small-sample correction of the rows of `se`. The recommended one may differ."""
        return self._table.view.ssc

    @property
    def fixed_effects(self) -> bool:
        return self._table.view.fixed_effects

    @property
    def assigned_to(self) -> str | None:
        """The unit of assignment, as it was given."""
        return self._table.view.description.assigned_to

    def at(
        self: Self,
        q: float | None = None,
        p: float | None = None,
        *,
        population_clusters: int | None = None,
        level: float | None = None,
        ssc: str | None = None,
        fixed_effects: bool | None = None,
        qk: float | None = None,
        pk: float | None = None,
    ) -> Self:
        """What a fresh call with these options and the same seed would give."""
        shares: dict[str, Any] = {"q": q, "qk": qk, "p": p, "pk": pk}
        shares["population_clusters"] = population_clusters
        return type(self)(self._table.at(fixed_effects, level=level, ssc=ssc, **shares))

    def summary(self) -> str:
        """The full output as text, with every note, and for one coefficient every method."""
        return Text(as_text(self._table, every=True))

    def panel(self) -> VBox:
        """The interactive widget. Its `result` follows the controls."""
        from .._notebook.panel import Panel

        return Panel(self._table, type(self))

    def to_html(self, path: str | os.PathLike[str] | IO[Any] | None = None) -> str | None:
        """A page with a working q slider, which needs no Python and no network.

        It is written to `path`, which may be an open file, or returned as text if there is none.
        """
        from .._report.html import deliver
        from .._report.page import document

        return deliver(document(self._table), path)

    def __repr__(self) -> str:
        return as_text(self._table)

    def _repr_html_(self) -> str:
        return as_card(self._table)

    # maketables has room for one standard error: it gets the advised one, and names it.

    def __maketables_stat__(self, key: str) -> Any:
        view = self._table.lead
        source, se_type = advise(view).source, words.advised_label(view)
        if not self._table.is_single and self._table.advice.is_mixed:
            source, se_type = view, words.mixed_label(self._table.advice)
        stats = {
            "N": source.design.rows,
            "n_clusters": source.n_clusters or None,
            "se_type": se_type,
        }
        return (stats | {"q": self.q, "p": self.p, "ssc": advise(view).answer.ssc}).get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return words.unquoted(self._table.view.analysis.formula.outcome)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        view = self._table.view
        factors = [x for x in view.description.dummies.values() if not x.slope]
        factors += words.fixed_effects(view)
        distinct = {each.key: each for each in factors}.values()
        names = ("^".join(x.columns) + (f"[{x.slope}]" if x.slope else "") for x in distinct)
        return "+".join(names) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, str]:
        cluster = advise(self._table.lead).answer.cluster
        return {"vcov_type": self.__maketables_stat__("se_type"), "clustervar": cluster}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "n_clusters", "se_type", "q", "ssc"]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_clusters": "Clusters", "ssc": "Small-sample correction"}
