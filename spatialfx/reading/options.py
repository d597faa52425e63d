"""The `data.*` keys, checked and brought to one form."""

from __future__ import annotations

import codecs
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from spatialfx.data.limits import WIDEST_INTERVAL
from spatialfx.errors import InputError, unknown
from spatialfx.reading.text.ids import text

Columns = str | list[str | None] | dict[str, str | None] | None
FILES = ("table", "map", "neighbours", "reference_rates")
ROLES = ("observed", "expected", "population", "trials")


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
    rows: dict[str, list[str]] | None = None
    observed: Columns = None
    expected: Columns = None
    population: Columns = None
    trials: Columns = None
    outcomes: list[str] | None = None
    outcome_column: str | None = None
    strata: list[str] | None = None
    reference_rates: Any = None
    min_expected: float | None = None
    suppressed: list[int] | dict[str, list[int]] | None = None
    suppressed_empty: bool | None = None
    transform: str | None = None
    covariates: list[str] | None = None
    coordinates: list[str] | None = None
    lonlat: bool | None = None
    contiguity: str = "queen"
    tolerance: float = 0.0
    nearest: int | None = None
    distance_band: float | None = None
    link_islands: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layer: str | None = None


DEFAULTS = {key.name: key.default for key in fields(Options)}


def checked(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that differ from their defaults, as plain Python values."""
    result = {}
    for key, value in keys.items():
        if key not in DEFAULTS:
            raise unknown("data key", key, DEFAULTS)
        if value is None:
            continue
        value = _source(value) if key in FILES else _check(key, _plain(value))
        if key in FILES or value != DEFAULTS[key]:
            result[key] = value
    return result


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
    return {"options": options, "in_memory": in_memory}


def is_rates(value: Any) -> bool:
    """Whether reference rates are given as numbers and not as a table."""
    rates = value.values() if isinstance(value, dict) else [value]
    return all(isinstance(rate, int | float) for rate in rates)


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


def _check(key: str, value: Any) -> Any:
    def need(holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"data.{key} must be {what}, not {value!r}.")

    def name(item: Any) -> str:
        need(isinstance(item, str | int | float), "made of names")
        return text(item)

    def names(items: Any) -> list[str]:
        return [name(item) for item in (items if isinstance(items, list) else [items])]

    def bounds(pair: Any) -> list[int]:
        what = "two whole numbers, lower then upper, such as [1,9]"
        need(isinstance(pair, list) and len(pair) == 2 and all(map(_is_number, pair)), what)
        need(0 <= pair[0] <= pair[1] and pair[0] % 1 == pair[1] % 1 == 0, what)
        need(pair[1] - pair[0] <= WIDEST_INTERVAL, f"at most {WIDEST_INTERVAL:,} wide")
        return [int(bound) for bound in pair]

    choices = {"contiguity": ("queen", "rook"), "transform": ("log",), "decimal": (".", ",")}
    if key in choices:
        need(str(value).lower() in choices[key], " or ".join(map(repr, choices[key])))
        return value.lower()
    if key in ROLES and isinstance(value, dict):
        return {outcome: None if item is None else name(item) for outcome, item in value.items()}
    if key in ROLES and isinstance(value, list):
        return [None if item is None else name(item) for item in value]
    if key in ("outcomes", "strata", "covariates", "coordinates"):
        items = names(value)
        need(len(set(items)) == len(items), "a list without repeats")
        need(key != "coordinates" or len(items) == 2, "two columns, x then y")
        need(key != "outcomes" or bool(items), "at least one outcome")
        return items
    if key == "rows":
        if isinstance(value, str) and "=" in value:
            value = dict([value.split("=", 1)])
        need(isinstance(value, dict), "columns with the values to keep, such as {year:2020}")
        return {column: names(wanted) for column, wanted in value.items()}
    if key == "suppressed":
        if isinstance(value, dict):
            return {outcome: bounds(pair) for outcome, pair in value.items()}
        return bounds(value)
    if key in ("suppressed_empty", "lonlat", "link_islands"):
        need(isinstance(value, bool), "true or false")
        return value
    if key == "nearest":
        need(_is_number(value) and value >= 1 and value % 1 == 0, "a whole number, 1 or more")
        return int(value)
    if key in ("min_expected", "distance_band", "tolerance"):
        need(_is_number(value) and (value > 0 or value == DEFAULTS[key]), "a positive number")
        return float(value)
    if key == "encoding":
        try:
            "a".encode(codecs.lookup(str(value)).name)
        except (LookupError, ValueError):
            need(False, "a text encoding, such as utf-8, cp1252 or shift_jis")
    return name(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
