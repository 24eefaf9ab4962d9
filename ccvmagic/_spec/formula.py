"""The formula, in fixest's syntax: `outcome ~ treatment + controls | factors | d ~ instruments`."""

import re
from dataclasses import dataclass, replace

from .._messages.errors import ClusterSEError, WordError, shown
from . import habits
from .scanner import Piece, column_name, scan
from .terms import expand, summands, variable

_EXAMPLE = "as in `wage ~ college`"


@dataclass(frozen=True)
class Formula:
    """Each part is as the user wrote it. Instruments are for `treatment`, and perhaps for more."""

    outcomes: tuple[str, ...]
    treatment: str
    controls: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    trends: tuple[tuple[str, str], ...] = ()  # one of the factors, and what it has a slope in
    # Whether it is a fitted model's. There a number is never an arm's code, and labels are compared
    # with the first.
    is_literal: bool = False
    # The columns that a fitted model computed, each with the names that it was computed from.
    ready_made: tuple[tuple[str, frozenset[str]], ...] = ()
    instrumented_controls: int = 0  # so many of the first controls are instrumented too

    @property
    def instrumented(self) -> tuple[str, ...]:
        others = self.controls[: self.instrumented_controls]
        return (self.treatment, *others) if self.instruments else ()

    @property
    def exogenous(self) -> tuple[str, ...]:
        return (self.treatment, *self.controls)[len(self.instrumented) :]

    @property
    def outcome(self) -> str:
        """The left side."""
        return " + ".join(self.outcomes)

    def with_trends(self, factor: str) -> str:
        slopes = [slope for own, slope in self.trends if own == factor]
        return f"{factor}[{', '.join(slopes)}]" if slopes else factor

    def __str__(self) -> str:
        parts = [f"{self.outcome} ~ {_joined(self.exogenous or ('1',))}"]
        if self.factors:
            parts.append(" + ".join(map(self.with_trends, self.factors)))
        if self.instruments:
            parts.append(f"{_joined(self.instrumented)} ~ {_joined(self.instruments)}")
        return " | ".join(parts)


def parse_formula(text: object) -> Formula:
    if not isinstance(text, str):
        raise ClusterSEError(
            f"The formula comes first and is text, {_EXAMPLE}; this is a {type(text).__name__}. "
            "A model that pyfixest, statsmodels or linearmodels has fitted may take its place."
        )
    return read_formula(scan(text))


def read_formula(piece: Piece) -> Formula:
    if "~" not in piece.outline:
        raise piece.error(f"A formula needs ~ between outcome and treatment, {_EXAMPLE}.")
    tilde = piece.outline.index("~")
    outcome, (right, *bars) = piece.cut(0, tilde), piece.cut(tilde + 1).split(r"\|")
    if not outcome.text:
        raise outcome.error(f"The outcome is missing before ~, {_EXAMPLE}.")
    outcomes = _outcomes(outcome)
    _check_not_lfe(outcome, right, bars)

    terms = summands(right) if right.text else []
    # linearmodels and formulaic write the first stage among the terms, as [d ~ z].
    bracketed = [term for term in terms if re.fullmatch(r"\[.*~.*\]", term.text, re.S)]
    stages = [scan(term.text[1:-1]) for term in bracketed]
    stages += [bar for bar in bars if "~" in bar.outline]
    bars = [bar for bar in bars if "~" not in bar.outline]
    if len(bars) > 1:
        raise bars[1].error(
            f"Only one part of the formula lists fixed effects. If {bars[1].text} is one more, "
            f"write `| {bars[0].text} + {bars[1].text}`. If it is the cluster, leave it out of the "
            f"formula and write `cluster = {bars[1].text}`."
        )
    after_bar = [_factor(term) for bar in bars for term in bar.split(r"\+")]
    factors = tuple(dict.fromkeys(factor for factor, _ in after_bar))
    trends = tuple(dict.fromkeys((factor, x) for factor, slopes in after_bar for x in slopes))
    texts = _terms([term for term in terms if term not in bracketed])
    if stages:
        (treatment, *others), instruments = _first_stage(stages)
        formula = Formula(outcomes, treatment, (*others, *texts), factors, instruments, trends)
        return replace(formula, instrumented_controls=len(others))
    if not texts:
        raise right.error(f"The treatment is missing after ~, {_EXAMPLE}.")
    return Formula(outcomes, texts[0], texts[1:], factors, trends=trends)


def factor_columns(text: str) -> tuple[str, ...] | None:
    """The columns of `a`, `C(a)` or `a^b`; None if the text is none of those."""
    pieces = scan(text).split(r"\^")
    parts = (re.sub(r"^(?:C|factor)\((.*)\)$", r"\1", part.text) for part in pieces)
    names = tuple(column_name(part.strip()) or "" for part in parts)
    return names if all(names) else None


