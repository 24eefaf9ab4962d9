"""Match the names in a spec to a frame's columns."""

import re
import unicodedata
from collections.abc import Iterable

from ..._messages.errors import WordError, listed, shown, suggestion
from ..._spec import habits


def folded(text: str) -> str:
    """Text without its case, padding, byte-order mark or way of encoding accents."""
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "").strip().casefold()


class Names:
    """A frame's column names, then the names of its index levels."""

    def __init__(self, columns: Iterable[object], index: Iterable[object] = ()) -> None:
        self.all = [str(name) for name in columns]
        self.n_columns = len(self.all)
        named = ((level, name) for level, name in enumerate(index) if name is not None)
        self.levels = [level for level, name in named if str(name) not in self.all]
        self.all += [str(name) for level, name in enumerate(index) if level in self.levels]
        self.used: set[int] = set()
        self._inexact: dict[str, str] = {}

    def __contains__(self, name: object) -> bool:
        return bool(self._matches(str(name)))

    @property
    def notes(self) -> list[str]:
        return [
            f"Read {shown(written)} as the column {shown(actual)}."
            for written, actual in self._inexact.items()
        ]

    def position(self, name: str) -> int:
        matches = self._matches(name)
        if not matches:
            hint = habits.name_hint(name) or self._misread(name) or self._computed(name)
            hint = hint or suggestion(name, self.all) or f" The columns are {listed(self.all, 12)}."
            raise WordError(f"The data has no column {shown(name)}.{hint}", name)
        spellings = [self.all[position] for position in matches]
        if len(set(spellings)) > 1:
            raise WordError(
                f"{shown(name)} could mean {listed(spellings)}. Write one exactly, in backticks.",
                name,
            )
        if len(spellings) > 1:
            raise WordError(
                f"The data has duplicate column names: {len(spellings)} columns are called "
                f"{shown(spellings[0])}. Rename or drop all but one.",
                name,
            )
        if spellings[0] != name:
            self._inexact[name] = spellings[0]
        self.used.add(matches[0])
        return matches[0]

    def actual(self, name: str) -> str:
        return self.all[self.position(name)]

    def is_expression(self, text: str) -> bool:
        """Whether text that is no column's name computes something from columns."""
        words = (word.strip("`") for word in re.findall(r"`[^`]+`|[^\W\d]\w*", text))
        has_sign = re.search(r"[-+*/%(<>=:#]", text)
        return bool(has_sign) and text not in self and any(word in self for word in words)

    def _computed(self, text: str) -> str:
        """A hint for an expression, whose nearest column would be something else."""
        if not self.is_expression(text):
            return ""
        parts = re.split(r"\s*[:*#]+\s*", text)
        if all(part in self for part in parts):
            return f" For their combinations, write {'^'.join(parts)}."
        return " Compute it as a column first, as with data.assign()."

    def _misread(self, name: str) -> str:
        """A hint, if the names look like those of a file that was read wrongly."""
        for sign in ";\t|,":
            if any(folded(name) in map(folded, each.split(sign)) for each in self.all):
                return f" The header was not split: read the file with sep={sign!r}."
        for each in self.all:
            if name in re.split(r"[-+*/:^]", each):
                return f" If you mean the column {shown(each)}, write `{each}` in backticks."
        unnamed = r"Unnamed: \d+|_duplicated_\d+|column_?\d+|_c\d+|[-+.\d]+|"
        if 2 * sum(bool(re.fullmatch(unnamed, each)) for each in self.all) >= len(self.all) > 1:
            return (
                f" Its columns are {listed(self.all, 3)}: the header may sit under a title. Read "
                "the file with skiprows or header."
            )
        return ""

    def _matches(self, name: str) -> list[int]:
        if name in self.all:
            return [position for position, each in enumerate(self.all) if each == name]
        wanted = folded(name)
        return [position for position, each in enumerate(self.all) if folded(each) == wanted]
