"""The one reader: names, subset, missing values, variables, columns and units, in turn."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._core.problem import Units
from .._core.variance.corrections import Role
from .._messages.errors import ClusterSEError, OptionError, TooFewValues, WordError, listed
from .._spec.checking import check_family, check_table_size
from .._spec.effects import whole_terms
from .._spec.formula import Formula
from .._spec.options import SHARES, Options
from .backends.interface import Backend
from .backends.kinds import column_names, is_lazy
from .backends.memory import MemoryBackend
from .columns.assigned import with_assigned
from .columns.event_studies import lost_control_group
from .columns.fixed_effects import fixed_effects, written_as_dummies
from .columns.instruments import endogeneity_warnings, instrument_notes
from .columns.layout import column_name
from .columns.meaning import check_is_average, check_meaning, dependents, meaning_notes
from .columns.regressors import Regressors, regressors_of
from .columns.terms import columns_of, resolve, term_text
from .columns.variables import Variables
from .crossing import clusters_at_a_glance, is_crossing
from .description import BlockFacts, Description, Second
from .fields import Fields
from .named import Named, clusterings, named_by
from .periods import has_too_many_periods, periods_of
from .sample import Sample, Source, treatment_columns
from .selecting import DifferentRows, Selector
from .strata import sampled_within
from .units import read_units, squares_within, unit_halves
from .values.converting import Converter
from .values.scope import Scope

# The cross-products of the outcomes that share a sample grow with the square of their number.
_MOST_TOGETHER = 24


def open_backend(data: Any) -> Backend:
    names = column_names(data)
    if not is_lazy(data):
        return MemoryBackend(data, names)
    from .backends.engine import EngineBackend

    return EngineBackend(data, names)


def read_samples(
    data: Any,
    formula: Formula,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    time: Any = None,
) -> Iterator[Sample]:
    """Each outcome has its own complete rows. Those that have the same rows share a sample."""
    outcomes, effects = formula.outcomes, options.effect
    check_family(options)
    if options.jackknife and not formula.instruments:
        raise OptionError("`jackknife` goes with instruments, as in `y ~ x | d ~ z`.", "jackknife")
    if options.jackknife and is_lazy(data):
        raise OptionError("`jackknife` needs the rows. Bring the data into memory.", "jackknife")
    check_table_size(len(outcomes), len(effects) if isinstance(effects, tuple) else 1)
    if options.staggered and is_lazy(data):
        from .panel.collecting import collected_panel

        first = replace(formula, outcomes=outcomes[:1])
        data = collected_panel(data, _read(data, first, cluster, options, variables, time), options)
    step = _MOST_TOGETHER if options.is_linear else 1  # each has its own working weights
    waiting = [outcomes[x : x + step] for x in range(0, len(outcomes), step)]
    while waiting:
        some = waiting.pop(0)
        try:
            sample = _read(data, replace(formula, outcomes=some), cluster, options, variables, time)
        except DifferentRows as apart:
            kinds = dict(zip(some, apart.kinds, strict=True))
            distinct = dict.fromkeys(apart.kinds)
            waiting[:0] = [tuple(x for x in some if kinds[x] == kind) for kind in distinct]
            continue
        except ClusterSEError as error:
            raise about_outcomes(error, some, outcomes) from error.__cause__
        check_table_size(len(outcomes), len(sample.description.effects))
        is_table = sample.description.is_table or len(outcomes) > 1 or isinstance(effects, tuple)
        yield replace(sample, description=replace(sample.description, is_table=is_table))
        del sample


def about_outcomes(
    error: ClusterSEError, some: Sequence[str], every: Sequence[str]
) -> ClusterSEError:
    """The same refusal, saying on whose rows it arose."""
    if len(some) < len(every):
        error.args = (f"For the outcome{'s' if len(some) > 1 else ''} {listed(some)}: {error}",)
    return error


def _read(
    data: Any,
    formula: Formula,
    cluster: Any,
    options: Options,
    variables: Mapping[str, Any],
    time: Any,
) -> Sample:
    """Read one sample. `variables` are the user's own, which the formula and subset may use."""
    backend = open_backend(data)
    if options.resample == "rows" and not backend.in_memory:
        raise OptionError(
            'resample = "rows" needs the rows in memory. Use "moments", whose draws have the '
            "same variance, or bring the data into memory.",
            "resample",
        )
    given = {"assigned_to": None if options.by_row else options.assigned_to}
    given |= {"weights": options.weights, "split": options.split, "exposure": options.exposure}
    given["time"] = options.time if time is None else time
    given |= {"assigned_within": options.assigned_within, "sampled_within": options.sampled_within}
    given |= {x: value for x in SHARES if isinstance(value := getattr(options, x), str)}
    if cluster is None and options.sampled_within is None:
        cluster = options.assigned_within
    needs_none = cluster is None and options.by_row and options.sampled_within is None
    named = {} if needs_none else clusterings(cluster, data, backend.names)
    named |= {x: named_by(x, given[x], data, backend.names) for x in given if given[x] is not None}
    selector = Selector(Converter(backend), Scope(backend.names, variables))
    # With `staggered` the estimator has the effects, and chooses among them itself.
    effect = whole_terms(options.effect) if options.staggered else options.effect
    terms = resolve(
        formula, effect, named["cluster"].columns if "cluster" in named else (), selector.scope
    )
    if options.subset is not None:
        selector.apply_subset(options.subset)
    fields = Fields(selector, terms, named, options)

    def unfiltered() -> Selector:
        return Selector(Converter(open_backend(data)), selector.scope)

    try:
        sample = _sample(fields, selector, formula, named, unfiltered)
    except TooFewValues as error:
        cause = " ".join(selector.left_out) or "Check the column."
        raise WordError(f"{error} {cause}", error.word) from None
    if options.staggered:
        return replace(sample, description=replace(sample.description, is_table=False))
    if options.by_row:
        return replace(sample, description=replace(sample.description, assigned_to="rows"))
    return sample