def _terms(pieces: list[Piece]) -> tuple[str, ...]:
    for term in pieces:
        habits.check_term(term.text)
        if re.fullmatch(r"0|-\s*1", term.text):
            raise term.error(
                "The regression needs its intercept: without it the coefficient is not a treatment "
                f"effect. Remove {shown(term.text)}."
            )
        if term.text == ".":
            raise term.error("Name the controls: '.' for all other columns is not supported.")
        if "~" in term.outline:
            raise term.error("Instruments come last, after |, as in `y ~ x | state | d ~ z`.")
        if re.search(r"[\w\0)]\s+[\w\0]", re.sub("%in%", ":", term.outline)):
            raise term.error(
                f"Cannot read {shown(term.text)}. Join terms with +, start each option on a new "
                "line or after a comma, and put a column name with spaces in backticks."
            )
    texts = tuple(_one_line(term) for term in pieces if term.text != "1")
    try:
        expand(texts)
    except WordError as error:
        words = (term.text for term in pieces)
        hyphenated = re.search(rf"[\w.]+{re.escape(error.word)}", "".join(words))
        hint = f" If it is one column, write `{hyphenated[0]}`." if hyphenated else ""
        raise WordError(
            f"{error}{hint if error.word.startswith('-') else ''}", error.word
        ) from None
    return texts


def _check_not_lfe(outcome: Piece, right: Piece, bars: list[Piece]) -> None:
    """R's lfe writes `y ~ x | fixed effects | (d ~ z) | cluster`, with 0 for a part left empty."""
    texts = [bar.text for bar in bars]
    stages = [text[1:-1].strip() for text in texts if re.fullmatch(r"\(.*~.*\)", text, re.S)]
    if not stages and "0" not in texts:
        return
    factors = [text for text in texts[:1] if text != "0" and "~" not in text]
    ours = " | ".join([f"{outcome.text} ~ {right.text}", *factors, *stages])
    has_cluster = texts[2:] not in ([], ["0"])
    cluster = f", and give the cluster as `cluster = {texts[2]}`" if has_cluster else ""
    raise bars[-1].error(f"This formula is in the style of R's lfe. Write `{ours}`{cluster}.")


def _first_stage(stages: list[Piece]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    left, right, *more = stages[0].split("~")
    regressors, instruments = (_terms(summands(side)) for side in (left, right))
    if more or len(stages) > 1 or not expand(regressors):
        raise stages[-1].error(
            "Write one first stage, with all the instrumented terms before its ~ and all the "
            "instruments after it, as in `| d1 + d2 ~ z1 + z2`."
        )
    if not instruments:
        raise right.error("Name the instruments after ~, as in `| d ~ z`.")
    return regressors, instruments


def _outcomes(left: Piece) -> tuple[str, ...]:
    """Several are joined by +, or listed as fixest's c(y1, y2)."""
    is_listed = re.fullmatch(r"c\(\0*\)", left.outline)
    terms = scan(left.text[2:-1]).split(",") if is_listed else left.split(r"\+")
    seen = set()
    for term in terms:
        _check_outcome(term, left)
        if (outcome := variable(term.text)) in seen:
            raise term.error(f"The outcome {shown(term.text)} is given twice. Keep one.")
        seen.add(outcome)
    return tuple(map(_one_line, terms))


def _check_outcome(term: Piece, left: Piece) -> None:
    if not term.text:
        raise left.error("An outcome is missing next to a +. Write several as in `y1 + y2 ~ w`.")
    if re.fullmatch(r"[\d.]+", term.text):
        term = left
    if column_name(term.text) is None and re.search(r"[-+*:/^<>=!%&|,]", term.outline):
        raise term.error(
            f"The outcome must be one column or expression. If it is a column, write `{term.text}` "
            f"in backticks. To compute one outcome from it, write I({term.text})."
        )
    try:
        variable(term.text)
    except WordError as error:
        raise term.error(str(error)) from None


def _factor(term: Piece) -> tuple[str, list[str]]:
    """A factor after |, and the variables in which it has a trend, as in state[year]."""
    slopes = []
    if brackets := re.search(r"\[\0*\]$", term.outline):
        slopes = [x.text for x in scan(term.text[brackets.start() + 1 : -1]).split("[,+]")]
        if not all(each and each[0] != "[" for each in slopes):
            raise term.error(
                "Write state[year] for a fixed effect and a linear trend in each state. For the "
                "trends alone, add C(state):year before |."
            )
        for slope in (x for x in slopes if re.search("[-*/:^]", scan(x).outline)):
            raise term.error(
                f"{shown(slope)} could be one variable or several terms. For one trend in that "
                f"value, write I({slope}). For several trends, put commas between them."
            )
        term = term.cut(0, brackets.start())
    if factor_columns(term.text) is None:
        if factor_columns(spelled := re.sub(r"\s*[:*]\s*", "^", term.text)):
            raise term.error(f"After |, write {spelled} for a fixed effect in each combination.")
        raise term.error(
            "After | come column names joined by +, as in `| state + year`, or `region^year` for "
            "the combinations of two, or `state[year]` for a trend in each state. Compute any "
            "other variable as a column first."
        )
    return term.text, slopes


def _joined(terms: tuple[str, ...]) -> str:
    first, *others = terms
    return first + "".join(f" {each}" if each[0] == "-" else f" + {each}" for each in others)


def _one_line(piece: Piece) -> str:
    return re.sub(r"\s*\n\s*", " ", piece.text)
