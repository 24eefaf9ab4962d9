"""One record for each standard error. `se` has them in this order."""

from __future__ import annotations

from dataclasses import dataclass

from .._frames.description import Description


@dataclass(frozen=True)
class Method:
    """In its texts, {a} is the name of the clusters, and {b} that of the second clustering."""

    public: str  # its name in `se`
    name: str  # in a sentence
    label: str  # in a table
    colour: str
    meaning: str = ""
    follows_q: bool = False

    def named(self, about: Description) -> Method:
        """With the names filled in."""
        names = {"a": about.cluster, "b": about.second.name if about.second else about.assigned_to}
        texts = (each.format_map(names) for each in (self.public, self.name, self.label))
        public, name, label = texts
        meaning = self.meaning.format_map(names)
        return Method(public, name, label, self.colour, meaning, self.follows_q)


METHODS = {
    "robust": Method("robust", "robust", "Robust", "#6b7280"),
    "unit": Method("unit", "unit-clustered", "Unit", "#a07a00", "clustered by {b}"),
    "cluster": Method("cluster", "cluster", "Cluster", "#c8500a"),
    "first": Method("cluster[{a}]", "one-way", "By {a}", "#0b8a64", "one-way"),
    "second": Method("cluster[{b}]", "one-way", "By {b}", "#a07a00", "one-way"),
    "twoway_max": Method(
        "twoway_max",
        "largest one-way or two-way",
        "Largest",
        "#b0306a",
        "of the two one-way errors and the two-way one",
    ),
    "ccv": Method("ccv", "CCV", "CCV", "#0a68b4", "causal cluster variance", True),
    "tscb": Method("tscb", "TSCB", "TSCB", "#0b8a64", "two-stage cluster bootstrap", True),
    "ccv_splitfree": Method(
        "ccv_splitfree", "split-free CCV", "Split-free CCV", "#9446b0", "", True
    ),
}
_TWO_WAY = Method("cluster", "two-way", "Two-way", "#c8500a", "clustered by {a} and {b}")


def method_of(about: Description, key: str) -> Method:
    return (_TWO_WAY if key == "cluster" and about.is_two_way else METHODS[key]).named(about)
