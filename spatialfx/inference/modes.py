"""Sorts warming chains by the mode that they are in, and weighs the modes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from spatialfx.inference.chain import Chain

_APART = 4.0  # sds between two chains' centres, in any hyperparameter, that mark two modes
_NEGLIGIBLE = 5.0  # nats of mass behind the best mode, on top of the estimates' uncertainty
_DRAWS = 15  # from a chain and from its Gaussian, to weigh a mode


class Mass(NamedTuple):
    """Bounds on the log of a mode's mass Z, from a Gaussian q that was fitted to it.

    By importance sampling, Z is the mean of p / q under q, and 1 / Z that of q / p under p. With
    few draws the first falls short of Z, and the second overshoots it.
    """

    lower: float
    upper: float

    def negligible_beside(self, best: "Mass") -> bool:
        """Whether it falls far short, even with three quarters of the doubt in its favour."""
        own, other = (max(mass.upper - mass.lower, 0) for mass in (self, best))
        return self.upper - own / 4 < best.lower + min(own, other) / 4 - _NEGLIGIBLE


def weigh(
    chain: Chain, positions: np.ndarray, log_densities: np.ndarray, generator: np.random.Generator
) -> Mass:
    """The mass of a chain's mode, from draws to which its metric has not yet been fitted."""
    metric, chosen = chain.metric, slice(None, None, max(len(positions) // _DRAWS, 1))
    own = [metric.whiten(x) for x in positions[chosen]]
    upper = log_densities[chosen] + [metric.surprise(z) for z in own]
    drawn = (generator.standard_normal(len(metric.mean)) for _ in range(_DRAWS))
    lower = [chain.at(metric.mean + metric.times(z))[0] + metric.surprise(z) for z in drawn]
    return Mass(_log_mean(np.array(lower)), -_log_mean(-upper))


def _log_mean(logs: np.ndarray) -> float:
    return float(np.logaddexp.reduce(np.nan_to_num(logs, nan=-np.inf)) - np.log(len(logs)))


def together(draws: np.ndarray, least_sd: np.ndarray | float = 0.0) -> list[list[int]]:
    """The chains in groups that overlap, given their draws as (chain, draw, quantity)."""
    low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=1)
    sd = np.maximum((high - low) / 2, least_sd)
    groups: list[list[int]] = []
    for c in range(len(draws)):
        near = (np.abs(centre - centre[c]) <= _APART * np.maximum(sd, sd[c])).all(1)
        if joined := next((group for group in groups if near[group].any()), None):
            joined.append(c)
        else:
            groups.append([c])
    return groups


def needless(
    teams: list[list[int]], masses: Sequence[Mass], same: Callable[[int, int], bool]
) -> dict[int, int]:
    """For each team that should give up its mode, the team that it should join.

    Args:
        masses: Of each chain's mode.
        same: Whether two chains differ only by a symmetry, such as a factor's sign.
    """
    weights = [max(masses[c] for c in team) for team in teams]
    best, *others = sorted(range(len(teams)), key=lambda number: -weights[number].lower)
    kept, moves = [best], {}
    for number in others:
        copies = [other for other in kept if same(teams[number][0], teams[other][0])]
        if copies or weights[number].negligible_beside(weights[best]):
            moves[number] = copies[0] if copies else best
        else:
            kept.append(number)
    return moves
