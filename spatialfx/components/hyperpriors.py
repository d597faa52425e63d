"""Hyperpriors as configs spell them: `half_normal(1)`, or a number that fixes the parameter."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyro.distributions as dist
import torch
from torch.distributions.transforms import PowerTransform

from spatialfx.errors import InputError, unknown

Hyperprior: TypeAlias = str | float | list[float]

REAL, POSITIVE, UNIT = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


def _sd_of(precision: dist.Gamma) -> dist.Distribution:
    root = PowerTransform(precision.mean.new_tensor(-0.5))
    return dist.TransformedDistribution(precision, [root])


# Each law, with its support; None where the arguments are the support.
LAWS: dict[str, tuple[Callable[..., Any], tuple[float, float] | None]] = {
    "normal": (lambda mean, sd: dist.Normal(mean, sd), REAL),
    "student_t": (lambda df, location, scale: dist.StudentT(df, location, scale), REAL),
    "cauchy": (lambda location, scale: dist.Cauchy(location, scale), REAL),
    "laplace": (lambda location, scale: dist.Laplace(location, scale), REAL),
    "uniform": (lambda low, high: dist.Uniform(low, high), None),
    "beta": (lambda a, b: dist.Beta(a, b), UNIT),
    "half_normal": (lambda sd: dist.HalfNormal(sd), POSITIVE),
    "half_cauchy": (lambda scale: dist.HalfCauchy(scale), POSITIVE),
    "half_student_t": (
        lambda df, scale: dist.FoldedDistribution(dist.StudentT(df, 0 * scale, scale)),
        POSITIVE,
    ),
    "exponential": (lambda rate: dist.Exponential(rate), POSITIVE),
    "log_normal": (lambda mean, sd: dist.LogNormal(mean, sd), POSITIVE),
    "gamma": (lambda shape, rate: dist.Gamma(shape, rate), POSITIVE),
    "inverse_gamma": (lambda shape, scale: dist.InverseGamma(shape, scale), POSITIVE),
    # Laws of a standard deviation: P(sd > limit) = probability, and 1 / sd² ~ Gamma.
    "pc": (lambda limit, probability: dist.Exponential(-probability.log() / limit), POSITIVE),
    "precision_gamma": (lambda shape, rate: _sd_of(dist.Gamma(shape, rate)), POSITIVE),
}
_LOCATIONS = {"mean", "location", "low", "high"}


@dataclass(frozen=True)
class Law:
    """A parsed hyperprior."""

    name: str
    arguments: dict[str, float]

    @property
    def support(self) -> tuple[float, float]:
        return LAWS[self.name][1] or (self.arguments["low"], self.arguments["high"])

    def distribution(self, device: torch.device) -> Any:
        values = torch.tensor(list(self.arguments.values()), dtype=torch.float64, device=device)
        return LAWS[self.name][0](*values)


def parse(text: str, key: str) -> Law:
    """Read `name(a, b)`; `key` says whose prior it is in a message."""
    call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if not call:
        raise InputError(
            f"The prior of {key} is {text!r}. Write a law with its arguments, such as "
            "half_normal(1), or a number to fix the parameter."
        )
    name = call[1]
    if name not in LAWS:
        raise unknown(f"law in the prior of {key}", name, LAWS)
    names = list(inspect.signature(LAWS[name][0]).parameters)
    usage = f"The prior of {key} is {text!r}. Write {name}({', '.join(names)})"
    try:
        arguments = dict(zip(names, map(float, call[2].split(",")), strict=True))
    except ValueError:
        raise InputError(f"{usage}, with numbers.") from None
    for argument, value in arguments.items():
        low, high = REAL if argument in _LOCATIONS else POSITIVE
        if argument in ("probability", "high"):
            low, high = UNIT if argument == "probability" else (arguments["low"], math.inf)
        if not low < value < high:
            raise InputError(f"{usage}, with {argument} strictly between {low:g} and {high:g}.")
    return Law(name, arguments)


def is_symmetric(prior: Hyperprior) -> bool:
    """Whether the prior gives a value and its negative the same density."""
    if not isinstance(prior, str):
        return False
    law = parse(prior, "the loadings")
    low, high = law.support
    return low == -high and not (law.arguments.get("mean") or law.arguments.get("location"))


def is_centred_normal(prior: Hyperprior) -> bool:
    """Whether the prior is normal about zero: the one iid law that rotations leave alone."""
    return is_symmetric(prior) and parse(str(prior), "the loadings").name == "normal"
