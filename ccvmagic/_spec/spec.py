"""The magic's body: a formula or a model, then `key = value` options after new lines or commas."""

import re
from dataclasses import dataclass

from .._messages.errors import shown
from .checking import check_name
from .formula import Formula, read_formula
from .options import OPTIONS
from .scanner import Piece, scan

# A line goes on when it ends in an operator, or the next one starts with one.
_CONTINUED = re.compile(r"(?<=[-+~|*:&^])\s+|(?<!\s)\s+(?=[-+~|*:&^])")
_OPTION = re.compile(r"(\w+)\s*=(?!=)")


@dataclass(frozen=True)
class Spec:
    formula: Formula | Piece  # or the name of a fitted model
    options: dict[str, Piece]  # the values are still text


def parse_spec(text: str) -> Spec:
    whole = scan(text)
    outline = _CONTINUED.sub(lambda match: " " * len(match.group()), whole.outline)
    statements = Piece(whole.text, outline, whole.offset).split(r"[,\n]")
    first, *rest = [piece for piece in statements if piece.text] or [whole.cut(0, 0)]
    if not first.text or _OPTION.match(first.outline):
        raise first.error("The spec starts with a formula, as in `wage ~ college`.")
    if first.text.isidentifier() and rest and "~" in rest[0].outline:
        raise first.error(f"To keep the result under that name, write `-o {first.text}`.")
    if run_on := re.search(r"([-+~|*:])\s+\w+\s*=(?!=)", first.outline):
        raise first.cut(*run_on.span(1)).error(
            f"The formula ends in {run_on[1]}, so it runs on into the options. Add the term that "
            "is missing, or remove that sign."
        )
    formula = first if is_dotted(first.text) else read_formula(first)

    options: dict[str, Piece] = {}
    for statement in rest:
        match = _OPTION.match(statement.outline)
        if match is None:
            raise statement.error(_not_an_option(statement, last=next(reversed(options), "")))
        name = check_name(match.group(1), statement.offset)
        value = statement.cut(match.end())
        if name in options:
            raise statement.error(f"{name} is given twice. Keep one.")
        if not value.text:
            raise statement.error(f"{name} needs a value after =.")
        if name != "subset" and (run_on := re.search(r"\s\w+\s*=(?!=)", value.outline)):
            raise value.cut(run_on.start()).error("Put a comma or a new line before each option.")
        options[name] = value
    return Spec(formula, options)


def is_dotted(text: str) -> bool:
    """Whether it may be a variable, or an attribute of one."""
    return bool(re.fullmatch(r"[^\W\d]\w*(?:\.[^\W\d]\w*)*", text))


def _not_an_option(statement: Piece, last: str) -> str:
    message = f"Expected `option = value`, found {shown(statement.text)}."
    words = re.match(r"(\w+(?:[ -]\w+)+)\s*=(.*)", statement.text)
    if words and (name := re.sub("[ -]", "_", words[1])) in OPTIONS:
        return f"The option's name has an underscore. Write `{name} = {words[2].strip()}`."
    if statement.text.isdecimal():
        return f"{message} A comma separates options: write 0.5 and 10000."
    if stata := re.fullmatch(r"(?:vce\(\s*cluster\s+|(cluster|absorb)\()(.*)\)", statement.text):
        names = " + ".join(name.removeprefix("i.") for name in stata[2].split())
        spelled = f"`| {names}` in the formula" if stata[1] == "absorb" else f"`cluster = {names}`"
        return f"{message} Write {spelled}."
    if last == "cluster" and statement.text.isidentifier() and statement.text not in OPTIONS:
        return f"{message} To cluster by two columns, join them with +, as in `cluster = a + b`."
    return message
