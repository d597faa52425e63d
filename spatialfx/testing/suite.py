"""Runs the checks, and says in one message all that is wrong."""

import copy
import traceback
from collections.abc import Iterable

import pyro
import torch

from spatialfx.components import Likelihood, Loadings, Mixture, SpatialPrior
from spatialfx.components.base import Component
from spatialfx.components.registry import register
from spatialfx.data import Data
from spatialfx.errors import InputError, unknown
from spatialfx.model.devices import seeded
from spatialfx.testing import invariance, laws, mechanics
from spatialfx.testing.example import example_data
from spatialfx.testing.host import Fault, is_joint

_CHECKS = {
    check.__name__: check
    for check in (
        mechanics.options,
        mechanics.shapes,
        mechanics.devices,
        mechanics.gradients,
        laws.sampler,
        invariance.symmetry,
        invariance.change_of_variables,
        mechanics.compilation,
    )
}


class ConformanceError(AssertionError):
    """A component failed. `failures` has what is wrong, by the name of the check."""

    def __init__(self, component: Component, failures: dict[str, str]) -> None:
        lines = [f"- {check}: {problem}" for check, problem in failures.items()]
        super().__init__("\n".join([f"The {component.kind} {component.name} fails:", *lines]))
        self.failures = failures


def check_component(
    component: Component,
    data: Data | None = None,
    *,
    checks: Iterable[str] | None = None,
    seed: int = 0,
) -> None:
    """Raise `ConformanceError` unless a component keeps the promises of its interface.

    Args:
        component: An instance of a likelihood, spatial prior, loading structure or mixture.
        data: A few areas and at least two outcomes that it accepts; by default `example_data()`.
        checks: Which to run, of `options`, `shapes`, `devices`, `gradients`, `sampler`,
            `symmetry`, `change_of_variables` and `compilation`; by default, all.
    """
    if not isinstance(component, Likelihood | SpatialPrior | Loadings | Mixture):
        raise InputError(
            "check_component takes an instance of a likelihood, spatial prior, loading structure "
            f"or mixture, not {component!r}."
        )
    register(type(component))
    chosen = set(_CHECKS if checks is None else checks)
    for name in chosen - _CHECKS.keys():
        raise unknown("check", name, _CHECKS)
    if is_joint(component):
        chosen -= {"shapes", "symmetry", "change_of_variables"}
    failures, cause = {}, None
    for name in filter(chosen.__contains__, _CHECKS):
        try:
            with seeded(torch.device("cpu"), seed), pyro.validation_enabled(False):
                _CHECKS[name](copy.copy(component), data or example_data())
        except Fault as fault:
            failures[name] = str(fault)
        except Exception as error:
            where = mechanics.location(traceback.extract_tb(error.__traceback__))
            failures[name], cause = f"{type(error).__name__}{where}: {error}", cause or error
        if "shapes" in failures:  # every later check would only repeat it
            break
    if failures:
        raise ConformanceError(component, failures) from cause
