"""How effects are written: a coefficient's name, a linear combination, or a restriction."""

import math
import re
from collections import defaultdict
from itertools import pairwise

from .._messages.errors import ClusterSEError, OptionError, shown
from .scanner import Piece, scan
from .terms import Variable, expand

# The multiple of each name. The constant is under CONSTANT.
Sum = dict[str, float]
CONSTANT = ""

_NUMBER = re.compile(r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# As pyfixest prints a level: it ends at the next factor, or at a sign with spaces around it.
_LEVEL = re.compile(r"::([^:]*?)(?=:|\s[-+*/]\s|\s*=|$)")


def factors_of(name: str) -> list[tuple[Variable, str | None]]:
    """Each factor of a coefficient's name, with the level that the name gives it.

    A level may be written as formulaic or pyfixest print it: C(arm)[T.small] or arm::small.
    """
    factors: list[tuple[Variable, str | None]] = []
    for part in scan(re.sub(r"::([^:]*)", r"[\1]", name)).split(":"):
        level = re.search(r"\[\0*\]$", part.outline)
        inner = part.text[level.start() + 1 : -1].removeprefix("T.").strip("'\"") if level else None
        term, *more = expand([part.text[: level.start() if level else None]])
        if more:
            raise _several_terms(name)
        # In i(year, treat)[2007], the level is the year's.
        factors += [(each, inner if each is term[0] else None) for each in term]
    return factors


def with_level(factor: str, level: str) -> str:
    """A factor's level, written so that `factors_of` reads it back."""
    if re.search(r"""[][(){}#`'"]|^T\.""", level):
        level = f'"{level}"' if "'" in level else f"'{level}'"
    return f"{factor}[{level}]"


def whole_terms(effect: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
    """The terms that `effect` names, with no levels and no multiples."""
    texts = (effect,) if isinstance(effect, str) else effect or ()
    names = (name for text in texts for name in combination(text))
    terms = dict.fromkeys(":".join(each.source for each, _ in factors_of(x)) for x in names)
    return tuple(terms) if len(terms) > 1 else next(iter(terms), None)


def combination(text: str) -> Sum:
    """An effect such as `w + w:female`, or a plain name."""
    try:
        multiples = _sum(scan(text), text)
        if CONSTANT in multiples:
            raise _unreadable(text, "An effect has no constant part")
    except ClusterSEError:
        if "::" in text:  # the signs may belong to a level, as in age::20 - 29
            return {text: 1.0}
        raise
    if not any(multiples.values()):
        raise OptionError(f"The terms of {shown(text)} cancel out, so it is always 0.", "effect")
    return {text: 1.0} if list(multiples.values()) == [1] and "::" in text else multiples


def restrictions(text: str) -> list[Sum]:
    """What is zero if `a = b = 0.5` holds. With no =, the text itself is.

    A comma separates two such restrictions, as in statsmodels.
    """
    parts = [each.text for each in scan(text).split(",")]
    # After ::, a comma may belong to a level.
    if len(parts) > 1 and all(parts) and ("::" not in text or all("=" in x for x in parts)):
        return [each for part in parts for each in restrictions(part)]
    sides = [_sum(side, text) for side in scan(text).split("==?")]
    pairs = pairwise(sides) if len(sides) > 1 else [(sides[0], {})]
    return [_added([(1, left), (-1, right)]) for left, right in pairs]


def _sum(piece: Piece, whole: str) -> Sum:
    levels = reversed(list(_LEVEL.finditer(piece.outline)))
    text = piece.text
    for level in levels:
        label = text[slice(*level.span(1))].strip()
        text = f"{text[: level.start()]}[{label}]{text[level.end() :]}"
    piece = scan(text)
    outline = _NUMBER.sub(lambda number: "0" * len(number[0]), piece.outline)
    parts = Piece(piece.text, outline).split(r"(?<=[^-+*/\s])\s*(?=[-+])")
    return _added([(1, _product(part, whole)) for part in parts])


def _product(piece: Piece, whole: str) -> Sum:
    multiple, named = 1.0, None
    signs = ["*", *re.findall("[*/]", piece.outline)]
    for sign, part in zip(signs, piece.split("[*/]"), strict=True):
        factor = _factor(part, whole)
        if set(factor) != {CONSTANT}:
            if sign == "/":
                raise _unreadable(whole, "A ratio of coefficients is not a linear combination")
            if named is not None:
                raise _several_terms(whole)
            named = factor
        elif sign == "/" and not factor[CONSTANT]:
            raise _unreadable(whole, "It divides by zero")
        else:
            multiple *= factor[CONSTANT] if sign == "*" else 1 / factor[CONSTANT]
    if not math.isfinite(multiple):
        raise _unreadable(whole, "Its numbers must be finite")
    return _added([(multiple, named or {CONSTANT: 1.0})])


def _factor(piece: Piece, whole: str) -> Sum:
    if not piece.text:
        raise _unreadable(whole, "A term is missing next to a sign")
    if piece.text[0] in "+-":
        return _added([(-1 if piece.text[0] == "-" else 1, _factor(piece.cut(1), whole))])
    if _NUMBER.fullmatch(piece.text):
        return {CONSTANT: float(piece.text)}
    if re.fullmatch(r"\(\0*\)", piece.outline):
        return _sum(scan(piece.text[1:-1]), whole)
    if re.search("[<>=]", piece.outline):
        raise _unreadable(whole, "It has a comparison where a term should be")
    return {piece.text: 1.0}


def _added(parts: list[tuple[float, Sum]]) -> Sum:
    total: Sum = defaultdict(float)
    for multiple, part in parts:
        for name, value in part.items():
            total[name] += multiple * value
    return dict(total)


def _several_terms(text: str) -> OptionError:
    return OptionError(
        f"{shown(text)} is several terms. Name one of them, or give a list of them. An interaction "
        "is written with a colon, as in w:female.",
        "effect",
    )


def _unreadable(text: str, cause: str) -> OptionError:
    return OptionError(
        f"Cannot read {shown(text)}. {cause}. Write terms of the formula with + and -, each "
        "perhaps times a number, as in 0.5*a + 0.5*b.",
        "effect",
    )
