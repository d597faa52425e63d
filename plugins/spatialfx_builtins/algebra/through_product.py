"""Samples a parameter that the data see only through its product with another."""

from typing import Any

import pyro.distributions as dist
from torch import Tensor

from spatialfx.components import Affine, Hyperprior, Scope


def sample_through_product(
    scope: Scope,
    name: str,
    prior: Hyperprior,
    scale: Tensor,
    start: Any = None,
    start_of_product: Any = None,
) -> Tensor:
    """Draw a vector from `prior`, unreported. For inference, its site is that times `scale`."""
    law = scope.law(name, prior) if isinstance(prior, str) else None
    if not (scope.for_inference and law and law.support is dist.constraints.real):
        return scope.sample(f"{name}s", law or prior, shape=scale.shape, start=start, report=False)
    product = Affine(law, scope.tensor(0.0), scale)
    drawn = scope.sample(
        f"{name}_products", product, shape=scale.shape, start=start_of_product, report=False
    )
    return drawn / scale
