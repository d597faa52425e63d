"""Rates by stratum, from which populations give expected counts (indirect standardisation)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.columns import find_outcome, outcome_key
from spatialfx.reading.cells.numerals import numbers
from spatialfx.reading.cells.rows import is_total
from spatialfx.reading.log import Log
from spatialfx.reading.options import Options, is_rates
from spatialfx.reading.sources import read_table
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import loose, repeated

Rates = dict[str, dict[str, float]]  # outcome, then stratum, to cases per person


def strata_of(table: Table, options: Options) -> list[str]:
    """Each row's stratum, as a label that other tables can share."""
    levels = []
    for name in options.strata or ():
        labels = table.text(table.column(name, "strata"))
        if "" in labels:
            raise InputError(f"{table.where(labels.index(''))}: the stratum {name!r} is empty.")
        keys = {label: loose(label) for label in set(labels)}
        levels.append([keys[label] for label in labels])
    return [" / ".join(row) for row in zip(*levels, strict=True)] or ["all"] * len(table)


def internal_rates(cases: np.ndarray, people: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Cases over people in each stratum, among the rows that give both. NaN if none does."""
    known = ~np.isnan(cases + people)
    size = stratum.max() + 1
    total_cases = np.bincount(stratum[known], cases[known], size)
    total_people = np.bincount(stratum[known], people[known], size)
    return np.divide(total_cases, total_people, out=np.full(size, np.nan), where=total_people > 0)


def reference_rates(options: Options, outcomes: Sequence[str], log: Log) -> Rates:
    """The rates that `data.reference_rates` gives, as numbers or as a table."""
    given = options.reference_rates
    if not is_rates(given):
        table = read_table(given, "reference_rates", options, log)
        table = _without_totals(table, options)
        rates = {outcome: _rates_in(table, outcome, options, log) for outcome in outcomes}
        if len(outcomes) > 1 and all(rates[k] == rates[outcomes[0]] for k in outcomes):
            log.warn(
                f"{table.label}: {listing(outcomes)} get the same rates. For their own, name the "
                "columns '<outcome>_rate', or put an 'outcome' column beside 'rate'."
            )
    elif options.strata:
        raise InputError("With data.strata, data.reference_rates must be a table of strata.")
    else:
        given = given if isinstance(given, dict) else dict.fromkeys(outcomes, given)
        given = {str(name): float(rate) for name, rate in given.items()}
        rates = {k: {"all": given[find_outcome(k, given, "reference_rates")]} for k in outcomes}
    for outcome, by_stratum in rates.items():
        if wrong := [rate for rate in by_stratum.values() if not 0 <= rate <= 1]:
            raise InputError(
                f"data.reference_rates has {wrong[0]:g} for {outcome}. Rates are per person, "
                "from 0 to 1: divide rates per 100,000 by 100,000."
            )
    return rates


def _without_totals(table: Table, options: Options) -> Table:
    """A total across several columns of strata leaves all but one of them empty."""
    columns = [table.text(table.column(name, "strata")) for name in options.strata or ()]
    total = [not all(row) and any(map(is_total, row)) for row in zip(*columns, strict=True)]
    return table.take(np.flatnonzero(np.logical_not(total))) if any(total) else table


def _rates_in(table: Table, outcome: str, options: Options, log: Log) -> dict[str, float]:
    if named := table.find(options.outcome_column or "outcome") or table.find("outcome"):
        keys = np.array([outcome_key(label) for label in table.text(named)])
        table = table.take(np.flatnonzero(keys == outcome_key(outcome)))
    column = table.find(f"{outcome}_rate") or table.find(outcome) or table.find("rate")
    if column is None or not len(table):
        raise InputError(
            f"{table.label} has no rates for {outcome}. Name their column '{outcome}_rate', or "
            "'rate' beside an 'outcome' column."
        )
    strata = strata_of(table, options)
    if twice := repeated(strata):
        raise InputError(f"{table.label} has several rates for {listing(twice)}. See data.strata.")
    rates = numbers(table, column, log).tolist()
    return {label: rate for label, rate in zip(strata, rates, strict=True) if rate == rate}
