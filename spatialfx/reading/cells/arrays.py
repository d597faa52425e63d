"""From a wide or long table to arrays of areas by outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialfx.data.limits import check_limit
from spatialfx.errors import InputError, listing
from spatialfx.reading.cells.columns import Roles, find_outcome, outcome_key
from spatialfx.reading.cells.numerals import numbers, parse
from spatialfx.reading.cells.standardisation import Rates, internal_rates, strata_of
from spatialfx.reading.cells.suppression import bounds_of, open_below
from spatialfx.reading.log import Log
from spatialfx.reading.options import ROLES, Options
from spatialfx.reading.tables.table import Table
from spatialfx.reading.text.ids import distinct, those

Cells = dict[str, np.ndarray]  # observed, expected, trials, lower and upper
LAYERS = ("observed", "expected", "trials", "lower", "upper")


def read_cells(
    table: Table,
    ids: Sequence[str],
    area: np.ndarray,
    outcomes: Sequence[str],
    roles: Roles,
    rates: Rates,
    options: Options,
    log: Log,
) -> Cells:
    """Sum each area's rows, where `area` gives each row's position in `ids`.

    Outcomes that have a population and are not in `rates` get internal rates, added there.
    """
    check_limit("cells", len(ids) * len(outcomes), table.label)
    names, stratum = distinct(strata_of(table, options))
    labels = None
    if options.outcome_column:
        spellings, codes = distinct(
            table.text(table.column(options.outcome_column, "outcome_column"))
        )
        labels = np.array([outcome_key(spelling) for spelling in spellings])[codes]
    defaults: dict[str, list[int] | None] = dict.fromkeys(
        outcomes, options.suppressed if isinstance(options.suppressed, list) else None
    )
    if isinstance(options.suppressed, dict):
        for name, bounds in options.suppressed.items():
            defaults[find_outcome(name, outcomes, "suppressed")] = bounds

    parts: dict[str, _Outcome] = {}
    for outcome in outcomes:
        mine = np.ones(len(table), bool) if labels is None else labels == outcome_key(outcome)
        if len(rows := np.flatnonzero(mine)):
            own = table if labels is None else table.take(rows)
            columns = {role: roles[role][outcome] for role in ROLES if outcome in roles[role]}
            part = _Outcome(outcome, own, columns, area[rows], stratum[rows], {})
            if labels is not None or not parts:
                part.check_rows(ids, len(names), log)
            part.read(defaults[outcome], labels is None, log)
            for name in options.strata or ():
                from spatialfx.reading.cells.overlaps import check_overlap

                check_overlap(own, own.column(name, "strata"), part.area, part.values, log)
            parts[outcome] = part
    _hide_empty_cells(list(parts.values()), defaults, options, log)

    cells = {layer: np.full((len(ids), len(outcomes)), np.nan) for layer in LAYERS}
    for k, outcome in enumerate(outcomes):
        if outcome in parts:
            if "population" in parts[outcome].columns:
                parts[outcome].standardise(names, rates, log)
            for layer, values in parts[outcome].totals(ids, log).items():
                cells[layer][:, k] = values
    return cells


@dataclass
class _Outcome:
    """One outcome's rows. A count that is shown has `lower` and `upper` equal to it."""

    name: str
    table: Table
    columns: dict[str, str]
    area: np.ndarray
    stratum: np.ndarray
    values: dict[str, np.ndarray]
    marked: bool = False

    def check_rows(self, ids: Sequence[str], strata: int, log: Log) -> None:
        _, group, count = np.unique(
            self.area * strata + self.stratum, return_inverse=True, return_counts=True
        )
        if len(twice := np.flatnonzero(count[group] > 1)):
            raise InputError(
                f"{self.table.where(twice)}: duplicate ids: "
                f"{listing(dict.fromkeys(ids[k] for k in self.area[twice]))}. Keep one row for "
                "each, or say what tells the rows apart: data.outcome_column, data.strata or "
                "data.rows."
            )
        rows = np.bincount(self.area)
        if len(short := np.flatnonzero((rows > 0) & (rows < len(np.unique(self.stratum))))):
            log.warn(
                f"Some strata have no row in {those(ids, short)}; they count as "
                "having no people and no cases."
            )

    def read(self, default: list[int] | None, wide: bool, log: Log) -> None:
        table = self.table
        for role in ROLES[1:]:
            if column := self.columns.get(role, ""):
                values = numbers(table, column, log, counts=role != "expected")
                self._demand(values, column, whole=role == "trials")
                self.values[role] = values
                if wide and np.isnan(values).all():
                    log.warn(
                        f"{table.label}: {column!r} has no values. A workbook's formulas need "
                        "saved values."
                    )
        counts = any(not np.isnan(values).all() for values in self.values.values())
        lower, words = np.full(len(table), np.nan), dict[int, str]()
        if column := self.columns.get("observed", ""):
            lower, words = parse(table, column, log, counts=counts)
        upper = lower.copy()
        if default is None and (example := open_below(words, lower)):
            log.warn(
                f"{example!r} in {column!r} was read as including zero, yet zeros are shown there. "
                "If it excludes zero, give data.suppressed with a lower bound of 1."
            )
        for row, word in words.items():
            lower[row], upper[row] = bounds_of(table, column, row, word, default)
        if counts or words:
            self._demand(lower, column, whole=True)
        self.values |= {"lower": lower, "upper": upper}
        self.marked = bool(words)

    def _demand(self, values: np.ndarray, column: str, *, whole: bool) -> None:
        if whole:  # sums in a spreadsheet leave counts such as 2.9999999999
            np.copyto(values, values.round(), where=np.abs(values - values.round()) < 1e-8)
        if len(rows := np.flatnonzero((values < 0) | (whole & (values % 1 > 0)))):
            value = values[rows[0]]
            remedy = (
                "It cannot be negative: leave missing values empty."
                if value < 0
                else "Counts are whole numbers. A continuous outcome takes no expected counts, "
                "trials or hidden cells; if the mark separates thousands, set data.decimal."
            )
            raise InputError(f"{self.table.where(rows)}: {column!r} has {value:g}. {remedy}")

    def standardise(self, strata: list[str], rates: Rates, log: Log) -> None:
        people = self.values.pop("population")
        if self.name not in rates:
            middle = (self.values["lower"] + self.values["upper"]) / 2
            own = internal_rates(middle, people, self.stratum).tolist()
            rates[self.name] = {s: r for s, r in zip(strata, own, strict=False) if r == r}
            if (self.values["lower"] < self.values["upper"]).any():
                log.notes.append(f"The rates of {self.name} count hidden cells at their midpoints.")
        rate = np.array([rates[self.name].get(label, np.nan) for label in strata])[self.stratum]
        if len(lacking := np.unique(self.stratum[np.isnan(rate) & (people > 0)])):
            raise InputError(
                f"There is no rate of {self.name} for the stratum "
                f"{listing(repr(strata[k]) for k in lacking)}. It needs counts in the table, or a "
                "row in data.reference_rates. There are rates for: "
                f"{listing(map(repr, rates[self.name])) or 'none'}."
            )
        self.values["expected"] = np.where(people == 0, 0, people * rate)

    def totals(self, ids: Sequence[str], log: Log) -> Cells:
        absent = np.bincount(self.area, minlength=len(ids)) == 0
        sums = {
            layer: np.where(absent, np.nan, np.bincount(self.area, values, len(ids)))
            for layer, values in self.values.items()
        }
        lower, upper = sums["lower"], sums["upper"]
        some = np.bincount(self.area, ~np.isnan(self.values["lower"]), len(ids)) > 0
        if len(partial := np.flatnonzero(some & np.isnan(lower))):
            log.warn(
                f"{self.name} is missing in some strata of {those(ids, partial)}, "
                "so their totals are missing."
            )
        hidden = upper > lower + 0.5
        return sums | {
            "observed": np.where(hidden, np.nan, lower),
            "lower": np.where(hidden, lower, np.nan),
            "upper": np.where(hidden, upper, np.nan),
        }


