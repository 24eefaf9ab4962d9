"""Show a refusal as a few lines that point at the word to blame, with no traceback."""

import re

from .._messages.errors import ClusterSEError, OptionError, WordError

_CONTEXT = 70


def point_at(error: ClusterSEError, spec: str) -> ClusterSEError:
    lines = [str(error)]
    if span := _span(error, spec):
        start, stop = span
        first = max(spec.rfind("\n", 0, start) + 1, start - _CONTEXT)
        line = spec[first : start + _CONTEXT].split("\n")[0].replace("\t", " ")
        marks = "^" * max(min(stop, first + len(line)) - start, 1)
        lines += [f"    {line}", f"    {' ' * (start - first)}{marks}"]
    refusal = ClusterSEError("\n".join(lines))
    # IPython shows these lines in place of a traceback.
    refusal._render_traceback_ = lambda: [f"ClusterSEError: {lines[0]}", *lines[1:]]  # type: ignore[attr-defined]
    return refusal


def _span(error: ClusterSEError, spec: str) -> tuple[int, int] | None:
    if isinstance(error, WordError) and error.offset is not None:
        return error.offset, error.offset + len(error.word)
    if isinstance(error, WordError) and error.word:
        pattern = rf"(?<!\w)({re.escape(error.word)})(?!\w)"
    elif isinstance(error, OptionError) and error.option:
        pattern = rf"(?:^|[,\n])\s*{error.option}k?\s*=\s*([^,\n]*[^,\s])"
    else:
        return None
    without_comments = re.sub(r"#[^`'\"\n]*$", lambda match: " " * len(match[0]), spec, flags=re.M)
    match = re.search(pattern, without_comments)
    return match.span(1) if match else None
