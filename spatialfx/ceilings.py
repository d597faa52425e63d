"""Limits on settings, far above real use, so that a slip is refused and does not hang a machine."""

from collections.abc import Mapping
from typing import Any

from spatialfx.errors import InputError

FILE_BYTES = 4 * 2**20  # of a config or model file
DEPTH = 32  # levels of lists and mappings; a model takes 6
VALUES = 100_000  # in one file or configuration, with each alias or reference counted in full
DEFAULTS = 200  # times that files may be drawn in through `defaults`
JOBS = 10_000  # of a sweep
# Counts, by the last part of their key.
COUNTS = {
    "terms": 100,
    "factors": 200,
    "components": 100,
    "max_components": 100,
    "chains": 256,
    "starts": 256,
    "workers": 1024,
    "cores": 100_000,
    "thin": 100_000,
    "folds": 100_000,
    "replicates": 1_000_000,
    "warmup": 1_000_000,
    "draws": 10_000_000,
}


def require_count(key: str, value: Any) -> None:
    """Refuse a count that is past its limit. Anything else, such as `auto`, passes."""
    most = COUNTS.get(key.rpartition(".")[2])
    if most is not None and isinstance(value, int) and value > most:
        raise InputError(f"{key} is {value:,}, and the limit is {most:,}. Ask for fewer.")


def require_counts(key: str, options: Mapping[str, Any]) -> None:
    """Likewise for each option under a key."""
    for name, value in options.items():
        require_count(f"{key}.{name}", value)


def require_bounded(what: str, value: Any) -> None:
    """Refuse lists and mappings that are too deep or too many, as one that holds itself is."""
    waiting, seen = [(value, 1)], 1
    while waiting:
        value, depth = waiting.pop()
        if isinstance(value, Mapping | list | tuple):
            seen += len(value)
            if depth > DEPTH or seen > VALUES:
                raise InputError(f"{what} {excess(depth)}.")
            items = value.values() if isinstance(value, Mapping) else value
            waiting += [(item, depth + 1) for item in items]


def excess(depth: int) -> str:
    """Words for whichever of the two limits was passed, given the depth reached."""
    if depth > DEPTH:
        return f"is nested past the limit of {DEPTH} levels"
    return f"holds more than the limit of {VALUES:,} values, counting each alias in full"
