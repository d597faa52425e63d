"""The integrated log likelihood of each cell, draw by draw, from which LOO and WAIC come.

For a cell y, a draw gives p(y | hyperparameters, the fields at other sites, all other cells). Its
harmonic mean over the posterior is still p(y | all other cells), but it varies far less than the
plain likelihood, which a large count ties to its own site's fields (Li et al. 2016).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from spatialfx.model import Model
from spatialfx.model.assembly import Values
from spatialfx.model.law import COMPONENT_AXIS, TableLaw
from spatialfx.model.spec import MEAN
from spatialfx.model.term import BoundTerm
from spatialfx.results.densities import thinned
from spatialfx.results.loo.cavities import Level, Normal, cavities, labelled_cavities
from spatialfx.results.loo.conditionals import FieldConditionals
from spatialfx.results.loo.quadrature import NODES, CellLikelihood
from spatialfx.results.posterior import Posterior

_CENTRE_DRAWS = 100  # they only place the parabolas
_FEW_NODES = 4  # enough where no predictor is so uncertain that its likelihood is skewed


class Pointwise(NamedTuple):
    """Log likelihoods, as (draw, row, outcome).

    Attributes:
        units: Of cells; of whole rows, in one column, where a mixture's labels are by row.
    """

    units: Tensor
    cells: Tensor


class _Tier(NamedTuple):
    """Terms whose sites group the rows alike. `site` is as in `Level`."""

    site: Tensor | None
    size: int
    terms: list[BoundTerm]


class IntegratedLikelihood:
    """Called with a batch of draws, gives their `Pointwise`."""

    def __init__(self, model: Model, posterior: Posterior) -> None:
        self.model, first = model, next(thinned(model, posterior, 1))
        # The law of a separable table is already that of each cell given the others.
        self._tiers = [] if model.joint else _tiers(model)
        self._conditionals = {
            term.name: FieldConditionals(model, term, first)
            for tier in self._tiers
            for term in tier.terms
        }
        if self._conditionals:
            self._centre, self._step = _centres(model, posterior)
            self._nodes = _FEW_NODES if self._step.max() < 1 else NODES

    def __call__(self, values: Values) -> Pointwise:
        model = self.model
        predictors = model.predictors(values)
        law = model.law(values, predictors)
        if not self._conditionals:
            return _summed(law, law.by_component(model.observed), 0.0)
        likelihood = CellLikelihood(model, values, predictors)
        parabola = likelihood.parabola(self._centre, self._step)
        shift, levels, shared = self._priors(values)
        origin = predictors[MEAN] + shift
        cells, joint = parabola.about(origin), None
        if model.mixture is None or law.by_area:  # a row's cells are all of one component
            loadings = _side_by_side([part for _, part in shared])
            change, joint = cavities(cells, levels, loadings, joint=law.by_area)
        else:
            labels = law.draw_labels(law.membership(model.observed))
            loadings = _side_by_side([part for each in shared for part in _apart(*each)])
            change = labelled_cavities(cells, levels[0].variance, loadings, labels)
        cavity = Normal(origin + change.mean, change.variance)
        by_component = likelihood.averaged(cavity, parabola, self._nodes)
        return _summed(law, by_component, 0.0 if joint is None else joint)

    def _priors(self, values: Values) -> tuple[Tensor, list[Level], list[tuple[bool, Tensor]]]:
        """The fields given the other sites: their effect's mean less its draw, and its spread.

        The spread is in the `Level`s, and in the loadings of N(0, 1) factors for each shared term.
        """
        shift, levels, shared = self._centre.new_zeros(()), [], []
        for tier in self._tiers:
            variance = self._centre.new_zeros(1, 1, tier.size, 1)
            for term in tier.terms:
                given = self._conditionals[term.name](values)
                shift = shift + _effect(term, values, given.shift)
                loading = values[f"{term.name}.loading"]
                spread = given.variance if term.repeated_fields else given.variance.unsqueeze(1)
                loading = loading if term.repeated_loadings else loading.unsqueeze(1)
                if tier.site is None and (site := _sites(term)) is not None:
                    spread = spread.index_select(-2, site)
                if term.loadings.diagonal:
                    own = spread * loading.unsqueeze(-2) ** 2
                    variance = variance + term.layout.widen(own, term.columns)
                else:
                    loading = term.layout.widen(loading.mT, term.columns).mT
                    scaled = loading.unsqueeze(-3) * spread.sqrt().unsqueeze(-2)
                    shared.append((term.repeated_fields, scaled))
            levels.append(Level(tier.site, variance))
        return shift, levels, shared


def _tiers(model: Model) -> list[_Tier]:
    """The terms to integrate, from those with a site for each row to ever coarser ones.

    They stop at the first that the outcomes share, and in a mixture at the rows. A term that cuts
    across the finer ones, as a trend does, has many rows at each site and need not be integrated.
    """
    rows = torch.arange(len(model.data.ids), device=model.device)
    tiers, finer = [_Tier(None, len(rows), [])], rows
    # A field that another is correlated with is not given by its own neighbours alone.
    tied = {term.correlation.partner for term in model.terms if term.correlation}
    terms = [term for term in model.terms if term.layout.name == MEAN and term.name not in tied]
    sites = {term.name: rows if (site := _sites(term)) is None else site for term in terms}
    for term in sorted(terms, key=lambda term: -len(sites[term.name].unique())):
        site, last = sites[term.name], tiers[-1]
        if len(site.unique()) == len(rows):
            tiers[0].terms.append(term)
        elif last.site is not None and torch.equal(site, finer):
            last.terms.append(term)
        elif model.mixture is None and all(other.loadings.diagonal for other in last.terms):
            holder = site.new_zeros(last.size).index_copy_(0, finer, site)
            if torch.equal(holder[finer], site):
                tiers.append(_Tier(holder, _size(model, term), [term]))
                finer = site
    return tiers


def _sites(term: BoundTerm) -> Tensor | None:
    return None if term.reach.in_order else torch.tensor(term.reach.index[0])


def _size(model: Model, term: BoundTerm) -> int:
    return model.ledger.values[f"{term.name}.field"].shape[-2]


def _effect(term: BoundTerm, values: Values, field: Tensor) -> Tensor:
    return term.effect({**values, f"{term.name}.field": field})


def _centres(model: Model, posterior: Posterior) -> tuple[Tensor, Tensor]:
    """Each cell's mean predictor and a step of √3 sds, the nodes of three-point Gauss–Hermite."""
    total = squares = model.observed.new_zeros(())
    count = 0
    for values in thinned(model, posterior, _CENTRE_DRAWS):
        predictors = model.predictors(values)
        mean = predictors[MEAN]
        if model.mixture is not None:
            weights = model.law(values, predictors).membership(model.observed)
            mean = (weights * mean).sum(COMPONENT_AXIS, keepdim=True)
        total, squares, count = total + mean.sum(0), squares + (mean**2).sum(0), count + len(mean)
    layout, centre = model.layouts[MEAN], total / count
    sd = (squares / count - centre**2).clamp(min=0).sqrt()
    sd = sd.minimum(centre.new_tensor(layout.precision).rsqrt())
    return centre, 3**0.5 * sd.maximum(1e-3 * centre.new_tensor(layout.spread))


def _apart(repeated: bool, loadings: Tensor) -> Iterator[Tensor]:
    """Loadings in which each component's own factors reach only that component."""
    if not repeated:
        yield loadings
        return
    for own in torch.eye(loadings.shape[1], dtype=loadings.dtype, device=loadings.device):
        yield loadings * own[:, None, None, None]


def _side_by_side(loadings: list[Tensor]) -> Tensor | None:
    if not loadings:
        return None
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in loadings))
    return torch.cat([part.expand(*shape, -1) for part in loadings], -1)


def _summed(law: TableLaw, by_component: Tensor, joint: Tensor | float) -> Pointwise:
    """Sum out the labels, from each cell's log density given the others and the component."""
    if not law.by_area:
        cells = law.pointwise(by_component)
        return Pointwise(cells, cells)
    assert law.log_weights is not None
    whole = law.log_weights + by_component.sum(-1, keepdim=True) + joint
    units = whole.logsumexp(COMPONENT_AXIS)
    return Pointwise(units, units - (whole - by_component).logsumexp(COMPONENT_AXIS))
