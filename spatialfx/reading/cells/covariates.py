"""Covariates as a matrix, with categories coded as indicators."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing, unknown
from spatialfx.reading.cells.numerals import MISSING, not_a_number, numbers, parse
from spatialfx.reading.cells.rows import per_area
from spatialfx.reading.cells.screening import SENTINELS
from spatialfx.reading.log import Log
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import loose

Coding = dict[str, list[str] | None]  # each column's categories, baseline first; None if numeric


def choose_coding(table: Table, names: Sequence[str], log: Log) -> Coding:
    """Decide which columns are numbers and which are categories."""
    coding: Coding = {}
    for column in (table.column(name, "covariates") for name in names):
        if column not in table.categorical:
            values, words = parse(table, column, Log())
            with_digits = [row for row, word in words.items() if word[0] in "0123456789$€£-+<>"]
            if not words:
                coding[column] = None
                continue
            if (
                len(words) <= np.isfinite(values).sum()
                or len({words[row] for row in with_digits}) > max(10, len(table) / 5)
                or all(re.fullmatch(r"-?[\d.,]+ ?%", word) for word in words.values())
            ):
                raise not_a_number(table, column, *next(iter(words.items())))
        spellings = sorted(filter(_key, set(table.text(column))), reverse=True)
        levels = {_key(spelling): spelling for spelling in spellings}
        check_limit("categories", len(levels), f"The covariate {column!r}")
        if len(levels) < len(spellings):
            log.warn(
                f"Categories of {column!r} that differ only in case or a full stop were merged."
            )
        for key in sorted(MISSING.intersection(levels) - {"none"}):
            log.warn(
                f"{levels[key]!r} in {column!r} is a category. If it means missing, empty those "
                "cells."
            )
        if len(levels) < 2:
            raise _constant(column)
        coding[column] = [levels[key] for key in sorted(levels)]
    return coding


def code_covariates(
    table: Table, coding: Coding, ids: Sequence[str], area: np.ndarray, log: Log
) -> dict[str, np.ndarray]:
    """Each coded covariate's value in each area, NaN where the cell is empty."""
    coded = {}
    for name, levels in coding.items():
        column = table.column(name, "covariates")
        if levels is None:
            coded[name] = per_area(table, column, numbers(table, column, log), ids, area)
            if np.isin(coded[name], SENTINELS).any():
                log.warn(
                    f"{name}: values such as -999 were read as numbers. Empty them if missing."
                )
            continue
        position = {_key(level): float(k) for k, level in enumerate(levels)} | {"": np.nan}
        labels = table.text(column)
        for label in dict.fromkeys(labels):
            if _key(label) not in position:
                raise unknown(f"category of {name!r} in {table.label}", label, levels)
        codes = np.array([position[_key(label)] for label in labels])
        codes = per_area(table, column, codes, ids, area)
        for k, level in enumerate(levels[1:], 1):
            coded[f"{name}={level}"] = np.where(np.isnan(codes), np.nan, codes == k)
    return coded


def check_design(coded: dict[str, np.ndarray], log: Log) -> None:
    """Refuse covariates that do not vary, and warn of those that others determine."""
    matrix = np.column_stack(list(coded.values()))
    for name, values in coded.items():
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise _constant(name)
    complete = matrix[~np.isnan(matrix).any(1)]
    if len(complete):
        scaled = (complete - complete.mean(0)) / np.nanstd(matrix, 0)
        if np.linalg.matrix_rank(scaled) < len(coded):
            log.warn(
                f"The covariates {listing(coded)} are collinear in the rows that have them all, so "
                "only the prior tells their coefficients apart."
            )


def _key(category: str) -> str:
    return loose(category).removesuffix(".")


def _constant(name: str) -> InputError:
    return InputError(f"The covariate {name!r} does not vary. Leave it out of data.covariates.")
