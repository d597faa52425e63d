"""All that a fit has found, and its three tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.inference.engine import Arrays
from spatialfx.model import Model, build_model
from spatialfx.results.diagnostics import diagnose
from spatialfx.results.posterior import Posterior
from spatialfx.results.summaries import summarise
from spatialfx.results.verdict import Verdict


@dataclass(eq=False, repr=False)
class Result:
    """A fit's findings. Tables and reports need nothing else: no input file, and no plugin.

    Attributes:
        config: The resolved `data`, `model`, `inference`, `seed` and `device`.
        criteria: DIC, WAIC, LOO and the like, by name.
        warnings: About the data, the model and the run.
    """

    data: Data
    verdict: Verdict
    config: dict[str, Any]
    warnings: list[str]
    _posterior: Posterior
    _statistics: Arrays  # of the sampler, each (chain, draw)
    _description: dict[str, Any]  # see model.description
    _run: dict[str, Any]  # engine, seconds, and the engine's own figures
    criteria: dict[str, Any] = field(default_factory=dict)
    _scores: Arrays = field(default_factory=dict)  # by cell or area: see results.criteria
    _state: Arrays | None = None  # from which an unconverged run can be resumed

    @property
    def converged(self) -> bool:
        """Whether the verdict is good."""
        return self.verdict.converged

    @cached_property
    def model(self) -> Model:
        """The Pyro model that was fitted."""
        return build_model(self.data, self.config["model"])

    def summary(self) -> pd.DataFrame:
        """The hyperparameters: mean, sd, 95% interval, bulk ESS and R-hat."""
        scalars = self._posterior.hyperparameters
        draws = np.empty((*self._posterior.shape, len(scalars)))
        for position, scalar in enumerate(scalars.values()):
            draws[..., position] = scalar
        # Draws of an approximation are independent, and these would say nothing of its quality.
        r_hat, ess = (np.nan, np.nan) if self.verdict.approximate else diagnose(draws)
        columns = {"parameter": list(scalars), **summarise(draws), "ess_bulk": ess, "r_hat": r_hat}
        return pd.DataFrame(columns)

    def areas(self, threshold: float | None = None) -> pd.DataFrame:
        """A row for each area and outcome, with its relative risk, probability or mean.

        `p_exceed` is the probability that this exceeds `threshold`: by default 1 for a relative
        risk, and otherwise the outcome's overall proportion or mean.
        """
        if not isinstance(threshold, Real | None):
            raise InputError(f"threshold must be one number, not {threshold!r}.")
        data, risk = self.data, self._posterior.values["risk"]
        limit = self._baselines if threshold is None else threshold
        above = sum((chain > limit).sum(0) for chain in risk) / np.prod(risk.shape[:2])
        expected = np.full(data.observed.shape, np.nan) if data.expected is None else data.expected
        if data.trials is not None:
            binomial = np.array(self._measures) == "probability"
            expected = np.where(binomial, data.trials * self._baselines, expected)
        cells = {"observed": data.observed, "expected": expected, **self._risks, "p_exceed": above}
        return pd.DataFrame(data.cell_keys() | {k: np.ravel(v) for k, v in cells.items()})

    def factors(self) -> pd.DataFrame:
        """A row for each area and latent field, before its loadings. Cell noise is left out.

        A field that belongs to one outcome has that outcome as its `factor`.
        """
        posterior, frames = self._posterior, []
        for term in self._description["terms"]:
            name = f"{term['name']}.field"
            noise, beside = (f"{term['name']}.{part}" for part in ("nugget_sd", "nugget"))
            if noise in posterior.values and beside not in posterior.values:
                continue
            dims, figures = posterior.dims[name], summarise(posterior.values[name])
            for index in np.ndindex(figures["mean"].shape[:-2]):
                for column, factor in enumerate(posterior.labels[dims[-1]]):
                    keys = {"id": self.data.ids, "term": term["name"], "factor": str(factor)}
                    if self._description["mixture"]:
                        keys["component"] = str(index[0] + 1) if index else "all"
                    own = {k: v[index][self.data.site, column] for k, v in figures.items()}
                    frames.append(pd.DataFrame(keys | own))
        columns = ["id", "term", "factor", "mean", "sd", "q2.5", "q97.5"]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)

    @cached_property
    def _risks(self) -> Arrays:
        return summarise(self._posterior.values["risk"])

    @cached_property
    def _measures(self) -> list[str]:
        """What each outcome's `risk` is. Without expected counts it is relative to nothing."""
        expected = self.data.expected
        return [
            "mean"
            if measure == "relative risk" and (expected is None or np.isnan(expected[:, j]).all())
            else measure
            for j, measure in enumerate(self._description["measures"])
        ]

    @cached_property
    def _baselines(self) -> np.ndarray:
        """The level of each outcome from which an area counts as high or low."""
        levels = np.ones(len(self.data.outcomes))
        values = self.data.observed
        if self.data.lower is not None and self.data.upper is not None:
            values = np.where(self.data.suppressed, (self.data.lower + self.data.upper) / 2, values)
        for j, measure in enumerate(self._measures):
            seen = ~np.isnan(values[:, j])
            if measure != "relative risk":
                trials = self.data.trials if measure == "probability" else None
                size = seen.sum() if trials is None else trials[seen, j].sum()
                levels[j] = values[seen, j].sum() / size if size else np.nan
        return levels
