"""From users' files to aligned data. Readers load on first use, to keep importing quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialfx.data.aligned import Data, Geography
from spatialfx.data.examples import EXAMPLES

if TYPE_CHECKING:
    from spatialfx.data.reading import read_data

__all__ = ["EXAMPLES", "Data", "Geography", "read_data"]

_MODULES = {"read_data": "reading"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
