"""Checks that a prior's other descriptions of its law agree with what it draws."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from pyro.poutine import block
from pyro.poutine.messenger import Messenger
from scipy.spatial import distance
from torch import Tensor

from spatialfx.components import Field, Geography, Scope, SpatialPrior
from spatialfx.components.spatial_prior import offers
from spatialfx.data.named_columns import NamedColumns
from spatialfx.model.terms.axes import SPACE
from spatialfx.model.terms.product import with_nugget
from spatialfx.testing.host import TERM, Case, Fault
from spatialfx.testing.two_samples import LIMIT, Sample, distances

_DRAWS = 300
_NEW, _MOST_SITES = 2, 12  # the sites that are predicted, and all that a prediction is tried on
_ROUGHLY = 2.5  # the factor by which a prediction's size may differ, where no more can be asked


class _Draw(Messenger):
    """One call of a prior's method, which may take its hyperparameters from an earlier one."""

    def __init__(self, method: Callable[[Scope], Any], scope: Scope, like: "_Draw | None" = None):
        super().__init__()
        self.like, self.sites, self.trace = like, dict[str, Tensor](), scope.trace
        with block(), self:
            result = method(scope)
            self.result = with_nugget(scope, result) if isinstance(result, Field) else result

    def _pyro_sample(self, msg: Any) -> None:
        earlier = self.like.sites.get(msg["name"]) if self.like else None
        if earlier is not None and earlier.shape == msg["fn"].shape():
            msg["value"] = earlier

    def _pyro_post_sample(self, msg: Any) -> None:
        if not msg["infer"].get("latent") and not msg["is_observed"]:
            self.sites[msg["name"]] = msg["value"]


def _prepared(prior: SpatialPrior, sites: Geography) -> SpatialPrior:
    prior = copy.deepcopy(prior)
    prior.prepare(sites, torch.device("cpu"))
    return prior


def covariance_root(case: Case) -> None:
    """Each other form that a prior offers is the distribution of its `sample`."""
    if not isinstance(case.component, SpatialPrior):
        return
    if offers(case.component, "covariance_root"):
        _compare_root(case, "covariance_root", lambda prior, scope: prior.covariance_root(scope))
    if offers(case.component, "banded") and case.over != SPACE:
        sites = case.sites()
        if _prepared(case.component, sites).banded(case.scope(sites)) is not None:
            _compare_root(case, "banded", _banded_root)
    if offers(case.component, "intrinsic_form"):
        sites = case.sites()
        if _prepared(case.component, sites).intrinsic_form(case.scope(sites)) is not None:
            _compare_root(case, "intrinsic_form", _intrinsic_root)


def _intrinsic_root(prior: Any, scope: Any) -> torch.Tensor:
    """As (factor, site, m), with columns for the contrasts, the sets' levels and the nugget."""
    precision, sets, level_sds, scale, nugget = prior.intrinsic_form(scope)
    eigenvalues, vectors = np.linalg.eigh(precision.toarray())
    count = len(level_sds)  # of the eigenvalues that are zero
    levels = (sets[:, None] == np.arange(count)) * level_sds
    smooth = np.hstack([vectors[:, count:] / np.sqrt(eigenvalues[count:]), levels])
    parts = [(scale, smooth)] + ([] if nugget is None else [(nugget, np.eye(len(sets)))])
    ones = torch.ones(scope.size("factor"), dtype=torch.float64)
    return torch.cat([(size * ones)[:, None, None] * scope.tensor(m) for size, m in parts], -1)


def _banded_root(prior: Any, scope: Any) -> torch.Tensor:
    """As (factor, site, m): the fields that each standard normal gives alone."""
    chain, sites = prior.banded(scope), scope.size("site")
    white = torch.eye(sites, dtype=torch.float64)[..., None].expand(-1, *chain.event_shape)
    return chain.constrained(chain.from_white(white)).permute(2, 1, 0)


def _compare_root(case: Case, method: str, root_of: Any) -> None:
    """Given the hyperparameters, a field is B z: so B⁺ times it is white, and nothing is left."""
    sites = case.sites()
    assert isinstance(case.component, SpatialPrior)
    prior = _prepared(case.component, sites)
    excess: list[torch.Tensor] = []
    for _ in range(_DRAWS):
        drawn = _Draw(prior.sample, case.scope(sites))
        root = _Draw(partial(root_of, prior), case.scope(sites), drawn).result
        root = root if root.ndim else root * torch.eye(len(sites.ids), dtype=root.dtype)
        if root.ndim not in (2, 3) or root.shape[-2] != len(sites.ids):
            raise Fault(f"`covariance_root` gave the shape {tuple(root.shape)}, not (site, m).")
        fields, inverse = drawn.result.T[..., None], torch.linalg.pinv(root, rtol=1e-10)
        white = inverse @ fields
        if not (root @ white - fields).norm() <= 1e-4 * fields.norm():
            raise Fault(_ROOT.format(method, "cannot make the fields that `sample` draws"))
        seen = white[:, :_MOST_SITES]
        expected = (inverse @ root).expand(len(white), -1, -1)
        pairs = seen @ seen.mT - expected[:, : seen.shape[1], : seen.shape[1]]
        total = (white**2).sum() - expected.diagonal(0, 1, 2).sum()
        excess.append(torch.cat([pairs.sum(0).flatten(), seen.sum(0).flatten(), total[None]]))
    terms = torch.stack(excess)
    worst = (terms.mean(0).abs() / (terms.std(0) / math.sqrt(_DRAWS) + 1e-6)).max()
    if not worst <= LIMIT + 1:  # the terms are skewed
        raise Fault(
            _ROOT.format(method, f"is off the law of `sample` by {worst:.0f} standard errors")
        )


