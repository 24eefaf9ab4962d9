"""The `%%clusterse` magic. It imports the numerical code only when it first runs."""

import inspect
import keyword
import re
import sys
import textwrap
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from IPython.core.magic import (
    Magics,
    line_cell_magic,
    magics_class,
    needs_local_scope,
    no_var_expand,
)
from traitlets import Bool, Float, Int, TraitError, Unicode, validate

from .._messages.errors import ClusterSEError, WordError, shown, suggestion
from .._spec.options import OPTIONS, Option
from .completion import Completer
from .pointing import point_at

_DEFAULTS = [name for name, each in OPTIONS.items() if each.is_setting]
_FLAG = re.compile(r"\s*(--?[^\s=]*)(?:(?<=-o)\s+([^\s-]\S*)|(?<=--output)[\s=]+([^\s-]\S*))?")


def _trait(option: Option) -> Any:
    kinds: dict[type, Any] = {bool: Bool, int: Int, str: Unicode}
    kind, default = kinds.get(type(option.default), Float), option.default
    return kind(default, allow_none=default is None, help=option.help).tag(config=True)


def _with_options(method: Any) -> Any:
    """Adds the options to its docstring, which is the magic's help."""
    lines = [inspect.cleandoc(method.__doc__ or ""), ""]
    for name, option in OPTIONS.items():
        default = "" if option.default is None else f" The default is {option.default}."
        text = option.help + default
        lines += textwrap.wrap(text, 88, initial_indent=name.ljust(21), subsequent_indent=" " * 21)
    method.__doc__ = "\n".join(lines)
    return method


_Settings: Any = type("_Settings", (Magics,), {x: _trait(OPTIONS[x]) for x in _DEFAULTS})


@magics_class
class ClusterSEMagics(_Settings):
    """Set the magic's defaults with, for example, `%config ClusterSEMagics.reps = 5000`."""

    static = Bool(False, help="Show the table and figures with no widget.").tag(config=True)

    @validate(*_DEFAULTS)
    def _check_default(self, proposal: Any) -> Any:
        from .._spec.checking import check_value

        name, value = proposal.trait.name, proposal.value
        try:
            return None if value is None else check_value(name, value)
        except ClusterSEError as error:
            raise TraitError(str(error)) from None

    @no_var_expand
    @needs_local_scope
    @line_cell_magic
    @_with_options
    def clusterse(
        self, line: str, cell: str | None = None, local_ns: Mapping[str, Any] | None = None
    ) -> Any:
        """Which standard error to report for a treatment effect, and why.

        The cell form shows a widget. Where it matters, that has a slider for q, the share of
        the population's clusters that are in the sample::

            %%clusterse [-o NAME] [--static]
            lweekinc ~ college + exper    # end with "| state" for cluster fixed effects
            data = census
            cluster = state
            q = 0.5

        The line form returns the result::

            fit = %clusterse lweekinc ~ college, data=census, cluster=state

        A model that pyfixest, statsmodels or linearmodels has fitted may replace the formula::

            %clusterse model, q=0.5

        -o NAME    bind the result, at the typed q, to NAME
        --static   show the table and figures with no widget

        The formula is pyfixest's: y ~ treatment + controls | fixed effects | d ~ instruments.
        Several outcomes (y1 + y2 ~ w) or several effects give a table, with joint tests.
        Options follow, after new lines or commas. A value is a literal or a notebook variable.
        Backticks quote a column name; # starts a comment.
        `%config ClusterSEMagics` lists the defaults that can be changed.
        """
        from .resolving import run_spec

        assert self.shell is not None
        text = line
        try:
            target, static, rest = _flags(line)
            text = f"{rest}\n{cell or ''}"
            variables = ChainMap(dict(local_ns or {}), self.shell.user_ns)
            result = run_spec(text, variables, {name: getattr(self, name) for name in _DEFAULTS})
        except ClusterSEError as error:
            # A new exception, so that the traceback IPython keeps holds none of the rows.
            refusal = point_at(error, text)
        else:
            if target:
                self.shell.user_ns[target] = result
            if cell is None and not static:
                return result
            from .showing import show

            show(result, static=static or self.static, source=f"{line}\n{cell}")
            return result if cell is None else None
        raise refusal


def _flags(line: str) -> tuple[str, bool, str]:
    """The name after -o, whether --static is there, and the rest of the line."""
    target, static, position = "", False, 0
    while match := _FLAG.match(line, position):
        flag, position = match[1], match.end()
        if flag == "--static":
            static = True
        elif flag in ("-o", "--output"):
            target = match[2] or match[3] or ""
            if not target.isidentifier() or keyword.iskeyword(target):
                message = f"{flag} needs a variable name for the result, as in `-o fit`."
                raise WordError(message, target or flag)
        else:
            near = suggestion(flag, ["--static", "--output"])
            hint = near or " The flags are -o NAME and --static."
            raise WordError(f"There is no flag {shown(flag)}.{hint}", flag)
    return target, static, line[position:]


def _configured(shell: Any) -> ClusterSEMagics:
    """%config keeps a value that was refused, and it must not stop the extension from loading."""
    stored = shell.config.get("ClusterSEMagics", {})
    probe = ClusterSEMagics(None)
    for name in list(stored):
        try:
            setattr(probe, name, stored[name])
        except TraitError:
            if type(stored[name]).__name__ != "DeferredConfigString":  # from the command line
                del stored[name]
    return ClusterSEMagics(shell)


def load(shell: Any) -> None:
    earlier = shell.magics_manager.registry.get("ClusterSEMagics")
    if earlier is not None:
        unload(shell)
    shell.register_magics(_configured(shell))
    if getattr(shell, "Completer", None) is not None:
        shell.Completer.custom_matchers.append(Completer(shell))


def unload(shell: Any) -> None:
    """IPython removes nothing by itself."""
    magics = shell.magics_manager.registry.pop("ClusterSEMagics", None)
    for table in shell.magics_manager.magics.values():
        table.pop("clusterse", None)
    shell.configurables[:] = [each for each in shell.configurables if each is not magics]
    if getattr(shell, "Completer", None) is not None:
        matchers = shell.Completer.custom_matchers
        matchers[:] = [each for each in matchers if type(each).__module__ != Completer.__module__]
    if (panels := sys.modules.get(f"{__package__}.open_panels")) is not None:
        panels.close_all()
