"""The tables of a simulation study. Each `*_se` is a Monte Carlo standard error."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatialfx.errors import InputError
from spatialfx.inference.engine import Arrays

RANKS = 100  # the truth's rank among 99 draws
LOG_LIKELIHOOD = "log_likelihood"
_KEYS = ["model", "parameter"]


@dataclass(frozen=True, eq=False)
class Recovery:
    """One fit of one simulated data set, or the reason why there is none."""

    failure: str
    converged: bool = False
    max_r_hat: float | None = None
    parameters: pd.DataFrame | None = None
    risks: Arrays = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `simulation_study` found.

    Unconverged fits are counted and kept in the tables: to drop them would select the easy data.
    """

    _outcomes: tuple[str, ...]
    _recoveries: dict[str, list[Recovery]]
    _calibrated: list[str]  # the models that were fitted to draws from their own prior

    def __post_init__(self) -> None:
        for name, recoveries in self._recoveries.items():
            if all(recovery.failure for recovery in recoveries):
                raise InputError(f"No replicate could be fitted by {name}. {recoveries[0].failure}")

    def __repr__(self) -> str:
        return f"<Study>\n{self.fits().to_string(index=False)}"

    def fits(self) -> pd.DataFrame:
        """For each model, the number of replicates, and how many were unconverged or refused."""
        rows = []
        for name, recoveries in self._recoveries.items():
            failures = [recovery.failure for recovery in recoveries if recovery.failure]
            r_hats = np.array([recovery.max_r_hat for recovery in recoveries], float)
            rows.append(
                {
                    "model": name,
                    "replicates": len(recoveries),
                    "unconverged": sum(not r.converged for r in recoveries) - len(failures),
                    "r_hat_above_1.05": int((r_hats > 1.05).sum()),
                    "failed": len(failures),
                    "first_failure": failures[0] if failures else "",
                }
            )
        return pd.DataFrame(rows)

    def estimates(self) -> pd.DataFrame:
        """A row for each model, replicate and parameter, with the truth and its rank, 0 to 99."""
        frames = [
            recovery.parameters.assign(model=name, replicate=number, converged=recovery.converged)
            for name, recoveries in self._recoveries.items()
            for number, recovery in enumerate(recoveries, 1)
            if recovery.parameters is not None
        ]
        table, first = pd.concat(frames, ignore_index=True), ["model", "replicate", "converged"]
        return table[first + [name for name in table if name not in first]]

    def parameters(self) -> pd.DataFrame:
        """For each hyperparameter, the bias of its posterior mean and the worth of its interval.

        `posterior_sd` is the root of the mean posterior variance, and `empirical_sd` the sd of the
        errors. `coverage` is the share of 95% intervals that hold the truth, and `power` the share
        that exclude zero.
        """
        rows = []
        for keys, own in self.estimates().dropna(subset="mean").groupby(_KEYS, sort=False):
            error, low, high = own["mean"] - own["truth"], own["q2.5"], own["q97.5"]
            covered = own["truth"].between(low, high).astype(float).where(error.notna())
            row = dict(zip(_KEYS, keys, strict=True))
            row |= {"truth": own["truth"].mean(), "mean": own["mean"].mean()}
            shares = {"bias": error, "coverage": covered, "power": 1.0 * ((low > 0) | (high < 0))}
            for name, values in shares.items():
                row |= {name: values.mean(), f"{name}_se": values.sem()}
            row |= {"rmse": np.sqrt((error**2).mean()), "empirical_sd": error.std()}
            rows.append(row | {"posterior_sd": np.sqrt((own["sd"] ** 2).mean())})
        return pd.DataFrame(rows)

    def risks(self) -> pd.DataFrame:
        """Feng and Dean's measures of the cells' risks, for each outcome and for `all`.

        Each is a mean over cells. `abias`: of the absolute mean relative error, which for a
        Gaussian outcome is not relative. `ase`: of the posterior sd. `armse`: of the root mean
        squared error. `aprex`: of the probability of exceeding 1, or the outcome's true mean,
        where the truth does so. `coverage`: of the 95% intervals.
        """
        rows = []
        for name, recoveries in self._recoveries.items():
            fitted = [recovery.risks for recovery in recoveries if recovery.risks]
            cells = {key: np.array([each[key] for each in fitted], float) for key in fitted[0]}
            columns = [(outcome, [j]) for j, outcome in enumerate(self._outcomes)]
            for outcome, own in [*columns, ("all", list(range(len(self._outcomes))))]:
                measures = _measures({key: value[..., own] for key, value in cells.items()})
                rows.append({"model": name, "outcome": outcome, **dict(measures)})
        return pd.DataFrame(rows)

    def calibration(self) -> pd.DataFrame:
        """Simulation-based calibration: the truth's ranks in bins, which should be equally full.

        `p_value` is that of a chi-squared test of this. The priors must not depend on the data.
        """
        if not self._calibrated:
            raise InputError(
                "Calibration needs fits of the simulating model to draws from its prior. Run the "
                "study without parameters and same_truth, and with that model among the fitted."
            )
        table, rows = self.estimates().dropna(subset="rank"), []
        for keys, own in table[table["model"].isin(self._calibrated)].groupby(_KEYS, sort=False):
            bins = 10 if len(own) >= 100 else 5 if len(own) >= 25 else 2
            counts = np.bincount(own["rank"].astype(int) * bins // RANKS, minlength=bins)
            statistic = ((counts - counts.mean()) ** 2).sum() / counts.mean()
            rows.append((*keys, counts.tolist(), special.chdtrc(bins - 1, statistic)))
        return pd.DataFrame(rows, columns=[*_KEYS, "ranks", "p_value"])


def _measures(cells: Arrays) -> Iterator[tuple[str, Any]]:
    """From arrays of (replicate, area, outcome). The errors are the jackknife's."""
    count = len(cells["error"])

    def mean(values: np.ndarray) -> np.ndarray:
        """Over all replicates, and then without each in turn."""
        total = values.sum(0, keepdims=True)
        return np.concatenate([total / count, (total - values) / (count - 1)])

    def average(values: np.ndarray) -> np.ndarray:
        return values.mean((1, 2))

    with np.errstate(all="ignore"):
        exceeding = average(mean(cells["p_exceed"] * cells["high"]))
        figures = {
            "abias": average(np.abs(mean(cells["relative_error"]))),
            "ase": average(mean(cells["sd"])),
            "armse": average(np.sqrt(mean(cells["error"] ** 2))),
            "aprex": exceeding / average(mean(cells["high"])),
            "coverage": average(mean(cells["covered"])),
        }
    for name, values in figures.items():
        yield name, values[0]
        yield f"{name}_se", np.sqrt((count - 1) * values[1:].var())
