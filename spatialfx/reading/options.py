"""The `data.*` keys, checked and brought to one form."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.errors import InputError, unknown
from spatialfx.reading.option_values import check_value
from spatialfx.reading.text.ids import text

Columns = str | list[str | None] | dict[str, str | None] | None
FILES = ("table", "map", "neighbours", "reference_rates")
ROLES = ("observed", "expected", "population", "trials")
DENOMINATORS = ROLES[1:]
ERRORS = ("standard_errors", "margins", "lower_ends", "upper_ends")  # the last two: `intervals`
VALUES = (*ROLES, "standard_errors", "margins", "intervals")  # the keys that name cells' numbers
Selection = dict[str, list[str]]  # the rows in which each of these columns has one of its values
# What a table in `data.join` may say about itself.
JOIN_KEYS = ("table", "id", "time", "prefix", "rows", "header", "encoding", "decimal", "sheet")


@dataclass(frozen=True)
class Options:
    """The arguments of `read_data`, which describes them."""

    table: Any = None
    map: Any = None
    neighbours: Any = None
    example: str | None = None
    id: str | None = None
    map_id: str | None = None
    name: str | None = None
    rows: Selection | None = None
    exclude: list[Selection] | None = None
    map_rows: Selection | None = None
    unmatched: str = "error"
    absent: str | None = None
    join: list[dict[str, Any]] | None = None
    cases: bool = False
    time: list[str] | str | None = None
    time_format: str | None = None
    period: str | None = None
    interpolate: bool = False
    groups: list[str] | None = None
    individuals: bool = False
    observed: Columns = None
    expected: Columns = None
    population: Columns = None
    trials: Columns = None
    standard_errors: Columns = None
    margins: Columns = None
    intervals: Any = None
    confidence: float | None = None
    outcomes: list[str] | None = None
    outcome_column: str | None = None
    strata: list[str] | None = None
    reference_rates: Any = None
    min_expected: float | None = None
    suppressed: list[int] | dict[str, list[int]] | None = None
    suppressed_empty: bool | None = None
    marks: dict[str, Any] | None = None
    transform: str | None = None
    covariates: list[str] | None = None
    baseline: dict[str, str] | None = None
    coordinates: list[str] | None = None
    lonlat: bool | None = None
    contiguity: str = "queen"
    tolerance: float = 0.0
    nearest: int | None = None
    distance_band: float | None = None
    link_islands: bool = False
    weights: bool | str = False
    neighbour_ids: str | None = None
    header: list[str] | dict[str, list[str]] | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layer: str | None = None

    @property
    def absent_means(self) -> str:
        """What a row that is not there means. In a list of cases it is none."""
        return self.absent or ("zero" if self.cases else "missing")

    def columns_of(self, role: str) -> Columns:
        """What names the columns of a role."""
        if role in ("lower_ends", "upper_ends"):
            return self.intervals and self.intervals[role == "upper_ends"]
        return getattr(self, role)


DEFAULTS = {key.name: key.default for key in fields(Options)}

_EXCLUSIVE = [
    (("neighbours", "nearest", "distance_band"), "each give a graph"),
    (("standard_errors", "margins", "intervals"), "each give the errors"),
    (("individuals", "cases"), "differ on whether rows are kept or counted"),
    (("individuals", "strata"), "differ on whether rows are kept or summed"),
    *(
        ((errors, other), "do not go together, as estimates with known errors are not counts")
        for errors in ("standard_errors", "margins", "intervals")
        for other in ("strata", "cases")
    ),
]
_NEEDS = [
    ("reference_rates", ("population",), ", to which the rates apply"),
    ("confidence", ("margins", "intervals"), ", whose level it is"),
    ("period", ("cases",), "=true: only a list of cases is counted by longer periods"),
    ("period", ("time",), ", the column of dates"),
    ("interpolate", ("population",), ", which it fills in"),
    ("baseline", ("covariates",), ", to whose categories it applies"),
]


def checked(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that differ from their defaults, as plain Python values."""
    result = {}
    for key, value in keys.items():
        if key not in DEFAULTS:
            raise unknown("data key", key, DEFAULTS)
        if value is None:
            continue
        if key in FILES:
            result[key] = _source(value)
        elif key == "join":
            result[key] = _joins(value)
        elif (value := check_value(key, _plain(value))) != DEFAULTS[key]:
            result[key] = value
    return result


def refuse_conflicts(options: Options) -> None:
    """Stop at keys that cannot go together, or that do nothing without another."""
    given = [key for key, default in DEFAULTS.items() if getattr(options, key) is not default]
    given = [key for key in given if key in FILES or key == "join" or getattr(options, key)]
    for keys, reason in _EXCLUSIVE:
        if len(both := [key for key in keys if key in given]) > 1:
            raise InputError(f"data.{both[0]} and data.{both[1]} {reason}. Keep one.")
    for key, needed, reason in _NEEDS:
        if key in given and not set(needed).intersection(given):
            raise InputError(f"data.{key} needs data.{' or data.'.join(needed)}{reason}.")
    if both := [name for name in options.groups or () if name in (options.strata or ())]:
        raise InputError(f"{both[0]} is in data.groups, to be kept, and data.strata, to be summed.")
    if options.individuals and options.absent_means != "missing":
        raise InputError("data.absent is for tables of counts, not for data.individuals.")


def provenance(keys: Mapping[str, Any]) -> dict[str, Any]:
    """JSON-ready keys that repeat a reading, and which of them were objects in memory."""
    options, in_memory = dict(keys), []
    for key in FILES:
        value = keys.get(key)
        if isinstance(value, Path):
            options[key] = str(value)
        elif value is not None and not (key == "reference_rates" and is_rates(value)):
            options[key] = None
            in_memory.append(key)
    if joins := keys.get("join"):
        saved = all(isinstance(join["table"], Path) for join in joins)
        options["join"] = (
            [join | {"table": str(join["table"])} for join in joins] if saved else None
        )
        in_memory += [] if saved else ["join"]
    return {"options": options, "in_memory": in_memory}


def is_rates(value: Any) -> bool:
    """Whether reference rates are given as numbers and not as a table."""
    rates = value.values() if isinstance(value, dict) else [value]
    return all(isinstance(rate, int | float) for rate in rates)


def _joins(value: Any) -> list[dict[str, Any]]:
    """One table or several, each alone or as a mapping of `JOIN_KEYS`."""
    joins = []
    several = isinstance(value, Sequence) and not isinstance(value, str)
    for item in value if several else [value]:
        if not (isinstance(item, Mapping) and "table" in item):
            if isinstance(item, Mapping) and set(item) & set(JOIN_KEYS) - {"id", "time"}:
                raise InputError(
                    "Each entry of data.join needs its file, as in {table:people.csv}."
                )
            item = {"table": item}
        for key in item:
            if key not in JOIN_KEYS:
                raise unknown("key of a table in data.join", key, JOIN_KEYS)
        keys = {k: v for k, v in item.items() if k != "table" and v is not None}
        keys = {k: check_value(k, _plain(v)) for k, v in keys.items()}
        joins.append({"table": _source(item["table"]), **keys})
    return joins


def _source(value: Any) -> Any:
    if isinstance(value, str) and "://" in value:
        raise InputError(f"{value} is an address. Download the file and give its path.")
    if isinstance(value, str | os.PathLike):
        return Path(value).expanduser().absolute()
    return _plain(value) if type(value).__module__.startswith("omegaconf") else value


def _plain(value: Any) -> Any:
    """Hydra's and NumPy's containers as lists and dicts."""
    if isinstance(value, Mapping):
        return {text(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic) or hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value
