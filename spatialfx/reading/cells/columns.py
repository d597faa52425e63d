"""Which column plays which role for which outcome."""

from __future__ import annotations

import re
from collections.abc import Iterable

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing, unknown
from spatialfx.reading.cells.codes import levels
from spatialfx.reading.cells.numerals import parse
from spatialfx.reading.cells.pairing import partners
from spatialfx.reading.log import Log
from spatialfx.reading.options import DENOMINATORS, ERRORS, ROLES, Columns, Options
from spatialfx.reading.periods.wide import without_time
from spatialfx.reading.tables.table import Table, fold
from spatialfx.reading.text.ids import loose, pasteable, repeated

Roles = dict[str, dict[str, str]]  # role, then outcome, to column
_SUFFIX = {"observed": "obs", "expected": "exp"}
_RATE = re.compile(r"(^|_)(rate|pct|percent|percentage|ratio|smr|sir)($|_)")


def assign_roles(table: Table, options: Options, taken: set[str], log: Log) -> Roles:
    """Resolve the patterns and lists in `options`. Patterns pass over columns in `taken`."""
    if options.outcome_column:
        roles = _long_roles(table, options, options.outcome_column)
    else:
        roles = _wide_roles(table, options, taken, log)
        if options.outcomes is None and _is_pattern(table, options.observed or "*_obs"):
            _report_near_misses(table, options, roles, taken, log)
    observed = roles["observed"]
    check_limit("outcomes", len(observed), table.label)
    if both := [name for name in roles["population"] if name in roles["expected"]]:
        if options.expected is not None:
            raise InputError(
                f"Both data.expected and data.population are given for {listing(both)}. Keep "
                "one: a population serves to compute expected counts."
            )
        roles["expected"] = {k: v for k, v in roles["expected"].items() if k not in both}
    if options.expected is None:
        _drop_unfitting_expected(table, roles, options, log)
    for name, column in observed.items():
        kinds = [role for role in roles if role != "observed" and name in roles[role]]
        if again := [role for role in kinds if roles[role][name] == column]:
            raise InputError(
                f"{column!r} is both data.observed and data.{again[0]}. If a joined table has a "
                "column of the same name, rename its columns: data.join={table:FILE,prefix:other_}."
            )
        if (
            set(kinds) & set(ERRORS)
            and set(kinds) & set(DENOMINATORS)
            and not options.outcome_column
        ):
            raise InputError(
                f"{name} has known errors, as an estimate does, and data.{kinds[0]}, as a count "
                "does. Keep one."
            )
    bare = [
        name for name in observed if not any(name in roles[r] for r in roles if r != "observed")
    ]
    if 0 < len(bare) < len(observed):
        log.warn(f"No expected counts, population or trials were found for {listing(bare)}.")
    return roles


def _drop_unfitting_expected(table: Table, roles: Roles, options: Options, log: Log) -> None:
    """Expected counts that were merely found are no denominators for rates or estimates."""

    def is_no_count(name: str, column: str) -> bool:
        if any(name in roles.get(role, ()) for role in ERRORS):
            return not options.outcome_column or options.observed is not None
        if options.observed is None or re.fullmatch(r"(.*_)?obs|observed", fold(column)):
            return False
        try:
            values = parse(table, column, Log(), counts=True)[0]
        except InputError:
            return False
        return bool(_RATE.search(fold(column)) or (abs(values - values.round()) > 1e-8).any())

    observed = roles["observed"]
    if unfit := [name for name in roles["expected"] if is_no_count(name, observed[name])]:
        unused = dict.fromkeys(roles["expected"].pop(name) for name in unfit)
        log.warn(
            f"{listing(unused)} was not used, as {listing({observed[k]: 0 for k in unfit})} does "
            "not hold counts. If it does, name the expected counts in data.expected."
        )


def covariate_columns(table: Table, name: str) -> dict[str, str]:
    """A covariate's column under "", or a pattern's columns by what its `*` stands for."""
    if not _is_pattern(table, name):
        return {"": table.column(name, "covariates")}
    if not (found := _matches(table, name, "covariates")):
        raise _no_match(table, "covariates", name)
    return found


def _report_near_misses(
    table: Table, options: Options, roles: Roles, taken: set[str], log: Log
) -> None:
    """Warn of columns that look like those of an outcome which the pattern did not find."""
    used = taken.union(*(columns.values() for columns in roles.values()))
    spare = [c for c in table.columns if c not in used and fold(c).endswith("_exp")]
    if spare and options.expected is None and roles["expected"]:
        log.warn(f"No outcome was found for {listing(spare)}. Check data.observed.")
    if table.label.lower().endswith((".shp", ".dbf", ".zip")):
        ending = fold(str(options.observed or "*_obs").partition("*")[2])
        stubs = tuple(ending[:size] for size in range(1, len(ending)))
        unused = [c for c in table.columns if c not in used]
        if cut := [c for c in unused if len(c) == 10 and c.lower().endswith(stubs)]:
            log.warn(
                f"Not used: {listing(cut)}. A shapefile cuts names to ten letters; if these are "
                "outcomes, list the columns in data.observed."
            )


