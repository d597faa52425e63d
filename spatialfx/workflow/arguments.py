"""Checks of the arguments that every job takes."""

from spatialfx.ceilings import require_count
from spatialfx.data import Data
from spatialfx.errors import InputError


def require_arguments(data: object, **least: tuple[object, int]) -> None:
    """Check the data, and whole numbers that are each given with their least value."""
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}. Read it with spatialfx.read_data.")
    for name, (value, bound) in least.items():
        if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < bound:
            raise InputError(f"{name} must be a whole number of at least {bound}, not {value!r}.")
        require_count(name, value.__index__())
