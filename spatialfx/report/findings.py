"""What a fit has found, in plain sentences that claim no more than the draws support."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from spatialfx.report.checks import misfits
from spatialfx.report.common_patterns import common_patterns
from spatialfx.report.outcomes import Outcome, area_label, outcomes
from spatialfx.report.scales import SURE
from spatialfx.report.shares import Shares, shared_share, shares
from spatialfx.report.wording import counted, estimate, series
from spatialfx.results.result import Result
from spatialfx.results.verdict import empty_components

_MOST = 5  # outcomes that get a sentence of their own
_LIKELY = 0.8  # the probability from which an area counts as a component's


def findings(result: Result) -> list[str]:
    """Which outcomes share a pattern, where each is high, and what to be wary of."""
    topics = by_topic(result, outcomes(result), shares(result))
    return [sentence for sentences in topics.values() for sentence in sentences]


def by_topic(result: Result, each: list[Outcome], divided: Shares | None) -> dict[str, list[str]]:
    """The findings under their headings."""
    topics = {
        "Caution": _caution(result),
        "What is shared": chain(common_patterns(result), shared_share(divided)),
        "Mixture": _mixture(result),
        "High and low areas": _extremes(result, each),
        "Covariates": _covariates(result, each),
        "Signs of misfit": misfits(result, each),
    }
    return {topic: found for topic, said in topics.items() if (found := list(said))}


def _caution(result: Result) -> Iterator[str]:
    if not result.converged:
        yield "The fit has not converged, so these findings are provisional."
    elif result.verdict.approximate:
        yield "These findings come from an approximation, whose intervals may be too narrow."


def _mixture(result: Result) -> Iterator[str]:
    if "membership" not in result._scores:
        return
    chances = result._scores["membership"]
    units = "areas" if chances.shape[-1] == 1 else "pairs of area and outcome"
    placed = (chances >= _LIKELY).sum((1, 2))
    parts = (f"{_count(count)} to component {place}" for place, count in enumerate(placed, 1))
    unsure = chances[0].size - placed.sum()
    yield (
        f"Of the {chances[0].size:,} {units}, the model assigns {series(parts)} with a probability "
        f"of at least {_LIKELY:.0%}{f', and is unsure of {unsure:,}' if unsure else ''}."
    )
    yield from empty_components(result._posterior)


def _extremes(result: Result, each: list[Outcome]) -> Iterator[str]:
    most = len(each) if len(each) <= _MOST + 1 else _MOST
    told = sorted(each, key=lambda outcome: -sum(outcome.flagged))[:most]
    for outcome in sorted(told, key=lambda outcome: outcome.column):
        yield _extreme(result, outcome)
    if most < len(each):
        rest = counted(len(each) - most, "outcome")
        yield f"None of the other {rest} has more areas that stand out than these."
    yield "“Clearly” means with a probability of at least 95%, and brackets hold 95% intervals."


def _extreme(result: Result, outcome: Outcome) -> str:
    (above, below), total = outcome.flagged, len(outcome.mean)
    start = f"For {outcome.name}, the {outcome.label} is"
    if not np.isfinite(outcome.mean).all():
        return f"{start} not finite in some areas."
    if np.isnan(outcome.observed).all() and not outcome.suppressed.any():
        return f"For {outcome.name}, nothing was observed."
    if not above and not below:
        return f"{start} nowhere clearly above or below {outcome.reference}."
    text = (
        f"{start} clearly above {outcome.reference} in {_count(above)} of the {total:,} areas and "
        f"clearly below in {_count(below)}."
    )
    if not above:
        return text
    row = int(np.where(outcome.exceed >= SURE, outcome.mean, -np.inf).argmax())
    figures = estimate(outcome.mean[row], outcome.low[row], outcome.high[row], outcome.decimals)
    which = "The high one is" if above == 1 else "The highest estimate among them is in"
    unseen = ", which has no exact value of its own" if np.isnan(outcome.observed[row]) else ""
    return f"{text} {which} {area_label(result, row)}{unseen}: {figures}."


def _count(areas: int) -> str:
    return f"{areas:,}" if areas else "none"


def _covariates(result: Result, each: list[Outcome]) -> Iterator[str]:
    posterior = result._posterior
    if posterior.dims.get("coefficient") != ("covariate", "outcome"):
        return  # none, or one set for each component
    low, high = np.quantile(posterior.pooled("coefficient"), [0.025, 0.975], axis=0)
    names, unclear = np.array([outcome.name for outcome in each]), []
    against = {
        f"{column}={level}": f"{column}={levels[0]}"
        for column, levels in result.data.source.get("coding", {}).items()
        for level in levels or ()
    }
    for covariate, up, down in zip(posterior.labels["covariate"], low > 0, high < 0, strict=True):
        sides = [
            f"{side} {series(names[chosen].tolist())}"
            for side, chosen in (("higher", up), ("lower", down))
            if chosen.any()
        ]
        if sides:
            change = f"higher {covariate}"
            if covariate in against:
                change = f"{covariate}, rather than {against[covariate]},"
            yield (
                f"Other things equal, {change} goes with {', and with '.join(sides)} "
                "(the 95% interval excludes zero)."
            )
        else:
            unclear.append(str(covariate))
    if unclear:
        yield f"There is no clear association with {series(unclear)}."
