"""Which column of denominators or errors belongs to which outcome."""

from __future__ import annotations

import re
from itertools import takewhile

from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.patterns import (
    SUFFIX,
    by_name,
    find_outcome,
    is_pattern,
    matching,
    no_match,
    plainly_named,
    stem,
)
from spatialfx.reading.log import Log
from spatialfx.reading.options import Columns
from spatialfx.reading.tables.table import Table, fold
from spatialfx.reading.text.ids import pasteable

_WORD = re.compile(r"\d+|[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![^\W\d_A-Z])")


def pair(
    table: Table, role: str, spec: Columns, observed: dict[str, str], chosen: list[str], log: Log
) -> dict[str, str]:
    """Each outcome's column for one role: by name where names tell, else by position."""
    outcomes = list(observed)
    if spec is None:
        if role not in SUFFIX:
            return {}
        found = by_name(matching(table, f"*_{SUFFIX[role]}", role), outcomes)
        plain = plainly_named(table, role) if len(outcomes) == 1 else None
        return found or ({outcomes[0]: plain} if plain else {})
    if isinstance(spec, dict):
        return {
            find_outcome(name, outcomes, role): table.column(column, role)
            for name, column in spec.items()
            if column
        }
    if isinstance(spec, str) and is_pattern(table, spec):
        if not (fits := matching(table, spec, role)):
            raise no_match(table, role, spec)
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
    stems = {stem(column, role): column for column in columns if column}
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
                if len(mates := partners(ours, given)) == len(order):
                    return {name: given[mates[k]] for k, name in enumerate(order)}
                if any(k != partner for k, partner in mates.items()):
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


def partners(ours: list[str], theirs: list[str]) -> dict[int, int]:
    """For those of our names that have one, the position of the one name of theirs that fits.

    Names fit if what sets each apart from its fellows is alike: `deaths_male` and `exp_male`,
    `SID74` and `births_1974`, `cases_f` and `pop_female`.
    """
    cores = _cores(ours), _cores(theirs)
    if sorted(cores[0]) == sorted(cores[1]) and len(set(cores[0])) == len(ours):
        return {k: cores[1].index(core) for k, core in enumerate(cores[0])}
    found, their_words = {}, _own_words(theirs)
    for k, words in enumerate(_own_words(ours)):
        scores = [sum(_likeness(a, b) for a in words for b in other) for other in their_words]
        if max(scores) > 0 and scores.count(max(scores)) == 1:
            found[k] = scores.index(max(scores))
    claimed = list(found.values())
    return {k: partner for k, partner in found.items() if claimed.count(partner) == 1}


def _cores(names: list[str]) -> list[str]:
    """Each name without the beginning and the end that all share."""
    cores = [name.casefold() for name in names]
    for _ in range(2):  # from the front, and then reversed from the back
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*cores, strict=False))
        shared = len(list(alike))
        cores = [core[shared:][::-1] for core in cores]
    return cores


def _own_words(names: list[str]) -> list[set[str]]:
    words = [{word.casefold() for word in _WORD.findall(name)} for name in names]
    return [own - set.intersection(*words) for own in words]


def _likeness(a: str, b: str) -> int:
    short, long = sorted((a, b), key=len)
    if short == long:
        return 3
    return int(long[2:] == short and len(short) == 2 if short.isdigit() else long.startswith(short))