def _sample(
    fields: Fields,
    selector: Selector,
    formula: Formula,
    named: Mapping[str, Named],
    unfiltered: Callable[[], Selector],
) -> Sample:
    variables, treatment = fields.variables()
    terms, read, converter = variables.terms, variables.read, selector.converter
    check_meaning(formula, terms, read)
    regressors = regressors_of(terms, read, treatment, is_jackknifed=fields.options.jackknife)
    variables, units = _with_assignment(variables, regressors, fields, converter, named)
    _check_one_way(variables, named)
    if "sampled_within" in named:
        strata = sampled_within(fields.clustering("sampled_within"), named, unfiltered)
        variables = replace(variables, strata=strata)
    if (
        "assigned_to" not in named
        and not fields.options.by_row
        and _hold_several_clusters(variables)
    ):
        named = {**named, "assigned_to": replace(named["cluster"], spelling="")}
    is_whole = not units and ("assigned_to" in named or "second" in named)
    n_units = units.groups.size if units else variables.backend.size
    effects = fixed_effects(variables, regressors.large_factors, n_units)
    source = Source(variables, regressors, effects)
    units = units and _with_design(units, source, fields, named)
    if not is_whole or variables.blocks:  # where whole clusters were assigned, none has a plane
        regressors, units = with_assigned(regressors, variables, units)
        source = replace(source, regressors=regressors)

    lost = _lost_control_group(variables, selector, named)
    notes = [*variables.backend.names.notes, *converter.notes]
    if not fields.options.margins:  # those go through every term
        notes += meaning_notes(terms, read)
    elif fields.options.is_linear:
        check_is_average(terms)
    description = Description(
        cluster=variables.ways[0].named.name,
        labels=variables.ways[0].labels,
        title=regressors.name,
        contrast=regressors.wanted[regressors.effect].contrast,
        kind=regressors.kind,
        interaction=next((term_text(term) for term in dependents(terms) if len(term) > 1), ""),
        dummies=written_as_dummies(terms, read),
        cluster_factor=terms.cluster_factor,
        assignment="units" if units else "clusters" if is_whole else "rows",
        assigned_to=named["assigned_to"].name if "assigned_to" in named else None,
        second=_second(variables, "two-way" if "second" in named else "assigned"),
        blocks=_block_facts(variables),
        strata=variables.strata.way.named.name if variables.strata else None,
        weights=named["weights"].name if "weights" in named else None,
        exposure=named["exposure"].name if "exposure" in named else None,
        spellings={option: each.spelling for option, each in named.items() if each.spelling},
        notes=tuple(dict.fromkeys([*notes, *instrument_notes(terms, formula)])),
        warnings=(*selector.warnings, *lost, *endogeneity_warnings(terms)),
        left_out=" ".join(selector.left_out),
        lost_controls="".join(lost),
        outcomes=formula.outcomes,
        coefficients=tuple(regressors.wanted.values()),
        effects=regressors.effects,
        is_table=regressors.is_whole_term,
        lacks_periods=units is not None and _lacks_periods(units, source),
        assigned=tuple(column_name(parts, read) for parts in regressors.assigned),
    )
    return source.sample(description, units)


