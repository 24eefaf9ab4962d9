"""`placebo`: refit the regression with the treatment reassigned at random, many times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.advice.assignment import finding_of, resting_on_one_cluster
from .._analysis.advice.choosing import advise
from .._analysis.check.findings import Finding
from .._analysis.fitting.analysing import analyse
from .._analysis.fitting.call import Call
from .._analysis.view import View
from .._api.clusterse import caller_variables
from .._core.arrays import generator
from .._estimators.choosing import estimator_for
from .._frames.backends.memory import MemoryBackend
from .._frames.crossing import clustered_by
from .._frames.description import Description
from .._frames.reading import open_backend, read_samples
from .._frames.sample import Sample
from .._messages.errors import ClusterSEError, OptionError, counted
from .._messages.progress import progress_bar
from .._models.fitting import refit
from .._models.libraries import handed_over, is_model
from .._spec.checking import check_options, whole_number
from .._spec.formula import parse_formula
from .._spec.options import Options
from .dealing import Dealer
from .histories import Histories
from .periods import periods_for
from .summary import Placebo

_MOST_DRAWS = 100_000
_MOST_COLLECTED = 2_000_000
_MOST_WORK = 1e10  # draws × rows × columns
_WHOSE_HISTORIES = "With `time`, say whose histories are swapped: give `assigned_to`."


def placebo(
    formula: Any,
    data: Any = None,
    *,
    cluster: Any = None,
    assigned_to: Any = None,
    time: Any = None,
    draws: int = 1000,
    seed: int | np.random.Generator = 0,
    reps: int = 200,
    **options: Any,
) -> Placebo:
    """See on your own outcomes which tests have correct size, and get a randomization p-value.

    >>> check = placebo("y ~ law | state", df, cluster="state", assigned_to="state", time="year")
    >>> check.rejections, check.p_value

    Each draw keeps the real outcomes and reassigns the treatment, so its true effect is 0.

    Parameters
    ----------
    formula
        A formula or a fitted model, as in `clusterse`.
    assigned_to
        As in `clusterse`. If it is left out, the design that the data suggest is used.
    time
        The column of periods. Clusters or assigned groups then swap whole histories of treatment,
        which with `staggered` are their dates of adoption.
        If it is left out in a panel, it is looked for in the data.
    draws
        The number of placebos. With one treated cluster, each cluster is treated once instead.
    reps
        The number of TSCB draws for each placebo.
    options
        Any other option of `clusterse`, such as `weights`, `effect`, `q` or `ssc`.
    """
    try:
        if (has_model := is_model(formula)) and options.get("ssc") is None:
            options["ssc"] = "stata"
        options |= {"assigned_to": assigned_to, "seed": seed, "reps": reps}
        checked = check_options(options | {"time": time} if options.get("staggered") else options)
        draws, variables = whole_number("draws", draws, 2, _MOST_DRAWS), caller_variables()
        if has_model:
            call = _call_of(formula, data, cluster, checked, variables)
        else:
            call = Call(parse_formula(formula), data, cluster, checked, variables)
        return _Run(call, time).placebo(draws)
    except ClusterSEError as error:
        raise ClusterSEError(str(error)) from error.__cause__


def _call_of(
    model: Any, data: Any, cluster: Any, options: Options, variables: Mapping[str, Any]
) -> Call:
    if isinstance(model, (list, tuple)) or len(every := handed_over(model)) > 1:
        raise ClusterSEError("A placebo checks one regression. Give one model, with one outcome.")
    return refit(every, data, cluster, options, variables, {})[1]


def _one_effect(description: Description) -> OptionError:
    return OptionError(
        "A placebo checks one effect on one outcome. Keep one outcome in the formula, and name one "
        f"effect, as in `effect = {description.effects[0].name}`.",
        "effect",
    )


class _Run:
    def __init__(self, call: Call, time: Any) -> None:
        self.formula, self.data, self.cluster = call.formula, call.data, call.cluster
        self.time = time
        self.options = options = call.options
        self.variables, self.notes = call.variables, list(call.notes)
        sample = self._read()
        if options.staggered and time is None:  # the dates of adoption are reassigned
            adopters = estimator_for(options).prepare(sample).description.adopters
            self.time = adopters and adopters.time
            sample = self._read()
        if sample.description.blocks and self.cluster is None:
            self.cluster = options.assigned_within
        if options.assigned_to is None and not sample.description.assigned_to:
            has_two = sample.description.second
            sample = self._as_one_way(sample) if has_two else self._as_suggested(sample)
        elif self.time is None and not options.by_row:
            sample = self._with_periods(sample)
        if not (backend := sample.source.variables.backend).in_memory:
            sample = self._in_memory(backend.names.used)
        if time is not None and options.by_row:
            self.notes.append(
                "`time` has no effect here. With `assigned_to = rows`, each observation gets a "
                "treatment of its own. To swap whole histories, give the panel's id as "
                "`assigned_to`."
            )
        is_by_date = bool(options.staggered) and len(sample.description.coefficients) == 1
        histories = Histories(sample, fills_gaps=is_by_date)
        if histories.has_gaps.any():
            sample = self._without_gaps(sample, histories)
            histories = Histories(sample)
        self.sample, self.histories, self.dealer = sample, histories, Dealer(sample, histories)
        self.notes += self.dealer.notes

    def placebo(self, draws: int) -> Placebo:
        options, real = self.options, self._view(self.sample, self.options.seed)
        design, alone = real.design, real.n_clusters > 0 and bool(resting_on_one_cluster(real))
        assignment, owner = self.histories.assignment, self.sample.description.assigned_to
        in_turn = alone and assignment == "clusters" and not real.description.blocks
        draws = len(self.histories) if in_turn else draws
        if draws * design.rows * len(self.sample.problem.variables) > _MOST_WORK:
            raise OptionError(
                f"{draws:,} placebos on {design.rows:,} rows would take many minutes. Give fewer "
                "draws, or a subset.",
                "draws",
            )
        # Once a block this large has been freed, the C allocator keeps the draws' smaller ones for
        # reuse, and does not ask the system for fresh pages each time.
        np.empty(1 << 21)
        records, treated = [], self.dealer.lone_owner() if in_turn else None
        way = next((x for x in real.ways if x.description.cluster == owner), real)
        if in_turn and treated is None:  # the estimator may have dropped some clusters
            label = way.description.labels[way.information.argmax()]
            treated = self.histories.labels.get_loc(label)
        with progress_bar("Placebos", draws, shown=options.progress) as bar:
            for number in range(draws):
                records.append(self._record(number, treated if in_turn else None))
                bar.update(1)
        columns = ["estimate", "statistic", *real.methods, "advised"]
        table = pd.DataFrame(records, columns=columns, dtype=float)
        table = table.rename(columns={each: real.method(each).public for each in real.methods})
        owner = owner if owner and assignment != "rows" else "observation"
        notes = [*self.notes, *real.description.notes]
        return Placebo(table, real, by_estimate=alone, in_turn=in_turn, owner=owner, notes=notes)

    def _read(self) -> Sample:
        arguments = self.data, self.formula, self.cluster, self.options, self.variables, self.time
        sample = next(read_samples(*arguments))
        has_several = len(sample.description.effects) > 1 and not self.options.staggered
        if len(self.formula.outcomes) > 1 or has_several:
            raise _one_effect(sample.description)
        return sample

    def _view(self, sample: Sample, seed: int, *, check: bool = False) -> View:
        options = replace(self.options, seed=seed, progress=False)
        analysis, *others = analyse(sample, self.formula, options, {}, check=check, both=False)
        if others:
            raise _one_effect(analysis.description)
        return View.of(analysis)

    def _record(self, number: int, treated: int | None) -> dict[str, float]:
        """One draw's estimate, its advised statistic, and each method's p-value.

        If one cluster is `treated`, the cluster of this number takes its place.
        """
        dealer, random = self.dealer, generator(self.options.seed, number)
        try:
            sample = (
                dealer.at_random(random) if treated is None else dealer.swapping(treated, number)
            )
            view = self._view(sample, int(random.integers(2**63)))
        except ClusterSEError:  # the effects absorb this treatment, or it does not vary
            return {}
        answer = advise(view).answer
        record = {"estimate": view.estimate, "statistic": answer.statistic}
        record["advised"] = answer.p_value
        return record | {method: view.inference(method).p_value for method in view.methods}

    def _as_suggested(self, sample: Sample) -> Sample:
        view = self._view(sample, 0, check=True)
        finding = finding_of(view)
        if finding is None and view.design.clustering != "clustered":
            if self.time is None:
                return sample
            raise OptionError(_WHOSE_HISTORIES, "time")
        if finding and finding.kind == "above":
            self.cluster = finding.column
        owner = finding and finding.column and finding.unit or self.cluster
        if finding and finding.kind == "across" and not finding.unit:
            self.cluster, owner = [self.cluster, finding.column], finding.column
            if not finding.fixes:
                return self._as_one_way(self._read())
        return self._handed_out_by(owner, finding)

    def _with_periods(self, sample: Sample) -> Sample:
        """The sample with its periods, where the data show over what the treatment changes."""
        if not (time := periods_for(sample)):
            return sample
        self.time = time
        self.notes.append(
            f"Whole histories over {time} are swapped. To choose the column of periods yourself, "
            "give `time`."
        )
        return self._read()

    def _as_one_way(self, sample: Sample) -> Sample:
        """The sample by the one of two clusterings that seems to have been assigned, if any."""
        candidates = []
        for way in sample.source.variables.ways:
            own = clustered_by(sample, way, fixed_effects_too=sample.description.fixed_effects)
            description = replace(own.description, assignment="rows", assigned_to=None)
            view = self._view(replace(own, description=description), 0, check=True)
            is_constant = view.design.clustering == "clustered"
            finding = None if is_constant else view.analysis.findings.nested
            is_whole = is_constant or finding and finding.kind in ("clusters", "above")
            if way.named.columns and is_whole:
                candidates.append(((not is_constant, way.is_time), way.named.spelling, finding))
        if candidates:
            return self._handed_out_by(*min(candidates, key=lambda each: each[0])[1:])
        a, b = (each.named for each in sample.source.variables.ways)
        if self.time is not None:
            raise OptionError(_WHOSE_HISTORIES, "time")
        self.notes.append(
            f"The treatment is constant within neither {a} nor {b}, so it is reassigned by "
            "observation. These placebos do not keep what the members of one group have in common."
        )
        return sample

    def _handed_out_by(self, owner: Any, finding: Finding | None) -> Sample:
        self.options = replace(self.options, assigned_to=owner)
        if self.time is None and finding and finding.time:
            self.time = finding.time
        sample = self._read()
        over = f" over {finding.time}" if finding and finding.time else ""
        self.notes.append(
            f"The treatment is reassigned by {sample.description.assigned_to}{over}, as the data "
            "suggest. To choose the unit of assignment yourself, give `assigned_to`."
        )
        return sample

    def _in_memory(self, positions: set[int]) -> Sample:
        backend: Any = open_backend(self.data)
        self.data = backend.collected(sorted(positions), _MOST_COLLECTED + 1)
        if len(self.data) > _MOST_COLLECTED:
            raise ClusterSEError(
                f"A placebo refits in memory, and takes at most {_MOST_COLLECTED:,} rows from an "
                "engine. Filter the source to some of its clusters first."
            )
        return self._read()

    def _without_gaps(self, sample: Sample, histories: Histories) -> Sample:
        backend, gaps = sample.source.variables.backend, histories.has_gaps
        owner = sample.description.assigned_to
        assert isinstance(backend, MemoryBackend)
        lacking = f"{int(gaps.sum()):,} of {len(gaps):,} histories of {owner}"
        if gaps.mean() > 0.5:
            raise OptionError(
                f"{lacking} have gaps, and only whole histories can be swapped. Use `subset` to "
                "keep the periods that most of them have.",
                "time",
            )
        whole = ~gaps[histories.owners]
        self.notes.append(
            f"Dropped {lacking} ({counted(int((~whole).sum()), 'observation')}) that have gaps, "
            "since only whole histories can be swapped."
        )
        self.options = replace(self.options, subset=backend.of_frame(whole))
        return self._read()
