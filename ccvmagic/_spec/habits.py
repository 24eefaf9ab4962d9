"""What people bring from R, Stata and pyfixest, and how it is spelled here."""

import re

from .._messages.errors import WordError

MULTIWAY = (
    "Cluster by one column, or by two as in `cluster = state + year`. Three or more are not "
    "supported. For the combinations of two columns, write `cluster = state^year`."
)
FREQUENCIES = (
    "Frequency weights are not supported: `weights` are sampling weights, and counts given there "
    "lead to other standard errors. Repeat each row as often as it was counted, as in "
    '`data = data.iloc[np.repeat(np.arange(len(data)), data["count"])]`.'
)
_FAMILY = "Write `family = logit`, `family = probit` or `family = poisson`."
_INSTRUMENTS = "Instruments go in the formula: `y ~ x | state | d ~ z`."
_WEIGHTS = "Write `weights = column`. They are sampling weights, as Stata's pweight."
_EFFECT = "The treatment is the first term after ~. To choose another, give `effect`."
_SUBGROUPS = "For a subgroup, write `subset = female == 1`, with one call for each subgroup."
_CLUSTER = "Every standard error is computed: write `cluster = state`, and `ssc = stata` for CRV1."
_STRATA = (
    "Strata can mean two things, which give different standard errors. If treatment was randomised "
    "within them, give them as `assigned_within`. If clusters were sampled within them, as in a "
    "survey, give them as `sampled_within`."
)
_ADOPTION = (
    "For staggered adoption, write `y ~ law | state + year` with `staggered = imputation`. The "
    "dates of adoption are read from the 0/1 treatment."
)

OPTIONS = {
    **dict.fromkeys(["weight", "aweight", "aweights", "pweight", "pweights", "aw", "pw"], _WEIGHTS),
    **dict.fromkeys(
        ["weights_type", "weight_type"],
        f"For Stata's aweight or pweight, leave it out. {FREQUENCIES}",
    ),
    **dict.fromkeys(["iv", "instrument", "instruments", "endog"], _INSTRUMENTS),
    **dict.fromkeys(["controls", "covariates", "exog"], "Controls go in the formula: `y ~ w + x`."),
    **dict.fromkeys(["treatment", "treat", "coef", "param", "term"], _EFFECT),
    **dict.fromkeys(["fsplit", "by", "groupby", "sample_split"], _SUBGROUPS),
    **dict.fromkeys(["cluster2", "multiway"], MULTIWAY),
    **dict.fromkeys(["link", "model"], _FAMILY),
    **dict.fromkeys(["jive", "ujive", "leave_out"], "Write `jackknife = True`."),
    "offset": "Give the column itself, and not its log, as `exposure`.",
    **dict.fromkeys(["ame", "dydx", "margeff", "marginal_effects"], "Write `margins = True`."),
    **dict.fromkeys(["fe", "absorb", "fixef"], "Fixed effects go in the formula: `y ~ w | state`."),
    **dict.fromkeys(["vcov", "vce", "cov_type", "cov_kwds", "se_type"], _CLUSTER),
    **dict.fromkeys(["strata", "stratum", "stratify", "stratified"], _STRATA),
    **dict.fromkeys(["block", "pair", "pairs"], "Write `assigned_within = pair`."),
    "psu": "Give the primary sampling units as `cluster`, and their strata as `sampled_within`.",
    "fpc": "With `sampled_within`, give that column as `q` or as `population_clusters`.",
    "n_splits": "That option is called `splits` here.",
    "alpha": "Give the confidence level, as in `level = 0.95`.",
    "control_group": "Write `comparison = never` or `comparison = not_yet`.",
    **dict.fromkeys(["horizon", "leads", "lags", "pretrends"], "Write `horizons = [-5, 8]`."),
    **dict.fromkeys(["gname", "gvar", "cohort", "idname", "ivar", "tname"], _ADOPTION),
}

_FREQUENCY_OPTION = re.compile(r"f_?w(?:t|eights?)?|(?:freq|count|case)\w*|i_?w(?:eights?)?", re.I)
# What other programs call our small-sample corrections. A near spelling may be another estimator.
_CORRECTIONS = {
    **dict.fromkeys(["cr0", "hc0", "crv0"], "none"),
    **dict.fromkeys(["cr1", "cr1s", "crv1", "hc1"], "stata"),
    "crv2": "cr2",
}
_FAMILIES = {
    **dict.fromkeys(["binomial", "logistic", "quasibinomial", "fractional"], "logit"),
    **dict.fromkeys(["ppml", "quasipoisson", "count"], "poisson"),
    **dict.fromkeys(["gaussian", "ols", "normal"], "linear"),
}

