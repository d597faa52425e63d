"""Monte Carlo checks that a component draws from the law that it scores.

The limits are wide, about six standard errors, because each check makes many comparisons.
"""

import math
from typing import Any

import torch
from pyro.distributions import MaskedDistribution
from torch import Tensor
from torch.distributions import biject_to

from spatialfx.components import Likelihood
from spatialfx.components.base import Component
from spatialfx.data import Data
from spatialfx.model import Model
from spatialfx.testing.host import Fault, Run, host, is_joint, jitter

_DRAWS = 4000
_LIMIT = 6.0  # standard errors


def _excess(values: Tensor) -> float:
    """How many standard errors from zero the farthest mean over the first axis lies."""
    values = values.reshape(len(values), -1)
    error = values.std(0) / math.sqrt(len(values)) + 1e-6
    return float((values.mean(0).abs() / error).nan_to_num(math.inf).max())


def sampler(component: Component, data: Data) -> None:
    """Each site's draws, and a likelihood's, follow its density, normalising constant and all."""
    model, seen = host(component, data), set()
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
            # A masked site, such as a separable model's missing cell, is scored elsewhere.
            if not _is_masked(site.law) and (identity := (name, type(site.law))) not in seen:
                seen.add(identity)
                draws[name] = site.law.sample((_DRAWS,))
                _check_site(name, site.law, draws[name])
        _check_constants(model, for_inference, shifts, draws)
    if isinstance(component, Likelihood) and not is_joint(component):
        group = model.groups[0]
        parameters = Run(model, False, jitter(model, False)).law.parameters[0]
        law = group.likelihood.distribution(parameters, group.exposure)
        _check_cells(law, component.discrete)


def _is_masked(law: Any) -> bool:
    return MaskedDistribution in (type(law), type(getattr(law, "base_dist", None)))


def _check_site(name: str, law: Any, draws: Tensor) -> None:
    """Stein's identity: E[f(u) ∇log p(u) + ∇f(u)] = 0, here for f = 1 and for each tanh(u_i)."""
    if draws.shape != (_DRAWS, *law.shape()):
        raise Fault(
            f"The law of {name} has the shape {tuple(law.shape())}, but sample(({_DRAWS},)) gave "
            f"{tuple(draws.shape)}."
        )
    transform = biject_to(law.support)
    free = transform.inv(draws).detach().clone().requires_grad_()
    value = transform(free)
    density = law.log_prob(value).sum() + transform.log_abs_det_jacobian(free, value).sum()
    score = torch.autograd.grad(density, free)[0].reshape(_DRAWS, -1)
    points = free.detach().reshape(_DRAWS, -1)
    centre = points.median(0).values
    scale = 2 * (points - centre).abs().median(0).values + 1e-12
    bounded, score = torch.tanh((points - centre) / scale), score * scale
    pairs = bounded[:, :, None] * score[:, None, :] + torch.diag_embed(1 - bounded**2)
    worst = max(_excess(score), _excess(pairs), _excess(pairs.diagonal(0, 1, 2).sum(1)))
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


def _check_cells(law: Any, discrete: bool) -> None:
    """Each cell's distribution function, from its density and from its draws; and its moments."""
    count = 5 * _DRAWS
    draws = law.sample((count,))
    ordered = draws.sort(0).values
    if discrete:
        if (draws != draws.round()).any() or (draws < 0).any():
            raise Fault("It is declared `discrete`, but its draws are not counts.")
        counts = torch.arange(int(ordered[-count // 100].max()) + 1, dtype=torch.float64)
        grid = counts.reshape(-1, *[1] * (draws.ndim - 1))
        mass = law.log_prob(grid).exp().nan_to_num(0.0).cumsum(0)
        shares = torch.stack([(draws <= value).double().mean(0) for value in counts])
    else:
        ranks = torch.arange(count // 50, count - count // 50, 20)
        grid = ordered[ranks]
        mass = torch.cumulative_trapezoid(law.log_prob(grid).exp(), grid, dim=0)
        shares = ((ranks[1:] - ranks[0]) / count).reshape(-1, *[1] * (draws.ndim - 1))
    gap = (mass - shares).abs().nan_to_num(1.0).max()
    if gap > 3.3 / math.sqrt(count):
        raise Fault(
            f"Probabilities from the likelihood's log_prob and from its draws differ by {gap:.2f}. "
            "Its sampler or its normalising constant is wrong."
        )
    moments = {"mean": draws, "variance": (draws - draws.mean(0)) ** 2}
    for name, terms in moments.items():
        stated, found = getattr(law, name).expand(draws.shape[1:]), terms.mean(0)
        # With heavy tails, the standard error of a variance is itself unreliable.
        slack = _LIMIT * terms.std(0) / math.sqrt(count) + 0.1 * found * (name == "variance")
        wrong = stated.isfinite() & ((stated - found).abs() > slack)
        if wrong.any():
            raise Fault(
                f"The likelihood's {name} is {stated[wrong][0]:.4g} where that of its draws is "
                f"{found[wrong][0]:.4g}."
            )
