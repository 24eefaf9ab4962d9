"""The `%%clusterse` magic. It imports the numerical code only when it first runs."""

from __future__ import annotations

import keyword
import re
import sys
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

from .._errors import ClusterSEError, WordError, shown, suggestion
from .completion import Completer
from .pointing import point_at

_DEFAULTS = ("q", "p", "reps", "splits", "resample", "seed", "level", "ssc", "progress")
_FLAG = re.compile(r"\s*(--?[^\s=]*)(?:(?<=-o)\s+([^\s-]\S*)|(?<=--output)[\s=]+([^\s-]\S*))?")


@magics_class
class ClusterSEMagics(Magics):
    """Set the magic's defaults with, for example, `%config ClusterSEMagics.reps = 5000`."""

    q = Float(None, allow_none=True, help="Share of the clusters that are sampled.").tag(
        config=True
    )
    p = Float(1.0, help="Share of each cluster's units that are sampled.").tag(config=True)
    reps = Int(1000, help="TSCB draws; 0 leaves TSCB out.").tag(config=True)
    splits = Int(16, help="Sample splits for the OLS CCV.").tag(config=True)
    resample = Unicode("moments", help='"moments" or "rows".').tag(config=True)
    seed = Int(0, help="Seed for the splits and the bootstrap.").tag(config=True)
    level = Float(0.95, help="Confidence level.").tag(config=True)
    ssc = Unicode("none", help='Small-sample convention: "none", "stata" or "cr2".').tag(
        config=True
    )
    progress = Bool(True, help="Show progress bars for slow steps.").tag(config=True)
    static = Bool(False, help="Show the table and figures with no widget.").tag(config=True)

    @validate(*_DEFAULTS)
    def _check_default(self, proposal: Any) -> Any:
        from .._spec.options import check_value

        try:
            return (
                None if proposal.value is None else check_value(proposal.trait.name, proposal.value)
            )
        except ClusterSEError as error:
            raise TraitError(str(error)) from None

    @no_var_expand
    @needs_local_scope
    @line_cell_magic
    def clusterse(
        self, line: str, cell: str | None = None, local_ns: Mapping[str, Any] | None = None
    ) -> Any:
        """Robust, cluster, CCV and TSCB standard errors for a treatment effect.

        The cell form shows a panel with a slider for q::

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

        data                 the frame; optional if exactly one has all the columns
        cluster              the column of clusters; a + b for two-way clustering; or a^b for
                             the combinations of two
        assigned_to          the unit of assignment: rows, the cluster, or a column of groups
                             that lie within the clusters or cut across them
        weights              a column of sampling weights
        effect               the term whose coefficient is wanted (the first); a sum such as
                             w + w:female; or a list such as [w, w:female]
        q                    share of the population's clusters in the sample (1 is assumed)
        population_clusters  in place of q: the number of clusters in the population
        p                    share of each sampled cluster's units in the sample (1)
        reps                 TSCB draws; 0 leaves TSCB out (1000)
        splits               sample splits for the OLS CCV (16)
        split                a 0/1 column to use as the only split
        resample             moments, or rows to resample the rows themselves (moments)
        seed                 an integer or a numpy Generator (0)
        level                confidence level (0.95)
        treated, control     the two arms to compare, when the labels do not say;
                             control alone compares every other arm with it
        subset               a row filter, such as: subset = exper > 10
        ssc                  small-sample correction: none, stata or cr2 (none; for a model, stata)
        progress             whether slow steps show a progress bar (True)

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
            hint = (
                suggestion(flag, ["--static", "--output"]) or " The flags are -o NAME and --static."
            )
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
