"""Monte Carlo checks that a component draws from the law that it scores.

The limits are wide, about six standard errors, because each check makes many comparisons.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.distributions import biject_to

from spatialfx.components import Likelihood
from spatialfx.model import Model
from spatialfx.testing.cells import check_cells
from spatialfx.testing.host import Case, Fault, Run, is_flat, is_joint, is_masked, jitter

_DRAWS = 4000
_MOST_NUMBERS = 2_000_000  # in the draws of one site
_PAIRED = 24  # of its entries, evenly spaced, which are tested two by two
_LIMIT = 6.0  # standard errors


def _excess(values: Tensor) -> float:
    """How many standard errors from zero the farthest mean over the first axis lies."""
    values = values.reshape(len(values), -1)
    error = values.std(0) / math.sqrt(len(values)) + 1e-6
    return float((values.mean(0).abs() / error).nan_to_num(math.inf).max())


def sampler(case: Case) -> None:
    """Each site's draws, and a likelihood's, follow its density, normalising constant and all."""
    component = case.component
    model, seen = case.host(), set()
    for for_inference in (False, True):
        shifts = jitter(model, for_inference)
        run = Run(model, for_inference, shifts)
        if run.factors and not for_inference:
            raise Fault(
                f"Simulation would ignore the factor {next(iter(run.factors))}. Put it in a "
                "distribution that can be sampled, or add it only if scope.for_inference."
            )
        draws = {}
        for name, site in run.sites.items():
            # A masked site, such as a separable model's missing cell, is scored elsewhere. So is
            # a flat one, whose law a factor gives: see `change_of_variables`.
            elsewhere = is_masked(site.law) or (for_inference and is_flat(site.law))
            if not elsewhere and (identity := (name, type(site.law))) not in seen:
                seen.add(identity)
                count = int(np.clip(_MOST_NUMBERS // max(site.value.numel(), 1), 200, _DRAWS))
                draws[name] = site.law.sample((count,))
                _check_site(name, site.law, draws[name], count)
        _check_constants(model, for_inference, shifts, draws)
    if isinstance(component, Likelihood) and not is_joint(component):
        check_cells(case)


def _check_site(name: str, law: Any, draws: Tensor, count: int) -> None:
    """Stein's identity: E[f(u) ∇log p(u) + ∇f(u)] = 0, here for f = 1 and for each tanh(u_i)."""
    if draws.shape != (count, *law.shape()):
        raise Fault(
            f"The law of {name} has the shape {tuple(law.shape())}, but sample(({count},)) gave "
            f"{tuple(draws.shape)}."
        )
    transform = biject_to(law.support)
    free = transform.inv(draws).detach().clone().requires_grad_()
    value = transform(free)
    density = law.log_prob(value).sum() + transform.log_abs_det_jacobian(free, value).sum()
    score = torch.autograd.grad(density, free)[0].reshape(count, -1)
    points = free.detach().reshape(count, -1)
    centre = points.median(0).values
    scale = 2 * (points - centre).abs().median(0).values + 1e-12
    bounded, score = torch.tanh((points - centre) / scale), score * scale
    own, some = bounded * score + 1 - bounded**2, slice(None, None, -(-points.shape[1] // _PAIRED))
    pairs = bounded[:, some, None] * score[:, None, some]
    pairs += torch.diag_embed(1 - bounded[:, some] ** 2)
    worst = max(_excess(terms) for terms in (score[:, some], pairs, own.sum(1)))
    if worst > _LIMIT:
        raise Fault(
            f"The draws of {name} do not follow its log_prob: Stein's identity fails by "
            f"{worst:.0f} standard errors. One of `sample` and `log_prob` is wrong."
        )


def _check_constants(
    model: Model, for_inference: bool, shifts: dict[str, Tensor], draws: dict[str, Tensor]
) -> None:
    """If a density integrates to 1 whatever its parameters, its score for them has mean zero."""
    order, step = list(shifts), 1e-4
    for position, parent in enumerate(order[:-1]):
        children = [name for name in order[position + 1 :] if name in draws]
        move = step * (1 + torch.rand_like(shifts[parent]))
        above, below = (
            Run(model, for_inference, {**shifts, parent: shifts[parent] + sign * move}).sites
            for sign in (1, -1)
        )
        for name in children:
            change = above[name].law.log_prob(draws[name]) - below[name].law.log_prob(draws[name])
            if (worst := _excess(change / (2 * step))) > _LIMIT:
                raise Fault(
                    f"The density of {name} does not integrate to the same total at all values of "
                    f"{parent} (off by {worst:.0f} standard errors), which would bias {parent}. "
                    "Check its normalising constant, or the Jacobian."
                )
