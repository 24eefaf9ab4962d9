"""Tab completion of options, DataFrames and columns inside the magic."""

import re
from typing import Any

from IPython.core import completer

from .._spec.options import CHOICES, COLUMNS, OPTIONS, SHARES

_CELL_FORM = re.compile(
    r"\s*%%clusterse\b(?:[ \t]+(?:--static|-o[ \t]*\w+|--output[ =]\w+))*(?:[ \t]*\n|[ \t]+)(.*)",
    re.S,
)
_LINE_FORM = re.compile(r"(?:.*\n)?[^\n%#]*%clusterse[ \t]+([^\n]*)", re.S)
_OPTION = re.compile(r"\s*(\w+)\s*=(?!=)")


class Completer:
    """One of IPython's context matchers: it alone sees the whole of a cell."""

    matcher_api_version = 2
    matcher_identifier = "ccvmagic"
    matcher_priority = 10

    def __init__(self, shell: Any) -> None:
        self._shell = shell
        self.__qualname__ = "ccvmagic"

    def __call__(self, context: Any) -> dict[str, Any] | list[str]:
        if isinstance(context, str):  # before IPython 8.6, a matcher sees one line and no more
            line = self._shell.Completer.text_until_cursor
            _, fragment, matches = self._complete(line, line)
            return [context.removesuffix(fragment) + word for word in matches]
        lines = context.full_text.split("\n")[: context.cursor_line]
        before = "\n".join([*lines, context.text_until_cursor])
        kind, fragment, matches = self._complete(before, context.full_text)
        if not matches:
            return {"completions": []}
        completions = [completer.SimpleCompletion(word, type=kind) for word in matches]
        return {"completions": completions, "matched_fragment": fragment, "suppress": True}

    def _complete(self, before: str, whole: str) -> tuple[str, str, list[str]]:
        match = _CELL_FORM.fullmatch(before) or _LINE_FORM.fullmatch(before)
        if match is None:
            return "", "", []
        spec = match[1]
        open_quote = spec.rsplit("\n", 1)[-1].count("`") % 2
        fragment = spec[spec.rindex("`") :] if open_quote else re.split(r"\W", spec)[-1]
        kind, words = self._candidates(spec[: len(spec) - len(fragment)], whole)
        wanted = fragment.strip("`").casefold()
        starting = [word for word in words if word.strip("`").casefold().startswith(wanted)]
        matches = [f"`{word.strip('`')}`" for word in starting] if open_quote else starting
        return kind, fragment, list(dict.fromkeys(matches))

    def _candidates(self, before: str, whole: str) -> tuple[str, list[str]]:
        from .._spec.scanner import quoted_name
        from .resolving import frames, model_names, models, readable_names

        flat, removed = re.sub(r"`[^`\n]*`|#.*", "", before), 1
        while removed:  # from the innermost brackets outward
            flat, removed = re.subn(r"\([^()]*(?:\)|\Z)|\[[^\[\]]*(?:\]|\Z)", "", flat)
        *earlier, statement = re.split(r"[,\n]", flat)
        option = _OPTION.match(statement)
        fitted = models(self._shell.user_ns)
        first = re.sub(r"(?<!\S)(?:--static|-o\s*\w+)", "", "".join(earlier[:1])).strip()
        has_head = "~" in "".join(earlier) or first in fitted
        if option is None and has_head and not re.search(r"[-+|~]\s*\Z", flat):
            used = set(re.findall(r"(\w+)\s*=(?!=)", flat))
            return "param", [name for name in OPTIONS if name not in used]
        known = frames(self._shell.user_ns)
        name = option[1] if option else "formula"
        if name == "data":
            return "instance", list(known)
        if name in CHOICES:
            return "keyword", list(CHOICES[name])
        shares = SHARES if "sampled_within" in whole else ()
        if name not in ("formula", "subset", "effect", *COLUMNS, *shares):
            return "", []
        chosen = re.search(r"\bdata\s*=\s*(\w+)", whole)
        candidates = [known[chosen[1]]] if chosen and chosen[1] in known else known.values()
        lists = [readable_names(frame) for frame in candidates if chosen or first not in fitted]
        lists += [model_names(fitted[first])] if first in fitted else []
        columns = [quoted_name(each) for names in lists if names for each in names.all]
        columns += [] if earlier or re.search(r"[~+=]", flat) else fitted
        return "property", (["rows"] if name == "assigned_to" else []) + columns