def _with_assignment(
    variables: Variables,
    regressors: Regressors,
    fields: Fields,
    converter: Converter,
    named: Mapping[str, Named],
) -> tuple[Variables, Units | None]:
    """Read `assigned_to`: the clusters, units within them, or groups that cut across them."""
    name, ways = named.get("assigned_to"), variables.ways
    if name is None or any(name.is_same_as(each.named) for each in ways):
        return variables, None
    if len(ways) > 1:
        raise OptionError(
            f"With two-way clustering, `assigned_to` can name only {ways[0].named} or "
            f"{ways[1].named}. Leave it out, or cluster by one column.",
            "assigned_to",
        )
    ids, assigned = fields.clustering("assigned_to"), treatment_columns(variables, regressors)
    cluster_of = clusters_at_a_glance(variables, ids.groups)
    may_cross = cluster_of is None and ids.groups.size > 1
    if may_cross and is_crossing(variables, ids.groups, assigned, fields.as_factor):
        return replace(variables, ways=(*ways, ids)), None
    return variables, read_units(converter, ids, ways[0], cluster_of)


def _check_one_way(variables: Variables, named: Mapping[str, Named]) -> None:
    option = next((each for each in ("assigned_within", "sampled_within") if each in named), "")
    if option and len(variables.ways) > 1:
        a, b = (each.named.name for each in variables.ways)
        raise OptionError(
            f"`{option}` goes with one clustering, and with units that lie within its clusters. "
            f"Here {b} does not lie within {a}. Cluster by what was assigned or sampled, or leave "
            f"`{option}` out.",
            option,
        )


def _hold_several_clusters(variables: Variables) -> bool:
    """Whether the blocks do. It is then safe to take whole clusters as what was assigned."""
    blocks, clusters = variables.blocks, variables.clusters
    if blocks is None or blocks.groups.size >= clusters.size:
        return False
    return variables.rows.nesting(clusters, blocks.groups)[1] is not None


def _block_facts(variables: Variables) -> BlockFacts | None:
    if (blocks := variables.blocks) is None:
        return None
    return BlockFacts(blocks.named.name, str(blocks.named), blocks.groups.size)


def _second(variables: Variables, role: Role) -> Second | None:
    named = variables.ways[-1].named
    spelling = named.spelling or "<your values>"
    return Second(named.name, spelling, role) if len(variables.ways) > 1 else None


def _with_design(units: Units, source: Source, fields: Fields, named: Mapping[str, Named]) -> Units:
    """The units, checked against the treatment, with their halves and their periods."""
    variables, name = source.variables, named["assigned_to"]
    rows, backend, assigned = variables.rows, variables.backend, [*source.assigned.values()]
    if split := fields.split():
        halves = unit_halves(rows, units.groups, backend.source(split), (split.name, name.name))
        units = replace(units, split=halves)
    if periods := periods_of(variables, units.groups, assigned, fields.as_factor):
        units = replace(units, periods=backend.paired(periods, variables.clusters))
    return units


def _lacks_periods(units: Units, source: Source) -> bool:
    variables, assigned = source.variables, [*source.assigned.values()]
    if not has_too_many_periods(variables):
        return False
    return bool(squares_within(variables.rows, units.groups, assigned).any())


def _lost_control_group(
    variables: Variables, selector: Selector, named: Mapping[str, Named]
) -> list[str]:
    keys = (key for key in ("cluster", "second", "assigned_to") if key in named)
    owners = [name for key in keys for name in named[key].columns]
    owners += sorted(columns_of(variables.terms.factor_variables) - set(owners))
    warning = lost_control_group(variables, selector.before, selector.missing, owners)
    return [warning] if warning else []
