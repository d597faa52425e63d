"""Likelihoods of single cells."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyro.distributions as dist
from torch import Tensor

from spatialfx.components import POSITIVE, Cells, Hyperprior, InputError, Likelihood, Scope
from spatialfx_builtins.likelihoods.count_laws import (
    HurdleLaw,
    NegativeBinomialLaw,
    PoissonLaw,
    ZeroInflatedLaw,
)

Parameters = Mapping[str, Tensor]


def _require_counts(name: str, cells: Cells) -> None:
    counts = np.nan_to_num(cells.observed)
    cells.refuse(
        (counts < 0) | (counts != np.round(counts)),
        f"The likelihood {name} is for counts, but these are not whole numbers of 0 or more",
        "Give counts, not rates, or use likelihood=gaussian for measurements.",
    )


@dataclass
class Poisson(Likelihood):
    """y ~ Poisson(E exp(η))."""

    name = "poisson"
    measure = "relative risk"
    discrete = True

    def exposure(self, cells: Cells) -> np.ndarray:
        _require_counts(self.name, cells)
        no_offset = np.isnan(cells.expected).all(0)
        for outcome in np.compress(no_offset & ~np.isnan(cells.trials).all(0), cells.outcomes):
            raise InputError(
                f"The outcome {outcome} has trials but no expected counts, and the likelihood "
                f"{self.name} would ignore them. Use likelihood=binomial, or give the column as "
                "data.population."
            )
        return np.where(no_offset, 1.0, cells.expected)

    def distribution(self, parameters: Parameters, exposure: Tensor) -> Any:
        return PoissonLaw(parameters["mean"] + exposure.log())

    def working_response(
        self, observed: np.ndarray, exposure: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # Expand the log likelihood about a count shrunk a little toward the overall rate,
        # which stays accurate for zeros and small counts.
        rate = (np.nansum(observed, 0) + 0.5) / np.where(np.isnan(observed), 0, exposure).sum(0)
        fitted = exposure * (observed + 2) / (exposure + 2 / rate)
        return np.log(fitted / exposure) + observed / fitted - 1, fitted


@dataclass
class NegativeBinomial(Poisson):
    """y ~ negative binomial, with mean μ = E exp(η) and variance μ + (overdispersion × μ)²."""

    name = "negative_binomial"
    dispersed = True

    overdispersion: Hyperprior = "half_normal(1)"

    def sample_parameters(self, scope: Scope) -> dict[str, Tensor]:
        value = scope.sample(
            "overdispersion", self.overdispersion, ("outcome",), within=POSITIVE, start=0.2
        )
        return {"overdispersion": value}

    def distribution(self, parameters: Parameters, exposure: Tensor) -> Any:
        # Past a size of 1e8 the law is Poisson, and differences of log gammas lose their digits.
        size = 1 / (parameters["overdispersion"] ** 2 + 1e-8)
        return NegativeBinomialLaw(parameters["mean"] + exposure.log(), size)


@dataclass
class ZeroInflatedPoisson(Poisson):
    """y = 0 with probability logit⁻¹(zero), and otherwise y ~ Poisson(E exp(η))."""

    name = "zero_inflated_poisson"
    predictors = ("mean", "zero")

    def distribution(self, parameters: Parameters, exposure: Tensor) -> Any:
        return ZeroInflatedLaw(super().distribution(parameters, exposure), parameters["zero"])

    def working_response(
        self, observed: np.ndarray, exposure: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        estimate, precision = super().working_response(observed, exposure)
        # A zero where many were expected is an excess zero, and says nothing of the mean.
        return estimate, np.where(observed == 0, precision * np.exp(-precision), precision)


@dataclass
class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson, NegativeBinomial):
    """y = 0 with probability logit⁻¹(zero), and otherwise negative binomial with mean E exp(η)."""

    name = "zero_inflated_negative_binomial"


@dataclass
class HurdlePoisson(Poisson):
    """y = 0 with probability logit⁻¹(zero), and otherwise Poisson(E exp(η)) given y > 0."""

    name = "hurdle_poisson"
    predictors = ("mean", "zero")

    def distribution(self, parameters: Parameters, exposure: Tensor) -> Any:
        return HurdleLaw(super().distribution(parameters, exposure), parameters["zero"])

    def working_response(
        self, observed: np.ndarray, exposure: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return super().working_response(np.where(observed == 0, np.nan, observed - 0.5), exposure)


@dataclass
class Binomial(Likelihood):
    """y ~ binomial(trials, logit⁻¹(η))."""

    name = "binomial"
    measure = "probability"
    discrete = True

    def exposure(self, cells: Cells) -> np.ndarray:
        _require_counts(self.name, cells)
        cells.refuse(
            ~np.isnan(cells.observed) & ~(cells.observed <= cells.trials),
            "The binomial likelihood needs a number of trials, no smaller than the count, for",
            "Name the denominators with data.trials.",
        )
        cells.refuse(
            np.nan_to_num(cells.trials) % 1 != 0,
            "The trials are not whole numbers for",
            "For person-years, use data.population and likelihood=poisson.",
        )
        return cells.trials

    def distribution(self, parameters: Parameters, exposure: Tensor) -> Any:
        return dist.Binomial(exposure, logits=parameters["mean"], validate_args=False)

    def working_response(
        self, observed: np.ndarray, exposure: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        share = (np.minimum(observed, exposure) + 0.5) / (exposure + 1)
        return np.log(share / (1 - share)), exposure * share * (1 - share)


@dataclass
class Gaussian(Likelihood):
    """y ~ N(η, sd).

    With `standardise`, all priors refer to outcomes of mean 0 and variance 1.
    """

    name = "gaussian"
    dispersed = True

    sd: Hyperprior = "half_normal(1)"
    standardise: bool = True

    def standardisation(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        if not self.standardise:
            return super().standardisation(cells)
        with warnings.catch_warnings(action="ignore"):
            centre, spread = np.nanmean(cells.observed, 0), np.nanstd(cells.observed, 0, ddof=1)
        for outcome in np.compress(~(spread > 0), cells.outcomes):
            raise InputError(f"The outcome {outcome} does not vary. Leave it out of data.outcomes.")
        return centre, spread

    def sample_parameters(self, scope: Scope) -> dict[str, Tensor]:
        sd = scope.sample("sd", self.sd, ("outcome",), within=POSITIVE, start=0.6, in_units=True)
        return {"sd": sd * scope.unit}

    def error_sd(self, parameters: Parameters) -> Tensor:
        return parameters["sd"]

    def distribution(self, parameters: Parameters, exposure: Tensor) -> Any:
        return dist.Normal(parameters["mean"], parameters["sd"], validate_args=False)
