"""Refuses a fit that would look sound and mean nothing, and says why."""

import numpy as np
import pyro
import torch

from spatialfx.errors import InputError, listing
from spatialfx.inference import Draws, Engine
from spatialfx.model import Model
from spatialfx.model.observation.response import joined
from spatialfx.results.posterior.draws import Posterior


def require_fittable(model: Model) -> None:
    """Some cells must reach the likelihood, and at the start every cell must have a risk."""
    data, groups = model.data, model.groups
    used = joined(groups, [group.seen | group.hidden for group in groups])
    given = data.reported
    for j in np.flatnonzero(given.any(0) & ~used.any(0)).tolist():
        raise InputError(
            f"No cell of {data.outcomes[j]} would reach the fit, which would return the prior: the "
            f"likelihood {_likelihood_of(model, j)} gives each an exposure of zero. Check the "
            "expected counts or trials."
        )
    if not used.any():
        raise InputError(
            "No cell has an observed value, so the fit would return the prior. For draws from "
            "the prior, use spatialfx.simulate."
        )
    with torch.no_grad(), pyro.validation_enabled(False):
        risks = model.law(model.trace.values).risks() if _has_fields(model) else None
    if risks is not None:
        _require_risks(model, risks.isnan().any(0).cpu().numpy(), "at the starting values")


def require_draws(draws: Draws, model: Model, engine: Engine) -> None:
    """An engine must return every recorded variable, each as (chain, draw, ...)."""
    subject = f"The inference engine {engine.name}"
    if not isinstance(draws, Draws):
        raise InputError(f"{subject} returned a {type(draws).__name__}, and must return Draws.")
    wanted, known = model.sampled, model.trace.variables
    missing, extra = wanted.keys() - draws.values.keys(), draws.values.keys() - known.keys()
    if missing or extra:
        problem = "returned no draws of" if missing else "returned draws of the unrecorded"
        raise InputError(
            f"{subject} {problem} {listing(sorted(missing or extra))}. It must return just what "
            "the model records, as Density.values gives it."
        )
    sizes = np.shape(next(iter(draws.values.values())))[:2]
    shapes = {name: tuple(value.shape) for name, value in model.trace.values.items()}
    for arrays, own in ((draws.values, shapes), (draws.statistics, {})):
        for name in [name for name in arrays if name != "risk"]:  # which is worked out again
            array, shape = np.asarray(arrays[name]), own.get(name, ())
            if len(sizes) < 2 or 0 in sizes or array.shape != (*sizes, *shape):
                axes = ", ".join(map(str, ("chain", "draw", *shape)))
                raise InputError(
                    f"{subject} returned {name} with the shape {array.shape}. It must be ({axes}), "
                    "with the same chains and draws for every variable."
                )


def require_numbers(model: Model, posterior: Posterior, engine: Engine) -> None:
    """No draw of a risk may be NaN."""
    undefined = np.any([np.isnan(chain).any(0) for chain in posterior.values["risk"]], axis=0)
    if undefined.any():
        if names := [k for k in model.trace.values if np.isnan(posterior.values[k]).any()]:
            raise InputError(
                f"The risks are NaN, because draws of {listing(names, 4)} from the inference "
                f"engine {engine.name} are."
            )
        _require_risks(model, undefined, "in some of the draws")


def _has_fields(model: Model) -> bool:
    """A model that integrates its fields out has risks only once they have been drawn."""
    return all(f"{term.name}.field" in model.trace.values for term in model.terms)


def _require_risks(model: Model, undefined: np.ndarray, when: str) -> None:
    if not undefined.any():
        return
    data, rows = model.data, model.data.row_labels()
    cells = listing((f"{data.outcomes[j]} in {rows[i]}" for i, j in np.argwhere(undefined)), 3)
    broken = [name for name, value in model.trace.values.items() if value.isnan().any()]
    cause = (
        f"So is {broken[0]}: look at the component that gives it."
        if broken
        else f"The likelihood {_likelihood_of(model, np.argwhere(undefined)[0, 1])} has no `risk` "
        "there: its distribution may have no mean, or need a column that is empty in those rows."
    )
    raise InputError(f"The risk is NaN {when}, for {cells}. {cause}")


def _likelihood_of(model: Model, outcome: int) -> str:
    return next(group.likelihood.name for group in model.groups if outcome in group.columns)