def outcome_key(name: str) -> str:
    """What decides whether two spellings name one outcome."""
    return loose(fold(name))


def find_outcome(name: str, outcomes: Iterable[str], key: str) -> str:
    """The outcome that `data.<key>` means by `name`."""
    outcomes = list(outcomes)
    found = [outcome for outcome in outcomes if outcome_key(outcome) == outcome_key(name)]
    if name not in found and len(found) != 1:
        raise unknown(f"outcome (data.{key})", name, outcomes)
    return name if name in found else found[0]


def _select(outcomes: list[str], options: Options) -> list[str]:
    if options.outcomes is None:
        return outcomes
    return [find_outcome(name, outcomes, "outcomes") for name in options.outcomes]


def _matches(table: Table, pattern: str, role: str, taken: Iterable[str] = ()) -> dict[str, str]:
    """The columns that fit a pattern, by the part that its `*` stands for."""
    if pattern.count("*") != 1:
        raise InputError(f"data.{role} must have exactly one *, not {pattern!r}.")
    ends = ("[ _]+".join(map(re.escape, re.split("[ _]", end))) for end in pattern.split("*"))
    shape = re.compile("(.+?)".join(ends), re.IGNORECASE)
    fits = [(m[1], c) for c in table.columns if c not in taken and (m := shape.fullmatch(c))]
    if twice := repeated(fold(name) for name, _ in fits):
        same = [column for name, column in fits if fold(name) == twice[0]]
        raise InputError(f"{table.label}: the columns {listing(same)} name one outcome. Keep one.")
    return {name: table.column(column, role) for name, column in fits}


def _is_pattern(table: Table, spec: Columns) -> bool:
    return isinstance(spec, str) and "*" in spec and spec not in table.columns


def _no_match(table: Table, role: str, pattern: Columns) -> InputError:
    return InputError(
        f"No column of {table.label} matches data.{role}={pattern}. Give a pattern with one *, or "
        f"a list of columns (for a long table, data.outcome_column too), from: "
        f"{listing(table.columns, 30)}."
    )


def _stem(column: str, role: str) -> str:
    suffix = _SUFFIX.get(role, role)
    return re.sub(rf"(?<=.)[ _]{suffix}$", "", without_time(column) or role, flags=re.IGNORECASE)


def _plainly_named(table: Table, role: str) -> str | None:
    return (table.find(role) or table.find(_SUFFIX[role])) if role in _SUFFIX else None


def _observed(table: Table, spec: Columns, taken: set[str]) -> dict[str, str]:
    if spec is None and not _matches(table, "*_obs", "observed"):
        spec = _plainly_named(table, "observed")
    spec = "*_obs" if spec is None else spec
    if isinstance(spec, dict):
        found = {name: table.column(column, "observed") for name, column in spec.items() if column}
    elif isinstance(spec, str) and _is_pattern(table, spec):
        found = _matches(table, spec, "observed", taken)
    else:
        names = [spec] if isinstance(spec, str) else spec
        columns = [table.column(name, "observed") for name in names if name]
        if twice := repeated(_stem(column, "observed") for column in columns):
            raise InputError(f"data.observed names {listing(twice)} more than once.")
        found = {_stem(column, "observed"): column for column in columns}
    if not found:
        raise _no_match(table, "observed", spec)
    return found


def roles_in(options: Options) -> list[str]:
    """The usual roles, and those of the known errors that are given."""
    return [*ROLES, *(role for role in ERRORS if options.columns_of(role))]


def _wide_roles(table: Table, options: Options, taken: set[str], log: Log) -> Roles:
    claimed = set(taken)
    for role in roles_in(options)[1:]:  # so that observed=sids_* passes over expected=sids_*_exp
        spec = options.columns_of(role) or ("*_exp" if role == "expected" else None)
        if _is_pattern(table, spec) and len(str(spec)) > len(str(options.observed or "*_obs")):
            claimed.update(_matches(table, str(spec), role).values())
        elif isinstance(spec, str) and (column := table.find(spec)):
            claimed.add(column)
    observed = _observed(table, options.observed, claimed)
    chosen = _select(list(observed), options)
    roles = {"observed": {name: observed[name] for name in chosen}}
    for role in roles_in(options)[1:]:
        found = pair(table, role, options.columns_of(role), observed, chosen, log)
        roles[role] = {name: found[name] for name in chosen if name in found}
    return roles


