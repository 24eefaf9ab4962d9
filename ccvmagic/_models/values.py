"""Put clusters, weights and the like that come as values on the model's rows, and name them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._messages.errors import OptionError
from .columns import are_proportional, groups_alike, is_function_of
from .handed import Handed
from .rows import Match, by_labels, by_position

_GIVE_A_COLUMN = "Make them a column, and give its name and `data`."


class ValueNames:
    """Values get the name of a column that holds them, or else they become a new column."""

    def __init__(self, handed: Handed, match: Match, frame: Any) -> None:
        self._handed, self._match = handed, match
        self.frame = frame
        self.added: list[str] = []
        self.notes: list[str] = []

    def given(self, value: Any, option: str) -> Any:
        """What the user gave as an option, with a name in place of any values."""
        if isinstance(value, pd.DataFrame):
            value = [value.iloc[:, place] for place in range(value.shape[1])]
        if isinstance(value, (list, tuple)) and len(value) < 5:
            return [self.given(each, option) for each in value]
        if np.ndim(value) != 1 or not isinstance(self.frame, pd.DataFrame):
            return value
        return self._name(self.aligned(value, option), option)

    def of_model(self, value: Any, option: str) -> str:
        """The name for the model's own clusters or weights. The data's column may have changed."""
        if not isinstance(value, str):
            return self._name(value, option)
        own = self._handed.frame
        if own is None or self._match.data is None or value not in own:
            return value
        if _test_for(option)(own[value], self.frame[value]):
            return value
        name = self._name(own[value], option)
        self.notes.append(
            f"The column {value} of `data` differs from the one that the model was fitted with. "
            f"The model's own is called {name} here."
        )
        return name

    def aligned(self, values: Any, option: str) -> pd.Series:
        """The values on the model's rows. They may come in the order of `data`, or in its own."""
        series = values if isinstance(values, pd.Series) else pd.Series(np.asarray(values))
        has_index = isinstance(values, pd.Series)
        as_in_data = self._places_in_data(series, has_index)
        as_in_model = self._places_in_model(series, has_index)
        readings = [series.iloc[each] for each in (as_in_data, as_in_model) if each is not None]
        if not readings:
            raise OptionError(
                f"The {len(series):,} values given as {option} cannot be matched with the model's "
                f"{len(self.frame):,} rows. {_GIVE_A_COLUMN}",
                option,
            )
        if as_in_data is None and has_index and not self._handed.has_labels:
            self._check_order(readings[0], option)
        if len(readings) == 1 or readings[0].array.equals(readings[1].array):
            return readings[0]
        if has_index and not series.index.equals(pd.RangeIndex(len(series))):
            return readings[0]
        if len(confirmed := [each for each in readings if self._follows_a_column(each)]) == 1:
            return confirmed[0]
        raise OptionError(
            "`data` has its rows in another order than the model had, and the values given as "
            f"{option} could be in either order. {_GIVE_A_COLUMN}",
            option,
        )

    def _places_in_data(self, series: pd.Series, has_index: bool) -> Array | None:
        data, places = self._match.data, self._match.places
        if data is None or places is None:
            return None
        if has_index and not series.index.equals(data.index):
            # An index that was renumbered no longer says which row is which.
            is_renumbered = data.index.equals(pd.RangeIndex(len(data)))
            is_in_order = (np.diff(places) > 0).all()
            if is_renumbered and not is_in_order:
                return None
            return by_labels(data.index[places], series.index)
        return places if len(series) == len(data) else None

    def _places_in_model(self, series: pd.Series, has_index: bool) -> Array | None:
        handed = self._handed
        if handed.frame is None:  # the rows are those of `data`, which has no other order
            return None
        positions = list(by_position(handed, len(series)))
        if has_index and handed.has_labels:
            if (places := by_labels(handed.frame.index, series.index)) is not None:
                return places
            positions = [x for x in positions if series.index[x].equals(handed.frame.index)]
        return positions[0] if positions else None

    def _check_order(self, series: pd.Series, option: str) -> None:
        """The model has no index to go by, so its columns have to confirm the order."""
        if series.name in self.frame:
            own = self.frame[series.name]
            if not (_test_for(option)(own, series) or _are_nested(own, series)):
                raise OptionError(
                    f"The values given as {option} do not line up with the model's own column "
                    f"{series.name}, so they may be in another order. For that column, write "
                    f"`{option} = {series.name}`. For other values, give `data` too.",
                    option,
                )
        elif not self._follows_a_column(series):
            self.notes.append(
                f"The model keeps no index, so the values given as {option} are taken to be in the "
                "order of its observations. To match them by their index, give `data`."
            )

    def _follows_a_column(self, series: pd.Series) -> bool:
        """Values that are in the wrong order are a function of no column."""
        columns = (self.frame.iloc[:, place] for place in range(self.frame.shape[1]))
        return any(are_proportional(x, series) or is_function_of(series, x) for x in columns)

    def _name(self, values: pd.Series, option: str) -> str:
        if len(values) != len(self.frame):
            raise OptionError(
                f"The model has {len(values):,} values for its {option} and {len(self.frame):,} "
                "rows, so they cannot be matched. Drop the rows with missing values, and fit it "
                "again.",
                option,
            )
        frame = self.frame.loc[:, ~self.frame.columns.duplicated(keep=False)]
        is_same = _test_for(option)
        names = [x for x in frame if x != values.name and isinstance(x, str)]
        if is_same is groups_alike:
            # A measurement that differs among all the clusters groups the rows alike, and is no id.
            names = [x for x in names if frame[x].dtype.kind != "f" or not (frame[x] % 1).any()]
            regressors = self._handed.matrices.regressors if self._handed.matrices else ()
            names.sort(key=lambda each: each in regressors)
        if values.name in frame:
            names.insert(0, values.name)
        if known := next((each for each in names if is_same(frame[each], values)), None):
            return known
        name = values.name if isinstance(values.name, str) else option
        while name in self.frame:
            name += "_"
        self.frame = self.frame.assign(**{name: values.array})
        self.added.append(name)
        return name


def _test_for(option: str) -> Callable[[pd.Series, pd.Series], bool]:
    """Whether two columns are the same, as far as the option goes."""
    return are_proportional if option in ("weights", "split", "exposure") else groups_alike


def _are_nested(one: pd.Series, other: pd.Series) -> bool:
    return is_function_of(one, other) or is_function_of(other, one)
