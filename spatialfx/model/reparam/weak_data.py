"""Tells a kernel how little the data say of its fields, so that it can draw them from white noise.

A field at many points fixes its own decay far more closely than weak data do, as single answers of
yes or no. A sampler that holds the field can then move the decay only by a slow random walk. Only
the prior knows the white noise behind its field, so this rule just sets `Scope.information`.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # which loads `spatial` on first use
import torch
from torch import Tensor

from spatialfx.components import Scope
from spatialfx.model.reparam.schedule import Draw, Run, Schedule, Stage
from spatialfx.model.terms.axes import SPACE
from spatialfx.model.terms.product import Product
from spatialfx.model.terms.term import BoundTerm

# A site's ratio of signal to noise. From about 1 the data fix the field, and it is better held.
_WEAK = 0.5
# Other terms blur a cell's information, and to overstate it harms more than to understate it.
_DISCOUNT = 0.25
_MANY = 10  # outcomes


def weakly_informed(schedule: Schedule) -> None:
    """The rule."""
    for term in list(schedule.unplaced) if schedule.informed else []:
        if _has_kernel_on_map(term) and not schedule.normal[term.columns].any():
            information = _information(term)
            if _is_weak(term, information, bool(schedule.trusted[term.columns].any())):
                draw = schedule.unplaced.pop(term)
                schedule.add(Stage.PLAIN, partial(_step, _DISCOUNT * information, draw), term)


def _is_weak(term: BoundTerm, information: np.ndarray, trusted: bool) -> bool:
    """Among many outcomes some fields have a scale near zero, and pin the decay whatever the data.

    Only where the working response is `trusted` has a later rule more to offer them.
    """
    if len(term.columns) >= _MANY and not trusted:
        return True
    standardised, guess = information * term.layout.spread[term.columns] ** 2, term.guess
    if term.loadings.diagonal:  # the guess is half of each outcome's sd
        return bool(np.median(standardised * (2 * guess.sd) ** 2) < _WEAK)
    return bool(np.median(standardised @ guess.loadings**2) < _WEAK)


def _step(information: np.ndarray, draw: Draw, run: Run) -> None:
    def rescope(scope: Scope, loading: Tensor) -> Scope:
        by_outcome = scope.tensor(information)
        squares = torch.diag(loading**2) if loading.ndim == 1 else loading**2
        return replace(scope, information=by_outcome @ squares)

    run.add(draw(run, rescope))


def _has_kernel_on_map(term: BoundTerm) -> bool:
    if SPACE not in term.over or term.times is not None or term.correlation is not None:
        return False
    priors = term.prior.priors if isinstance(term.prior, Product) else [term.prior]
    return priors[term.over.index(SPACE)].needs == "coordinates"


def _information(term: BoundTerm) -> np.ndarray:
    """For each outcome, about the data's precision on the term's effect at an average site.

    A cell's working precision knows nothing of noise or overdispersion. Half the mean squared
    difference between nearest cells, the variogram's nugget, stands for all of those.
    """
    layout, axis = term.layout, term.over.index(SPACE)
    shape = [len(each) for each in term.axes]
    site = np.unravel_index(term.design.index[0], shape)[axis]
    points, totals = term.axes[axis].geography.points()[site], np.zeros(len(term.columns))
    for k, j in enumerate(term.columns):
        if len(rows := np.flatnonzero(layout.precision[:, j])) < 2:
            continue
        estimate, precision = layout.estimate[rows, j], layout.precision[rows, j]
        first, second = scipy.spatial.KDTree(points[rows]).query(points[rows], 2)[1].T
        weight = np.minimum(precision[first], precision[second]).clip(max=1)
        nugget = np.average((estimate[first] - estimate[second]) ** 2, weights=weight) / 2
        totals[k] = np.minimum(precision, 1 / (nugget + 1e-300)).sum()
    return totals / term.design.sites
