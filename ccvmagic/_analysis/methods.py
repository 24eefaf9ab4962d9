"""One record for each standard error. `se` has them in this order."""

from dataclasses import dataclass, replace

from .._frames.description import Description


@dataclass(frozen=True)
class Method:
    """A standard error's names. {a} is the clusters, {b} the second grouping and {c} the blocks."""

    public: str  # its name in `se`
    label: str  # in a table
    meaning: str  # beside that label
    colour: str
    how: str = ""  # after "standard errors", if it is ever recommended
    follows_q: bool = False


METHODS = {
    "robust": Method(
        "robust",
        "Robust",
        "not clustered",
        "#6b7280",
        "robust to heteroskedasticity and not clustered",
    ),
    "unit": Method("unit", "By {b}", "clustered by the unit of assignment", "#a07a00"),
    "cluster": Method("cluster", "Cluster", "clustered by {a}", "#c8500a", "clustered by {a}"),
    "block": Method(
        "block",
        "By {c}",
        "from the comparisons within blocks",
        "#0b7285",
        "from the comparisons within each {c}",
    ),
    "first": Method("cluster[{a}]", "By {a}", "clustered one way", "#0b8a64"),
    "second": Method("cluster[{b}]", "By {b}", "clustered one way", "#a07a00"),
    "twoway_max": Method(
        "twoway_max",
        "Largest of three",
        "clustered by {a}, by {b}, or by both",
        "#b0306a",
        "taken as the largest of those clustered by {a}, by {b}, and by both",
    ),
    "ccv": Method(
        "ccv",
        "CCV",
        "causal cluster variance",
        "#0a68b4",
        "from the causal cluster variance (CCV)",
        follows_q=True,
    ),
    "tscb": Method("tscb", "TSCB", "two-stage cluster bootstrap", "#0b8a64", follows_q=True),
    "ccv_splitfree": Method(
        "ccv_splitfree",
        "Split-free CCV",
        "CCV without sample splitting",
        "#9446b0",
        "from the split-free causal cluster variance (CCV)",
        follows_q=True,
    ),
}
_IN_STRATA = "clustered by {a} within each {h}"
_TWO_WAY = Method("cluster", "Two-way", "clustered by {a} and {b}", "#c8500a")


def method_of(description: Description, key: str, second: str) -> Method:
    """The method, with the names of the groupings filled in."""
    method = _TWO_WAY if key == "cluster" and description.is_two_way else METHODS[key]
    if key == "cluster" and description.strata:
        method = replace(method, meaning=_IN_STRATA, how=_IN_STRATA)
    names = {"a": description.cluster, "b": second, "h": description.strata}
    names["c"] = description.blocks.name if description.blocks else ""
    texts = method.public, method.label, method.meaning, method.how
    public, label, meaning, how = (each.format(**names) for each in texts)
    return replace(method, public=public, label=label, meaning=meaning, how=how)