_SEVERAL = "fit each regression with a call of its own, and join them with ccvmagic.table"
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


def option_hint(name: str) -> str:
    return FREQUENCIES if _FREQUENCY_OPTION.fullmatch(name) else OPTIONS.get(name.lower(), "")


def choice_hint(option: str, value: str) -> str:
    """A hint for a value that names a family or a correction in another program's way."""
    if option == "family" and (ours := _FAMILIES.get(value.lower())):
        return f" For {value}, write `family = {ours}`."
    if option != "ssc":
        return ""
    if ours := _CORRECTIONS.get(value.lower()):
        return f" For {value}, write `ssc = {ours}`."
    return f" {value} is not offered." if re.fullmatch(r"(?:crv?|hc)\d\w*", value, re.I) else ""


def hash_hint(before: str, after: str) -> str:
    """A hint for Stata's # between the two texts."""
    left = re.split(r"[^\w.`]", before)[-1]
    written = left + re.split(r"[^\w.`#]", f"#{after}")[0]
    names = re.split("#+", written)
    statement = re.split(r"[,\n]", re.sub(r"\([^()]*\)", "", before))[-1]
    numbers = [name for name in names if name.startswith("c.")]
    is_factor = "|" in statement and "~" not in statement.rsplit("|")[-1]
    if not numbers and (is_factor or re.search(r"cluster|assigned_to|absorb", statement)):
        ours = "^".join(name.removeprefix("i.") for name in names)
    else:
        is_full = "##" in written
        powers = (_powers(name, names.count(name), is_full) for name in dict.fromkeys(names))
        ours = ("*" if is_full else ":").join(powers)
    where = " among the terms before |" if numbers and is_factor else ""
    return f"For Stata's {written}, write {ours}{where}. For a comment, put a space before #."


def _powers(name: str, times: int, with_lower: bool) -> str:
    """Stata's c.x#c.x is a square."""
    ours = _stata_variable(name)
    if times == 1 or not name.startswith("c."):
        return ours
    powers = [ours, *(f"I({ours} ** {power})" for power in range(2, times + 1))]
    return f"({' + '.join(powers)})" if with_lower else powers[-1]


def _stata_variable(name: str) -> str:
    """Inside an interaction, Stata takes a bare name as categorical."""
    if match := re.fullmatch(r"i?b(\d+)\.(.+)", name):
        return f"C({match[2]}, Treatment({match[1]}))"
    if match := re.fullmatch(r"(\d+)\.(.+)", name):
        return f"I({match[2]} == {match[1]})"
    return name[2:] if name.startswith("c.") else f"C({re.sub(r'^(i|ibn)[.]', '', name)})"


def function_hint(name: str) -> str:
    return f" For {name}(), {_FUNCTIONS[name]}." if name in _FUNCTIONS else ""


def syntax_hint(text: str) -> str:
    for pattern, hint in _SYNTAX.items():
        if match := re.search(pattern, text):
            return match.expand(hint)
    return "Put a column name with spaces or signs in backticks."


def name_hint(name: str) -> str:
    """A hint for a name that is no column."""
    if match := re.fullmatch(r"i(\d+\..+)|(?:i|i?b\d+|ibn|c)\..+", name):
        return f" Write {_stata_variable(match[1] or name)} for Stata's {name}."
    if re.fullmatch(r"[LFDlfd]\d*\..+", name):
        return " Make a lag, lead or difference a column first, with groupby(...).shift()."
    hints = {"TRUE": "True", "FALSE": "False", "NA": "x.isna() for a missing value"}
    return f" Write {hints[name]}." if name in hints else ""


def check_term(text: str) -> None:
    if match := re.search(r"\[\s*([apfi])w(eight)?\s*=", text):
        raise WordError(_WEIGHTS if match[1] in "ap" else FREQUENCIES, text)
    if re.search(r"(?<![\w`)\]])\(\s*[\w.]+\s*=(?!=)[\w.+\s]+\)\s*$", text):
        raise WordError(_INSTRUMENTS, text)
    if re.search(r"\sif\s", f"{text} ") and "else" not in text and "`" not in text:
        raise WordError("For Stata's `if`, write the option `subset = exper > 10`.", text)
