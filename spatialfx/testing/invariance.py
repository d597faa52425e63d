"""Monte Carlo checks of what a component says leaves its law unchanged."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from spatialfx.components import Likelihood, Loadings, Mixture, SpatialPrior
from spatialfx.components.base import Component
from spatialfx.data import Data
from spatialfx.model import Model
from spatialfx.testing.host import TERM, Fault, Run, host, jitter

_DRAWS = 400


def _output(component: Component, run: Run) -> Tensor:
    """What the component hands to the model, as a matrix."""
    values = run.ledger.values
    if isinstance(component, Likelihood):
        own = [value for name, value in values.items() if name.startswith(f"{component.name}.")]
        return torch.cat([value.flatten() for value in own])[:, None]
    if isinstance(component, Mixture):
        return values["mixture.logit"].log_softmax(0).reshape(component.components, -1)
    matrix = values[f"{TERM}.loading" if isinstance(component, Loadings) else f"{TERM}.field"]
    return matrix.reshape(len(matrix), -1)


def _draw(component: Component, model: Model, for_inference: bool) -> tuple[Tensor, Tensor]:
    """Draws of the output, and the weights that factors give them."""
    runs = [Run(model, for_inference, None) for _ in range(_DRAWS)]
    log_weights = torch.tensor([float(sum(run.factors.values())) for run in runs])
    return torch.stack([_output(component, run) for run in runs]), log_weights.softmax(0)


def symmetry(component: Component, data: Data) -> None:
    """If a reflection R keeps the law of X, then f(X) − f(XR) is as often positive as negative."""
    if not isinstance(component, SpatialPrior | Loadings) or component.symmetry() == "none":
        return
    draws = _draw(component, host(component, data), False)[0]
    reflections = {"a column changes sign": [[-1.0]]}
    if draws.shape[-1] > 1 and component.symmetry() != "sign":
        reflections["two columns change places"] = [[0.0, 1.0], [1.0, 0.0]]
        if component.symmetry() == "rotation":
            half = math.sqrt(0.5)
            reflections["two columns are rotated"] = [[half, half], [half, -half]]
    for change, corner in reflections.items():
        reflection = torch.eye(draws.shape[-1], dtype=torch.float64)
        reflection[: len(corner), : len(corner)] = torch.tensor(corner, dtype=torch.float64)
        before, after = _traits(draws), _traits(draws @ reflection)
        signs = (before - after).sign() * ~torch.isclose(before, after)
        if (signs.sum(0).abs() > 4.8 * signs.abs().sum(0).sqrt()).any():
            raise Fault(
                f"It declares the symmetry {component.symmetry()!r}, but its law changes when "
                f"{change}. Aligning its draws would distort them: declare less."
            )


def _traits(draws: Tensor) -> Tensor:
    """Of the first column: entries and their sizes. Of all: how unlike the columns are."""
    first, contrasts = draws[..., 0], draws - draws.mean(1, keepdim=True)
    sizes = [(draws**2).sum(1), (contrasts**2).sum(1), draws.sum(1) ** 2]
    whole = [(draws**4).sum((1, 2)), first.sum(1), (first * draws[..., -1]).sum(1)]
    whole += [size[:, 0] for size in sizes] + [(size**2).sum(1) for size in sizes]
    return torch.cat([first, first.abs(), torch.stack(whole, 1)], 1)


def change_of_variables(component: Component, data: Data) -> None:
    """What the component returns has the same law whether or not `scope.for_inference`."""
    model = host(component, data)
    # The intercept and the cell noise change variables too, and are not on trial.
    for plan in model.plans.values():
        plan.staged, plan.rooted, plan.anchored = [], [], None
    for regression in model.regressions.values():
        regression.spec = replace(regression.spec, intercept=0.0)
    shifts = jitter(model, False)
    plain, changed = Run(model, False, shifts), Run(model, True, shifts)
    if plain.sites.keys() == changed.sites.keys() and plain.log_density() == changed.log_density():
        return
    samples = [_draw(component, model, for_inference) for for_inference in (False, True)]
    pinned = isinstance(component, Loadings) and model.terms[0].symmetry != "none"
    traits = torch.cat([_invariants(draws, pinned) for draws, _ in samples])
    weights = torch.cat([samples[0][1], -samples[1][1]])
    ordered, order = traits.float().sort(0)  # rounded, so that constants tie
    distinct = ordered[1:] != ordered[:-1]
    gap = (weights[order].cumsum(0)[:-1].abs() * distinct).max()
    limit = math.sqrt(math.log(2e4 * traits.shape[1]) / 2 * float((weights**2).sum()))
    if not gap <= limit:  # Kolmogorov and Smirnov's test, with weights
        raise Fault(
            "Its law is not the same with scope.for_inference as without: distribution functions "
            f"differ by {gap:.2f}. Check the change of variables and its Jacobian."
        )


def _invariants(draws: Tensor, pinned: bool) -> Tensor:
    """Pinned loadings keep only the law of what signs and rotations leave alone."""
    entries = (draws @ draws.mT if pinned else draws).flatten(1)
    sizes = [(entries**2).sum(1, keepdim=True), (draws @ draws.mT).sum((1, 2))[:, None]]
    return torch.cat([entries, *sizes], 1)
