"""What cross-validation and simulation studies share."""

from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.inference import Engine
from spatialfx.model import Model
from spatialfx.results.posterior import Posterior
from spatialfx.results.verdict import Verdict
from spatialfx.workflow.fitting import run


def require_arguments(data: object, **least: tuple[object, int]) -> None:
    """Check the data, and whole numbers that are each given with their least value."""
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}. Read it with spatialfx.read_data.")
    for name, (value, bound) in least.items():
        if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < bound:
            raise InputError(f"{name} must be a whole number of at least {bound}, not {value!r}.")


def refit(model: Model, engine: Engine, seed: int) -> tuple[Posterior, Verdict]:
    """One fit of a series, without criteria."""
    result = run(model, engine, seed, scored=False)
    if result._run["interrupted"]:  # Ctrl-C is meant for the whole series
        raise KeyboardInterrupt
    return result._posterior, result.verdict