def _hide_empty_cells(
    parts: list[_Outcome], defaults: dict[str, list[int] | None], options: Options, log: Log
) -> None:
    """Unless told otherwise, `data.suppressed` is about empty cells if no cell is marked."""
    hide = options.suppressed_empty
    if hide and options.suppressed is None:
        raise InputError("data.suppressed_empty needs bounds, such as data.suppressed=[1,9].")
    if hide is None:
        hide = not any(part.marked for part in parts)
    found, unusable = [], []
    for part in parts:
        bounds, values = defaults[part.name], part.values
        empty = np.isnan(values["lower"])
        if bounds is None or "observed" not in part.columns or (values["lower"] % 1 > 0).any():
            continue
        possible = empty.copy()
        for role in values.keys() - {"lower", "upper"}:
            if not np.isnan(values[role]).all():
                possible &= values[role] >= bounds[0] if role == "trials" else values[role] > 0
        if possible.any():
            found.append(f"{part.name} ({possible.sum():,})")
        if hide:
            values["lower"][possible], values["upper"][possible] = bounds
            if (empty & ~possible).any():
                unusable.append(f"{part.name} ({(empty & ~possible).sum():,})")
    if found and options.suppressed_empty is None:
        log.warn(
            f"Empty cells were read as {'hidden counts' if hide else 'missing, not hidden'}: "
            f"{listing(found)}. Otherwise set data.suppressed_empty={str(not hide).lower()}."
        )
    if unusable:
        log.warn(
            "Empty cells stay missing where the expected count, population or trials are absent "
            f"or too small for a hidden count: {listing(unusable)}. One column with fewer gaps "
            "can be data.population for every outcome."
        )
