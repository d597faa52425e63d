"""From users' files to aligned data. Readers load on first use, to keep importing quick."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatialfx.data.aligned import Data, Geography
from spatialfx.data.examples import EXAMPLES

if TYPE_CHECKING:
    from spatialfx.data.description import describe
    from spatialfx.data.new_rows import read_new_rows
    from spatialfx.data.reading import read_data

__all__ = ["EXAMPLES", "Data", "Geography", "describe", "read_data", "read_new_rows"]

_MODULES = {"describe": "description", "read_data": "reading", "read_new_rows": "new_rows"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
