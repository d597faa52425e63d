"""Which outcomes share a pattern: shares of variance, and loadings against each other."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from spatialfx.model.spec import MEAN
from spatialfx.results.result import Result

_DRAWS, _NUMBERS = 1000, 20_000_000  # the most draws of a field, and the most numbers in them
_INTERVAL = [0.025, 0.975]


def variance_shares(result: Result) -> pd.DataFrame:
    """How each outcome's variation over the map, on the link scale, divides among the terms.

    A row for each outcome and term: `outcome, term, kind, mean, q2.5, q97.5`. `kind` is `shared`,
    `specific` or `noise`. In each draw a term's share is the variance of its effect over the
    areas, divided by the sum of all terms' variances. A Gaussian outcome's residual variance
    counts as noise; covariates and the sampling variation of counts do not count. In a mixture
    whose components have terms of their own, there is a `component` column too.
    """
    posterior, outcomes, description = result._posterior, result.data.outcomes, result._description
    chains, length = posterior.shape
    most = np.clip(_NUMBERS // result.data.observed.size, 100, _DRAWS)
    step = -(-chains * length // most)
    terms = [term for term in description["terms"] if term["predictor"] == MEAN]
    repeated = any(term["per_component"] for term in terms)
    components = description["mixture"]["components"] if repeated else 1

    def draws(name: str) -> np.ndarray:
        return np.concatenate(posterior.values[name][:, ::step])

    parts: dict[str, dict[tuple[str, str], np.ndarray]] = {outcome: {} for outcome in outcomes}

    def add(name: str, kind: str, columns: Any, variances: np.ndarray) -> None:
        variances = variances if variances.ndim == 3 else variances[:, None]
        for j, outcome in enumerate(columns):
            shape = len(variances), components
            parts[outcome][name, kind] = np.broadcast_to(variances[..., j], shape)

    for term in terms:
        name = term["name"]
        field, loading = draws(f"{name}.field")[..., result.data.site, :], draws(f"{name}.loading")
        field = field - field.mean(-2, keepdims=True)
        covariance = field.swapaxes(-1, -2) @ field / field.shape[-2]
        if term["diagonal"]:
            variances = loading**2 * covariance.diagonal(0, -2, -1)
        else:
            variances = (loading @ covariance * loading).sum(-1)
        own = term["diagonal"] or len(term["outcomes"]) == 1
        kind = "noise" if term["prior"]["name"] == "iid" else "specific"
        add(name, kind if own else "shared", term["outcomes"], variances)
    measures = dict(zip(outcomes, description["measures"], strict=True))
    # What correlated errors have in common is no variation between areas, as with the fields.
    between = 1 - result._scores["phi"].mean() if "phi" in result._scores else 1
    for likelihood in description["likelihoods"]:
        name = f"{likelihood['group']}.sd"
        if name in posterior.values and measures[likelihood["outcomes"][0]] == "mean":
            labels = posterior.labels[posterior.dims[name][-1]]
            add("residual", "noise", labels, between * draws(name) ** 2)

    rows = []
    for outcome, own_parts in parts.items():
        total = np.maximum(sum(own_parts.values()), np.finfo(np.float32).tiny)
        for component, (key, variances) in itertools.product(range(components), own_parts.items()):
            share = (variances / total)[:, component]
            rows.append(
                (outcome, component + 1, *key, share.mean(), *np.quantile(share, _INTERVAL))
            )
    columns = ["outcome", "component", "term", "kind", "mean", "q2.5", "q97.5"]
    return pd.DataFrame(rows, columns=columns).drop(columns=[] if repeated else "component")


def loading_ratios(result: Result) -> pd.DataFrame:
    """Each loading on a shared factor, and its ratio to that of a reference outcome.

    The columns are `term, factor, outcome`; `loading, loading_q2.5, loading_q97.5, p_positive`;
    and `reference, ratio, q2.5, q97.5`. The reference is the outcome whose loading is most surely
    not zero, or the first if the loadings are anchored. `ratio` is a median, because a ratio may
    have no mean. Where a mixture's components have their own loadings, there is a `component` too.
    """
    rows = []
    terms = [t for t in result._description["terms"] if not t["diagonal"] and t["outcomes"][1:]]
    for term in terms:
        loadings = result._posterior.pooled(f"{term['name']}.loading")
        loadings = loadings if term["per_component"] else loadings[:, None]
        for component, factor in np.ndindex(loadings.shape[1], loadings.shape[3]):
            draws = loadings[:, component, :, factor]
            if not draws.any():
                continue
            sureness = np.abs(draws.mean(0)) / (draws.std(0) + 1e-12)
            anchored = term["loadings"]["name"] == "anchored" and draws[:, 0].all()
            reference = 0 if anchored else int(sureness.argmax())
            for outcome, own in zip(term["outcomes"], draws.T, strict=True):
                where = term["name"], component + 1, factor + 1, outcome
                figures = own.mean(), *np.quantile(own, _INTERVAL), (own > 0).mean()
                ratios = np.quantile(own / draws[:, reference], [0.5, *_INTERVAL])
                rows.append((*where, *figures, term["outcomes"][reference], *ratios))
    columns = ["term", "component", "factor", "outcome", "loading", "loading_q2.5", "loading_q97.5"]
    columns += ["p_positive", "reference", "ratio", "q2.5", "q97.5"]
    repeated = any(term["per_component"] for term in terms)
    return pd.DataFrame(rows, columns=columns).drop(columns=[] if repeated else "component")