def pair(
    table: Table, role: str, spec: Columns, observed: dict[str, str], chosen: list[str], log: Log
) -> dict[str, str]:
    """Each outcome's column for one role: by name where names tell, else by position."""
    outcomes = list(observed)
    if spec is None:
        if role not in _SUFFIX:
            return {}
        found = by_name(_matches(table, f"*_{_SUFFIX[role]}", role), outcomes)
        plain = _plainly_named(table, role) if len(outcomes) == 1 else None
        return found or ({outcomes[0]: plain} if plain else {})
    if isinstance(spec, dict):
        return {
            find_outcome(name, outcomes, role): table.column(column, role)
            for name, column in spec.items()
            if column
        }
    if isinstance(spec, str) and _is_pattern(table, spec):
        if not (fits := _matches(table, spec, role)):
            raise _no_match(table, role, spec)
        if len(fits) == len(outcomes) == 1:
            return dict(zip(outcomes, fits.values(), strict=True))
        if not (found := by_name(fits, outcomes)):
            raise InputError(
                f"data.{role}={spec} finds {listing(fits)}, but the outcomes are "
                f"{listing(outcomes)}. List the columns in the order of the outcomes."
            )
        return found

    names = [spec] if isinstance(spec, str) else spec
    columns = [name and table.column(name, role) for name in names]
    stems = {_stem(column, role): column for column in columns if column}
    if len(found := by_name(stems, outcomes)) == len(columns):
        return found
    if len(columns) == 1 and columns[0]:
        return dict.fromkeys(outcomes, columns[0])
    holders = {k: [c for c in stems.values() if f"_{fold(k)}_" in f"_{fold(c)}_"] for k in chosen}
    if all(len(held) == 1 for held in holders.values()):
        return {name: held[0] for name, held in holders.items()}
    for order in (outcomes, chosen):
        if len(columns) == len(order) and all(columns):
            given = list(map(str, columns))
            for ours in (order, [observed[name] for name in order]):
                if len(fits := partners(ours, given)) == len(order):
                    return {name: given[fits[k]] for k, name in enumerate(order)}
                if any(k != partner for k, partner in fits.items()):
                    raise InputError(
                        f"The names in data.{role} do not follow the order of {listing(order)}. "
                        f"Pair them yourself, as in {_as_mapping(role, order, given)}."
                    )
    if len(columns) == len(outcomes) and chosen != outcomes and len(chosen) == len(outcomes):
        raise InputError(
            f"data.outcomes reorders the outcomes, so the order of data.{role} is unclear. "
            f"Give it as {{outcome:column}}."
        )
    for order in (outcomes, chosen):
        if len(columns) == len(order):
            found = {name: column for name, column in zip(order, columns, strict=True) if column}
            if len(set(found.values())) > 1:
                log.warn(
                    f"data.{role} was paired with the outcomes by position, as the names do not "
                    f"tell. Check it: {_as_mapping(role, list(found), list(found.values()))}."
                )
            return found
    raise InputError(
        f"data.{role} lists {len(columns)} columns for {len(chosen)} outcome(s): "
        f"{listing(chosen)}. Give one for each (null for none), or one for all."
    )


def _as_mapping(role: str, outcomes: list[str], columns: list[str]) -> str:
    return pasteable(role, dict(zip(outcomes, columns, strict=True)))


def by_name(columns: dict[str, str], outcomes: list[str]) -> dict[str, str]:
    """The columns whose keys are outcomes, by outcome."""
    keyed = {outcome_key(name): column for name, column in columns.items()}
    return {name: keyed[outcome_key(name)] for name in outcomes if outcome_key(name) in keyed}


def long_column(table: Table, role: str, spec: Columns) -> str | None:
    """The one column that holds a role in a long table."""
    if spec is None:
        usual = _matches(table, f"*_{_SUFFIX[role]}", role) if role in _SUFFIX else {}
        return _plainly_named(table, role) or (usual.popitem()[1] if len(usual) == 1 else None)
    if isinstance(spec, str):
        spec = [*_matches(table, spec, role).values()] if _is_pattern(table, spec) else [spec]
    if not isinstance(spec, list) or len(spec) != 1 or spec[0] is None:
        raise InputError(f"With data.outcome_column, data.{role} must be one column.")
    return table.column(spec[0], role)


def _long_roles(table: Table, options: Options, outcome_column: str) -> Roles:
    labels, codes = levels(table, table.column(outcome_column, "outcome_column"), outcome_key)
    if "" in labels:
        raise InputError(
            f"{table.where(codes == labels.index(''))}: {outcome_column!r} is empty. Fill it in, "
            f"or leave those rows out: {pasteable('exclude', {outcome_column: ['']})}."
        )
    outcomes = _select(labels, options)
    columns = {r: long_column(table, r, options.columns_of(r)) for r in roles_in(options)}
    if columns["observed"] is None:
        raise InputError(
            f"Name the column of values with data.observed, from: {listing(table.columns, 30)}."
        )
    return {role: dict.fromkeys(outcomes, c) if c else {} for role, c in columns.items()}
