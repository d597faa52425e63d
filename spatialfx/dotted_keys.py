"""The order in which dotted overrides are applied."""

from collections.abc import Collection, Mapping
from typing import Any

from spatialfx import ceilings
from spatialfx.errors import InputError


def in_order(values: Mapping[str, Any], outcomes: Collection[str] = ()) -> list[tuple[str, Any]]:
    """Each component before its options, as choosing one drops the options that came earlier.

    A part that is set to null does drop those, since that is what it asks for.
    """

    def parts(key: str) -> list[str]:
        key = f"model.{key}" if key.startswith("likelihood.") else key
        return key.removesuffix(".name").split(".")

    def rank(key: str) -> float:
        outcome = key.partition("likelihood.")[2].removesuffix(".name")
        return 2.5 if outcome in outcomes else len(parts(key))  # before the options of them all

    kept: dict[str, Any] = {}
    for key, value in values.items():
        if str(key).count(".") > ceilings.DEPTH:
            raise InputError(f"The key {key[:60]}... {ceilings.excess(key.count('.'))}.")
        ceilings.require_bounded(str(key), value)
        if value is None:
            kept = {other: item for other, item in kept.items() if not other.startswith(f"{key}.")}
        kept[str(key)] = value
    return sorted(kept.items(), key=lambda pair: rank(pair[0]))
