"""The latent patterns of a fit: their fields, and the loadings that carry them to the outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spatialfx.report import scales
from spatialfx.results.result import Result
from spatialfx.results.summaries import summarise
from spatialfx.results.terms import SPACE, TIME


@dataclass(frozen=True)
class Factor:
    """One column of one term, in one mixture component.

    Attributes:
        term: The term's entry in the model's description.
        number: From 1, within the term.
        component: From 1, or None if the term is common to all.
        outcomes: Those it feeds.
        loadings: Draws, as (chain, draw, outcome).
        field: Draws, as (chain, draw, site), if they were kept.
        site: Where in `field` each area lies; for a factor over time, each period or grid cell.
        share: Draws of its share of all the variance, where the model records that.
    """

    term: dict[str, Any]
    number: int
    component: int | None
    outcomes: list[str]
    loadings: np.ndarray
    field: np.ndarray | None
    site: np.ndarray
    share: np.ndarray | None

    @property
    def specific(self) -> bool:
        """Whether it belongs to one outcome."""
        return self.term["diagonal"]

    @property
    def mapped(self) -> bool:
        """Whether it has a field over the map."""
        return self.field is not None and SPACE in self.term.get("over", [SPACE])

    @property
    def free(self) -> np.ndarray:
        """Which of its outcomes have a loading that is not fixed at zero."""
        return np.abs(self.loadings).max((0, 1)) != 0

    @property
    def title(self) -> str:
        """A name that tells it from the other factors of the fit."""
        term, parts = self.term, [self.term["name"]]
        if self.specific:
            parts.append(self.outcomes[0])
        elif term["factors"] > 1:
            parts.append(f"factor {self.number}")
        if self.component:
            parts.append(f"component {self.component}")
        return ", ".join(parts)

    @property
    def share_text(self) -> str:
        """The share with its interval, or nothing."""
        if self.share is None:
            return ""
        low, high = np.quantile(self.share, [0.025, 0.975])
        return f"{self.share.mean():.0%} ({low:.0%} to {high:.0%}) of all the variance"

    @cached_property
    def by_area(self) -> dict[str, np.ndarray]:
        """The field's mean, sd and interval in each area."""
        assert self.field is not None
        return {name: value[self.site] for name, value in summarise(self.field).items()}

    @cached_property
    def mean(self) -> np.ndarray:
        """The field's mean in each area, which is much quicker to find than its interval."""
        assert self.field is not None
        return self.field.mean((0, 1), dtype=float)[self.site]

    @property
    def scale(self) -> scales.Scale:
        """Colours for the field."""
        return scales.linear_scale(self.mean, 0, scales.PURPLE_ORANGE)


def factors(result: Result) -> list[Factor]:
    """Every factor over the map alone but the noise of single cells, the shared ones first."""
    found = [
        factor
        for term in result._terms
        if term.spans == {SPACE} and not (term.about["diagonal"] and term.unstructured)
        for factor in _columns(result, term.about)
    ]
    return sorted(found, key=lambda factor: factor.specific)


def factors_over_time(result: Result) -> list[Factor]:
    """The shared factors that run over the periods, or over the areas and the periods."""
    return [
        factor
        for term in result._terms
        if term.shared and TIME in term.spans and term.spans <= {SPACE, TIME}
        for factor in _columns(result, term.about)
    ]


def _columns(result: Result, term: dict[str, Any]) -> Iterator[Factor]:
    loadings, fields, shares = (
        result._posterior.values.get(f"{term['name']}.{part}")
        for part in ("loading", "field", "variance_share")
    )
    if loadings is None:
        return
    site = result.data.site[result._areas.first]
    over = term.get("over", [SPACE])
    if TIME in over and fields is not None:  # the axes become one, and `site` picks a grid's cells
        axes = fields.shape[-1 - len(over) : -1]
        places = np.arange(np.prod(axes)).reshape(axes)
        if SPACE in over:
            places = np.moveaxis(places, over.index(TIME), 0)[:, site]
        site, fields = (
            places.ravel(),
            fields.reshape(*fields.shape[: -1 - len(over)], -1, fields.shape[-1]),
        )
    for component in range(1, loadings.shape[2] + 1) if term["per_component"] else [None]:
        copy = () if component is None else (component - 1,)
        own = loadings[:, :, *copy]
        for h in range(term["factors"]):
            fed = [term["outcomes"][h]] if term["diagonal"] else term["outcomes"]
            loading = own[..., h, None] if term["diagonal"] else own[..., h]
            field = None if fields is None else fields[:, :, *copy][..., h]
            share = None if shares is None else shares[:, :, *copy][..., h]
            yield Factor(term, h + 1, component, fed, loading, field, site, share)
