"""Sentences on which outcomes share a pattern.

They rest on products of two loadings. A single loading would not do: the draws are aligned in
sign, which keeps the largest loading away from zero even when nothing is shared.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, groupby
from typing import Any

import numpy as np

from spatialfx.components.hyperpriors import parse
from spatialfx.errors import InputError
from spatialfx.report.factors import Factor, factors
from spatialfx.report.wording import estimate, series
from spatialfx.results.result import Result

_CLEAR = 0.975  # one side of a 95% interval
_IMPOSED = ("equal", "balanced")  # loadings that cannot differ in sign


def common_patterns(result: Result) -> Iterator[str]:
    """A sentence for each shared factor. With one outcome there is nothing to say."""
    if len(result.data.outcomes) == 1:
        return
    shared = [
        f for f in factors(result) if len(f.outcomes) > 1 and f.term["predictor"] != "weights"
    ]
    if not shared:
        yield "This model has no shared factor, so there are no loadings to compare."
    told: list[str] = []
    for _, group in groupby(shared, lambda factor: (factor.term["name"], factor.component)):
        columns = list(group)
        if len(columns) == len(columns[0].outcomes):
            told.append(_correlations(columns))
        else:
            told += [
                _one_factor(factor, alone=len(shared) == 1)
                for factor in columns
                if factor.free.sum() > 1
            ]
    yield from dict.fromkeys(told)


def _one_factor(factor: Factor, alone: bool) -> str:
    names = np.array(factor.outcomes)[factor.free]
    where = "" if alone else f" (term {factor.title})"
    if factor.term["predictor"] != "mean":
        where = f" in the {factor.term['predictor']} predictor{where}"
    if _imposed(factor.term["loadings"]):
        return (
            f"The model assumes that {series(names.tolist())} share a pattern, so it does not "
            "test whether they do."
        )
    signs = np.sign(factor.loadings[..., factor.free].reshape(-1, len(names)))
    agreement = signs.T @ signs / len(signs)
    clear = np.abs(agreement) >= 2 * _CLEAR - 1
    anchor = np.lexsort((signs.mean(0), clear.sum(1)))[-1]
    along, against = (names[clear[anchor] & (side * agreement[anchor] > 0)] for side in (1, -1))
    share = f" It accounts for {factor.share_text}." if factor.share_text else ""
    if clear[anchor].sum() < 2:
        return f"The pattern{where} is not clearly shared by any two outcomes.{share}"
    if len(along) < len(against):
        along, against = against, along
    if len(against):
        text = (
            f"One pattern{where} sets {series(along.tolist())} against "
            f"{series(against.tolist())}: where it raises the former, it lowers the latter."
        )
    else:
        who = series(along.tolist())
        text = f"One pattern{where} is shared by {who}, which it raises or lowers together."
    unclear = names[~clear[anchor]].tolist()
    text += share
    return f"{text} The evidence is unclear for {series(unclear)}." if unclear else text


def _imposed(loadings: dict[str, Any]) -> bool:
    """Whether the signs of the loadings are settled before any data are seen."""
    prior = loadings.get("ratio", loadings.get("prior"))
    if isinstance(prior, str):
        with suppress(InputError):  # a plugin's option need not be a hyperprior
            low, high = parse(prior, "the loadings").support
            return low >= 0 or high <= 0
    return loadings["name"] in _IMPOSED or isinstance(prior, int | float | list)


def _correlations(columns: list[Factor]) -> str:
    """With as many fields as outcomes, only the covariance of the outcomes has a meaning."""
    first, names = columns[0], columns[0].outcomes
    loadings = np.stack([f.loadings.reshape(-1, len(names)) for f in columns], -1)
    unit = loadings / np.linalg.norm(loadings, axis=-1, keepdims=True)
    draws = unit @ unit.swapaxes(-1, -2)
    mean, (low, high) = draws.mean(0), np.quantile(draws, [1 - _CLEAR, _CLEAR], axis=0)
    pairs = [p for p in combinations(range(len(names)), 2) if low[p] > 0 or high[p] < 0]
    where = f"term {first.term['name']}" + f", component {first.component}" * bool(first.component)
    if not pairs:
        return f"No two outcomes have clearly correlated patterns ({where})."
    told = (
        f"{names[p[0]]} with {names[p[1]]} at {estimate(mean[p], low[p], high[p], 2)}"
        for p in sorted(pairs, key=lambda pair: -abs(mean[pair]))
    )
    return f"These patterns ({where}) are clearly correlated, by 95% intervals: {series(told, 5)}."
