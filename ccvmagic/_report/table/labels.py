"""Names as a reader should see them: in the user's own words, and with no quotes of Python's."""

import re
from collections.abc import Mapping

from ..._frames.description import EffectsTerm
from ..._messages.errors import ClusterSEError
from ..._spec.scanner import scan
from ..words import unquoted


class Labels:
    def __init__(self, given: Mapping[str, str] | None) -> None:
        if not isinstance(given, Mapping | None):
            raise ClusterSEError('labels maps names to words, as in {"lwage": "Log wage"}.')
        self.given = given or {}

    def name(self, name: str) -> str:
        """The label of a column or a term, or of combinations of columns, as in region^year."""
        parts = name.split("^")
        if name not in self.given and any(each in self.given for each in parts):
            return " × ".join(map(self.name, parts))
        return str(self.given.get(name, name))

    def effect(self, name: str) -> str:
        """An effect's own label, or else one made from those of its factors."""
        if name in self.given:
            return self.name(name)
        piece = scan(name)
        # A combination has signs and numbers between the names of its coefficients.
        names = re.finditer(r"(?<![\w.])(?:[^\W\d]|\0)[^-+*/\s]*", piece.outline)
        text = piece.text
        for each in reversed(list(names)):
            own = self._coefficient(text[each.start() : each.end()])
            text = text[: each.start()] + own + text[each.end() :]
        return text

    def factor(self, factor: EffectsTerm) -> str:
        name = " × ".join(map(self.name, factor.columns))
        if factor.slope:
            return f"{name} trends in {self.name(factor.slope)}"
        return f"{name} fixed effects"

    def _coefficient(self, name: str) -> str:
        if name in self.given:
            return self.name(name)
        texts, are_labelled = zip(*(self._part(x.text) for x in scan(name).split(":")), strict=True)
        return (" × " if any(are_labelled) else ":").join(texts)

    def _part(self, part: str) -> tuple[str, bool]:
        """One factor with its level, and whether the user has labelled it."""
        variable, level = part, ""
        if brackets := re.search(r"\[\0*\]$", scan(part).outline):
            variable, level = part[: brackets.start()], part[brackets.start() + 1 : -1]
            level = re.sub(r"""^(['"])(.*)\1$""", r"\2", level, flags=re.S)
        variable = unquoted(variable)
        whole = f"{variable}[{level}]" if brackets else variable
        for key in (part, whole):
            if key in self.given:
                return self.name(key), True
        if variable in self.given:
            return f"{self.name(variable)} = {level}", True
        return whole, False
