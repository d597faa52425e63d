"""What each `data.*` key may hold."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Callable
from typing import Any

from spatialfx.errors import InputError
from spatialfx.reading.text.ids import text

_CHOICES = {
    "absent": ("missing", "zero", "hidden"),
    "contiguity": ("queen", "rook"),
    "decimal": (".", ","),
    "neighbour_ids": ("ids", "positions"),
    "period": ("year", "quarter", "month", "week", "day"),
    "transform": ("log",),
    "unmatched": ("error", "drop"),
}
_SWITCHES = ("cases", "individuals", "interpolate", "link_islands", "lonlat", "suppressed_empty")


class _Unfit(Exception):
    """A value that a key cannot hold. The argument says what it must be."""


def check_value(key: str, value: Any) -> Any:
    """A key's value in its one form."""
    try:
        if key in _CHOICES:
            choice = "zero" if key == "absent" and value == 0 else str(value).lower()
            _need(choice in _CHOICES[key], " or ".join(map(repr, _CHOICES[key])))
            return choice
        return _FORMS.get(key, _name)(value)
    except _Unfit as unfit:
        raise InputError(f"data.{key} must be {unfit}, not {value!r}.") from None


def _need(holds: bool, what: str) -> None:
    if not holds:
        raise _Unfit(what)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _name(value: Any) -> str:
    if value == {"time": None}:  # what YAML makes of {time} without quotes
        return "{time}"
    _need(isinstance(value, str | int | float), "made of names")
    return text(value)


def _list(value: Any) -> list[str]:
    return [_name(item) for item in (value if isinstance(value, list) else [value])]


def _names(value: Any) -> list[str]:
    names = _list(value)
    _need(len(set(names)) == len(names), "a list without repeats")
    return names


def _outcomes(value: Any) -> list[str]:
    _need(value != [], "at least one outcome")
    return _names(value)


def _coordinates(value: Any) -> list[str]:
    _need(len(_names(value)) == 2, "two columns, x then y")
    return _names(value)


def _time(value: Any) -> str | list[str]:
    names = _names(value)
    _need(len(names) in (1, 2), "a column, or two such as [year,month]")
    return names[0] if len(names) == 1 else names


def _columns(value: Any) -> Any:
    if isinstance(value, dict) and value != {"time": None}:
        return {outcome: None if item is None else _name(item) for outcome, item in value.items()}
    if isinstance(value, list):
        return [None if item is None else _name(item) for item in value]
    return _name(value)


def _intervals(value: Any) -> list[Any]:
    """The lower ends' columns and the upper ends', each named as `data.expected` is."""
    what = "two columns or patterns, lower then upper, such as [low,high]; or one that has both"
    if isinstance(value, str):
        return [_name(value)] * 2
    if isinstance(value, dict):
        ends = {outcome: _intervals(pair) for outcome, pair in value.items()}
        return [{outcome: _name(pair[k]) for outcome, pair in ends.items()} for k in (0, 1)]
    _need(isinstance(value, list) and len(value) == 2 and None not in value, what)
    return [_columns(end) for end in value]


def _confidence(value: Any) -> float:
    if isinstance(value, str) and value.removesuffix("%").replace(".", "", 1).isdecimal():
        value = float(value.removesuffix("%"))
    _need(_is_number(value) and (0.5 <= value < 1 or 50 <= value < 100), "a level such as 0.95")
    return float(value if value < 1 else value / 100)


def _selection(value: Any) -> dict[str, list[str]]:
    if isinstance(value, str) and "=" in value:
        value = dict([value.split("=", 1)])
    _need(isinstance(value, dict), "columns with their values, such as {year:2020}")
    return {column: _list("" if wanted is None else wanted) for column, wanted in value.items()}


def _selections(value: Any) -> list[dict[str, list[str]]]:
    chosen = map(_selection, value if isinstance(value, list) else [value])
    return [selection for selection in chosen if selection]


def _bounds(value: Any) -> Any:
    if isinstance(value, dict):
        return {outcome: _bounds(pair) for outcome, pair in value.items()}
    what = "two whole numbers, lower then upper, such as [1,9]"
    _need(isinstance(value, list) and len(value) == 2 and all(map(_is_number, value)), what)
    _need(0 <= value[0] <= value[1] and value[0] % 1 == value[1] % 1 == 0, what)
    return [int(bound) for bound in value]


def _marks(value: Any, by_column: bool = True) -> dict[str, Any]:
    what = "marks with their meanings (missing, hidden, a number or a range), such as {'-':0}"
    _need(isinstance(value, dict), what)
    marks: dict[str, Any] = {}
    for mark, meaning in value.items():
        if isinstance(meaning, dict) and by_column:
            marks[mark] = _marks(meaning, by_column=False)
        elif _is_number(meaning):
            marks[mark] = meaning
        elif isinstance(meaning, list | tuple):
            marks[mark] = "{}-{}".format(*_bounds(meaning))
        else:
            marks[mark] = "missing" if meaning is None else str(meaning).lower()
            _need(bool(re.fullmatch(r"missing|hidden|\d+-\d+", marks[mark])), what)
    return marks


def _baseline(value: Any) -> dict[str, str]:
    _need(isinstance(value, dict), "covariates with their reference levels, such as {poverty:low}")
    return {column: _name(level) for column, level in value.items()}


def _header(value: Any) -> Any:
    if isinstance(value, dict):
        return {file: _names(names) for file, names in value.items()}
    return _names(value)


def _switch(value: Any) -> bool:
    _need(isinstance(value, bool), "true or false")
    return bool(value)


def _count(value: Any) -> int:
    _need(_is_number(value) and value >= 1 and value % 1 == 0, "a whole number, 1 or more")
    return int(value)


def _positive(value: Any) -> float:
    _need(_is_number(value) and value > 0, "a positive number")
    return float(value)


def _encoding(value: Any) -> str:
    try:
        "a".encode(codecs.lookup(str(value)).name)
    except (LookupError, ValueError):
        raise _Unfit("a text encoding, such as utf-8, cp1252 or shift_jis") from None
    return _name(value)


_FORMS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("observed", "expected", "population", "trials"), _columns),
    **dict.fromkeys(("standard_errors", "margins"), _columns),
    **dict.fromkeys(("strata", "covariates", "groups"), _names),
    **dict.fromkeys(("rows", "map_rows"), _selection),
    **dict.fromkeys(("min_expected", "distance_band"), _positive),
    **dict.fromkeys(_SWITCHES, _switch),
    "weights": lambda value: text(value) if isinstance(value, str) else _switch(value),
    "baseline": _baseline,
    "confidence": _confidence,
    "coordinates": _coordinates,
    "encoding": _encoding,
    "exclude": _selections,
    "header": _header,
    "intervals": _intervals,
    "marks": _marks,
    "nearest": _count,
    "outcomes": _outcomes,
    "suppressed": _bounds,
    "time": _time,
    "tolerance": lambda value: 0.0 if _is_number(value) and value == 0 else _positive(value),
}
