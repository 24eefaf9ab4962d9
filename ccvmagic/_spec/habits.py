"""What people bring from R, Stata and pyfixest, and how it is spelled here."""

from __future__ import annotations

import re

from .._errors import WordError

MULTIWAY = (
    "Multiway clustering is not supported: the method has one partition of the units, the one by "
    "which they were sampled or assigned. Name that one column, or write a^b for the combinations "
    "of two."
)
NONLINEAR = (
    "Nonlinear models are not supported: CCV and TSCB are derived for least squares. A 0/1 outcome "
    "or the log of a count can go into a linear regression."
)
_INSTRUMENTS = "Instruments go in the formula: `y ~ x | state | d ~ z`."
_WEIGHTS = "Write `weights = column`. They are sampling weights, as Stata's pweight."
_CLUSTER = "Every standard error is computed: write `cluster = state`, and `ssc = stata` for CRV1."

OPTIONS = {
    **dict.fromkeys(["weight", "aweight", "pweight", "aw", "pw"], _WEIGHTS),
    **dict.fromkeys(["fweight", "fw", "weights_type"], f"{_WEIGHTS} For frequencies, repeat rows."),
    **dict.fromkeys(["iv", "instrument", "instruments"], _INSTRUMENTS),
    **dict.fromkeys(["cluster2", "multiway"], MULTIWAY),
    **dict.fromkeys(["family", "link", "model"], NONLINEAR),
    **dict.fromkeys(["fe", "absorb", "fixef"], "Fixed effects go in the formula: `y ~ w | state`."),
    **dict.fromkeys(["vcov", "vce", "cov_type", "cov_kwds", "se_type"], _CLUSTER),
    "n_splits": "That option is called `splits` here.",
    "alpha": "Give the confidence level, as in `level = 0.95`.",
    "time": "`time` is an option of ccvmagic.placebo. For a panel, write `assigned_to = state`.",
}

_SEVERAL = "fit each regression with a call of its own, and join them with ccvmagic.compare"
_FUNCTIONS = {
    "ln": "write log(x)",
    "missing": "write x.isna()",
    "mi": "write x.isna()",
    "ifelse": "write np.where(condition, a, b)",
    "cond": "write np.where(condition, a, b)",
    "inlist": "write x in [1, 2]",
    "c": "write a list as [1, 2]",
    "inrange": "write x.between(low, high)",
    "asinh": "write np.arcsinh(x)",
    "relevel": "write C(x, Treatment(reference=...))",
    "interaction": "write C(a):C(b), or a^b after |",
    **dict.fromkeys(["l", "f", "d"], "make it a column first, with groupby(...).shift()"),
    **dict.fromkeys(["sw", "sw0", "csw", "csw0"], _SEVERAL),
}
_SYNTAX = {
    r"&&|\|\|": "Write & for and, and | for or.",
    r"%in%": "Write x in [1, 2].",
    r"\bis\.na\(": "Write x.isna().",
    r"~=|<>": "Write != for not equal.",
    r"!(?!=)": "Write ~ or not to negate.",
    r"[<>=]\s*\.\s*(?:$|[&|)])": "Write x.isna() or x.notna() for a missing value.",
    r"(?<![=!<>])=(?!=)": "Write == to compare.",
    r"\b(class|lambda|in|is|if|for|as|from|global|return|yield|pass|import|del|def|with)\b": (
        r"If \1 is a column, write `\1` in backticks."
    ),
}


def function_hint(name: str) -> str:
    return f" For {name}(), {_FUNCTIONS[name]}." if name in _FUNCTIONS else ""


def syntax_hint(text: str) -> str:
    for pattern, hint in _SYNTAX.items():
        if match := re.search(pattern, text):
            return match.expand(hint)
    return "Put a column name with spaces or signs in backticks."


def name_hint(name: str) -> str:
    """For a name that is no column."""
    if match := re.fullmatch(r"(i|ib?\d+|ibn|c)\.(.+)", name):
        return f" Write {match[2] if match[1] == 'c' else f'C({match[2]})'} for Stata's {name}."
    if re.fullmatch(r"[LFDlfd]\d*\..+", name):
        return " Make a lag, lead or difference a column first, with groupby(...).shift()."
    return {
        "TRUE": " Write True.",
        "FALSE": " Write False.",
        "NA": " Write x.isna() for a missing value.",
    }.get(name, "")


def check_term(text: str) -> None:
    if re.search(r"\[\s*[apfi]w(eight)?\s*=", text):
        raise WordError(_WEIGHTS, text)
    if re.search(r"\sif\s", f"{text} ") and "else" not in text and "`" not in text:
        raise WordError("For Stata's `if`, write the option `subset = exper > 10`.", text)