_ROOT = "Its `{}` {}. A fit may use either, so they must be one law."


def predict(case: Case) -> None:
    """Fitted sites and predicted ones together have the law of the prior on all of them.

    That need not hold for a prior that is centred or scaled on its own sites. Its predictions
    must then be of about the right size, and about the right distance from the nearest site.
    """
    prior = case.component
    if not isinstance(prior, SpatialPrior):
        return
    if type(prior).predict is SpatialPrior.predict and not offers(prior, "continuation"):
        return
    whole, fitted, new, nearest = _split(case.sites())
    on_fitted, on_whole = _prepared(prior, fitted), _prepared(prior, whole)
    generator, joined, drawn = np.random.default_rng(int(torch.randint(2**31, ()))), [], []
    for _ in range(_DRAWS):
        draw = _Draw(on_fitted.sample, case.scope(fitted))
        own = {k.removeprefix(f"{TERM}."): v.numpy() for k, v in draw.trace.values.items()}
        own["loading"], field = np.full((len(case.data.outcomes), 2), 0.3), draw.result.numpy()
        joined.append(np.vstack([field, _predicted(on_fitted, own, field, new, generator)]))
        drawn.append(_Draw(on_whole.sample, case.scope(whole), draw).result.numpy())
    once, again = (on_fitted.predict(own, field, new, np.random.default_rng(0)) for _ in range(2))
    if not np.array_equal(once, again):
        raise Fault("`predict` must take its random numbers from `generator`.")
    _compare(np.array(joined), np.array(drawn), nearest)


def _predicted(
    prior: SpatialPrior, own: Mapping[str, Any], field: np.ndarray, new: Geography, generator: Any
) -> np.ndarray:
    values = prior.predict(own, field, new, generator)
    if not isinstance(values, np.ndarray) or values.shape != (_NEW, field.shape[1]):
        raise Fault(
            f"`predict` gave a {type(values).__name__} of shape {tuple(np.shape(values))}, not an "
            f"array of {(_NEW, field.shape[1])}: new sites by factors."
        )
    if not np.isfinite(values).all():
        raise Fault("`predict` gave values that are not finite.")
    return values


def _compare(joined: np.ndarray, drawn: np.ndarray, nearest: np.ndarray) -> None:
    """Both are (draw, site, factor), with the new sites last."""

    def of_fitted(fields: np.ndarray) -> np.ndarray:
        old = fields[:, :-_NEW]
        return np.hstack([old, old.sum(1, keepdims=True), np.diff(old, axis=1)])

    def of_new(fields: np.ndarray) -> np.ndarray:
        new, near = fields[:, -_NEW:], fields[:, nearest]
        return np.hstack([new, new - near, new + near])

    def gap(traits: Callable[[np.ndarray], np.ndarray]) -> float:
        pair = (traits(fields) for fields in (joined, drawn))
        samples = [np.dstack([t, (t**2).sum(2)]) for t in pair]
        return distances(*(Sample(s.reshape(_DRAWS, -1)) for s in samples)).max()

    sizes, wanted = (np.median(abs(of_new(f)[:, : 2 * _NEW]), (0, 2)) for f in (joined, drawn))
    far = (sizes > _ROUGHLY * wanted + 1e-9) | (wanted > _ROUGHLY * sizes + 1e-9)
    # The new sites are at fault only if they differ clearly more than the fitted ones do.
    if far.any() or gap(of_new) > max(LIMIT, 1.5 * gap(of_fitted)):
        raise Fault(
            "What `predict` draws does not have the law that `sample` gives those sites. Typically "
            f"it is {sizes[0]:.2g} from zero and {sizes[_NEW]:.2g} from the nearest fitted site, "
            f"against {wanted[0]:.2g} and {wanted[_NEW]:.2g}."
        )


def _split(sites: Geography) -> tuple[Geography, Geography, Geography, np.ndarray]:
    """All the sites, the fitted ones, the new ones, and the fitted site nearest to each new one."""
    if len(sites.ids) < _NEW + 3:
        raise Fault(f"The check cannot tell with fewer than {_NEW + 3} sites on the axis.")
    whole = _part(sites, slice(_MOST_SITES))
    nearest = np.full(_NEW, len(whole.ids) - _NEW - 1)
    if whole.positions is None and whole.coordinates is not None:
        # Beside a fitted site, a prediction that ignores the field stands out.
        points = whole.coordinates.copy()
        points[-_NEW] = points[0] + 0.02 * (points[1] - points[0])
        whole = replace(whole, coordinates=points)
        nearest = distance.cdist(points[-_NEW:], points[:-_NEW]).argmin(1)
    return whole, _part(whole, slice(-_NEW)), _part(whole, slice(-_NEW, None)), nearest


class _Part(NamedColumns):
    """Columns at some of their sites, each cut when it is asked for."""

    def __init__(self, whole: NamedColumns, index: Any) -> None:
        super().__init__(dict.fromkeys(whole), whole.per)
        self._whole, self._index = whole, index

    def __getitem__(self, name: str) -> Any:
        return self._whole[name][self._index]


def _part(sites: Geography, some: slice) -> Geography:
    square = some, some
    cuts = {"adjacency": square, "weights": square, "coordinates": some, "positions": some}
    parts = {k: getattr(sites, k)[cut] for k, cut in cuts.items() if getattr(sites, k) is not None}
    columns = _Part(sites.columns, some), _Part(sites.edge_columns, square)
    return Geography(
        sites.ids[some], lonlat=sites.lonlat, columns=columns[0], edge_columns=columns[1], **parts
    )
