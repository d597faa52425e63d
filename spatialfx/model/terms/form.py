"""Finds out what a term's prior does, by running it at its starting values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyro
from pyro.poutine import block

from spatialfx.components import BandedField, Field, Scope
from spatialfx.components.scope import Trace
from spatialfx.components.spatial_prior import offers
from spatialfx.model.initialise.start import AtStart
from spatialfx.model.sites import SiteWatch
from spatialfx.model.terms.axes import SPACE, TIME
from spatialfx.model.terms.eigenbasis import MOST_SITES
from spatialfx.model.terms.product import Product

if TYPE_CHECKING:
    from spatialfx.model.terms.term import BoundTerm

_MOST_POINTS = 400  # of a kernel that is drawn through its root, whose cost is their cube


class Form(NamedTuple):
    """What a term's prior returns.

    Attributes:
        nugget, smooth: Whether its fields have independent noise, and anything else.
        bare: Whether it draws the fields at one sample site, and no parameter.
        root: Whether it has a `covariance_root` that a fit can afford, and that records all that
            its `sample` does.
        long_chain: Whether `sample_chain` likewise stands for it.
    """

    nugget: bool
    smooth: bool
    bare: bool
    root: bool = False
    long_chain: bool = False


def form_of(term: BoundTerm, parent: Scope) -> Form:
    """Try a term's prior out."""
    field, trace = at_start(term, term.prior.sample, parent)
    if isinstance(field, Field):
        return Form(nugget=True, smooth=field.smooth is not None, bare=False)
    form = Form(nugget=False, smooth=True, bare=len(trace.sites) == 1 and not trace.values)
    if _may_be_long_chain(term):
        (chain, _), again = at_start(term, term.sample_chain, parent)
        if chain is not None and again.values.keys() == trace.values.keys():
            return form._replace(long_chain=True)
    short = term.design.sites <= _MOST_POINTS if term.is_kernel else term.over != (SPACE,)
    short &= not (offers(term.prior, "banded") and term.design.sites > BandedField.long)
    if len(term.axes) == 1 and short and offers(term.prior, "covariance_root"):
        again = at_start(term, term.prior.covariance_root, parent)[1]
        return form._replace(root=again.values.keys() == trace.values.keys())
    return form


def _may_be_long_chain(term: BoundTerm) -> bool:
    if TIME not in term.over or term.layout.pilot is None:
        return False
    if not isinstance(term.prior, Product):
        return offers(term.prior, "banded")
    time = term.over.index(TIME)
    chain, other = term.prior.priors[time], term.prior.priors[1 - time]
    most = _MOST_POINTS if other.needs == "coordinates" else MOST_SITES
    small = len(term.axes[1 - time]) <= most and term.times is None
    return small and offers(chain, "banded") and offers(other, "covariance_root")


def at_start(term: BoundTerm, draw: Callable[[Scope], Any], parent: Scope) -> tuple[Any, Trace]:
    """What a method of the prior returns and records, at the starting values."""
    scope = term.scope(replace(parent, trace=Trace()))
    loading = scope.tensor(term.guess.sd if term.loadings.diagonal else term.guess.loadings)
    with block(), AtStart(), SiteWatch(scope.trace), pyro.validation_enabled(False):
        return draw(replace(scope, loading=loading)), scope.trace


def root_at_start(term: BoundTerm, parent: Scope) -> np.ndarray:
    """The first field's covariance root at the starting values; of a long chain's product,
    that across the other axis."""
    product = isinstance(term.prior, Product)
    draw = (lambda own: term.sample_chain(own)[1]) if product else term.prior.covariance_root
    root = at_start(term, draw, parent)[0].numpy(force=True)
    return root.reshape(-1, *root.shape[-2:])[0] if root.ndim else root
