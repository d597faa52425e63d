"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

ArviZ computes the same numbers one quantity at a time, which for every cell of a map takes longer
than the sampling. The tests hold the two equal.
"""

import numpy as np
from scipy import fft, special

_CHUNK = 400_000  # numbers at a time, to stay in the cache


def diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS of draws shaped (chain, draw, ...). NaN for a constant."""
    chains, length, *shape = draws.shape
    half, flat = length // 2, draws.reshape(chains, length, -1)
    r_hat, ess = np.full((2, flat.shape[-1]), np.nan)
    if half < 2:  # too few draws to tell, which must not pass for a constant
        return np.full(shape, np.inf), np.zeros(shape)
    total = 2 * chains * half
    scores = special.ndtri((np.arange(2, 2 * total + 1) / 2 - 0.375) / (total + 0.25))
    width = max(1, _CHUNK // total)
    for start in range(0, flat.shape[-1], width):
        chunk = slice(start, start + width)
        halves = np.concatenate([flat[:, :half, chunk], flat[:, length - half :, chunk]])
        pooled = np.ascontiguousarray(halves.reshape(total, -1).T)
        order = pooled.argsort(1)
        ordered = np.take_along_axis(pooled, order, 1)
        bulk = _normal_scores(order, ordered, scores).reshape(-1, 2 * chains, half)
        median = ordered[:, total // 2 - 1 : total // 2 + 1].mean(1, keepdims=True)
        folded = np.abs(pooled - median)
        order = folded.argsort(1)
        tails = _normal_scores(order, np.take_along_axis(folded, order, 1), scores)
        with np.errstate(invalid="ignore", divide="ignore"):
            r_hat[chunk] = np.fmax(_r_hat(bulk), _r_hat(tails.reshape(bulk.shape)))
            ess[chunk] = _ess(bulk)
        constant = ordered[:, 0] == ordered[:, -1]
        r_hat[chunk][constant] = ess[chunk][constant] = np.nan
        broken = ~np.isfinite(ordered[:, [0, -1]]).all(1)
        r_hat[chunk][broken], ess[chunk][broken] = np.inf, 0.0
    return r_hat.reshape(shape), ess.reshape(shape)


def _normal_scores(order: np.ndarray, ordered: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each value's normal score, with ties sharing their mean rank. `scores` go by half ranks."""
    place = np.arange(order.shape[1], dtype=np.int32)
    tied = ordered[:, 1:] == ordered[:, :-1]
    first, last = np.tile(place, (2, len(order), 1))
    first[:, 1:][tied], last[:, :-1][tied] = 0, place[-1]
    doubled = np.maximum.accumulate(first, 1) + np.minimum.accumulate(last[:, ::-1], 1)[:, ::-1]
    result = np.empty(order.shape, np.float32)
    np.put_along_axis(result, order, scores[doubled], 1)
    return result


def _r_hat(chains: np.ndarray) -> np.ndarray:
    length, within = chains.shape[-1], chains.var(-1, ddof=1).mean(-1)
    return np.sqrt((length - 1) / length + chains.mean(-1).var(-1, ddof=1) / within)


def _ess(chains: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence estimator."""
    _, count, length = chains.shape
    means, padded = chains.mean(-1, keepdims=True), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(1)
    covariance = fft.irfft(power, padded)[:, :length].astype(float) / length
    within = covariance[:, :1] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[:, :1] + means.var(1, ddof=1))
    correlation[:, 0] = 1
    usable = max((length - 1) // 2, 1)
    even, odd = correlation[:, : 2 * usable : 2], correlation[:, 1 : 2 * usable : 2]
    pairs = even + odd
    positive = np.logical_and.accumulate(pairs > 0, 1)
    positive[:, -1] = False
    end = even[np.arange(len(even)), positive.sum(1)]
    time = 2 * (np.minimum.accumulate(pairs, 1) * positive).sum(1) - 1 + np.maximum(end, 0)
    return count * length / np.maximum(time, 1 / np.log10(count * length))
