"""Independent fields, the intrinsic CAR, and sums of the two."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import (
    POSITIVE,
    Field,
    Geography,
    Hyperprior,
    InputError,
    IntrinsicField,
    Roughness,
    Scope,
    SparseMatrix,
    SpatialPrior,
    Symmetry,
    is_symmetric,
)
from spatialfx_builtins.algebra.graphs import Levels, intrinsic_precision
from spatialfx_builtins.algebra.through_product import sample_through_product
from spatialfx_builtins.priors.field_laws import ZeroSumField
from spatialfx_builtins.priors.pc_share import PenalisedShare, ShareDistance, parse_pc_share


def require_links(name: str, geography: Geography) -> None:
    """Refuse a graph in which no two areas are neighbours."""
    if geography.adjacency is None or not geography.adjacency.nnz:
        raise InputError(
            f"The spatial prior {name} needs neighbours, and the graph has no links. "
            "See what was read with `spatialfx check`, or use the prior iid."
        )


@dataclass
class IID(SpatialPrior):
    """Independent N(`mean`, 1) at each site; with `sum_to_zero`, given that they sum to zero."""

    name = "iid"

    mean: Hyperprior = 0.0
    sum_to_zero: bool = False

    def prepare(self, geography: Geography, device: torch.device) -> None:
        self._sites = len(geography.ids)

    def symmetry(self) -> Symmetry:
        return "rotation" if self.mean == 0 else "none"

    def signed_parameters(self) -> tuple[str, ...] | None:
        return ("mean",) if is_symmetric(self.mean) else super().signed_parameters()

    def sample(self, scope: Scope) -> Tensor | Field:
        shape = scope.size("site"), scope.size("factor")
        mean = None
        if scope.for_inference and scope.loading is not None and isinstance(self.mean, str):
            size = (scope.loading.reshape(-1, shape[1]) ** 2).sum(0).sqrt()
            mean = sample_through_product(scope, "mean", self.mean, size)
            mean = scope.record("mean", mean, ("factor",)).expand(shape)
        elif self.mean != 0:
            mean = scope.sample("mean", self.mean, ("factor",)).expand(shape)
        if not self.sum_to_zero:
            return Field(mean, scope.tensor(1.0))
        standard = dist.Normal(scope.tensor(0.0), 1.0)
        white = scope.sample("white", standard, ("site", "factor"), roughness=Roughness(1.0))
        centred = white - white.mean(-2, keepdim=True)
        return centred if mean is None else centred + mean

    def covariance_root(self, scope: Scope) -> Tensor:
        if self.mean != 0:
            raise InputError(f"The prior {self.name} has no covariance root unless its mean is 0.")
        if not self.sum_to_zero:
            return scope.tensor(1.0)
        return scope.tensor(np.linalg.qr(np.ones((scope.size("site"), 1)), "complete")[0][:, 1:])

    def continuation(
        self, parameters: Mapping[str, np.ndarray], sites: Geography
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((len(sites.ids), self._sites)), np.eye(len(sites.ids))

    def continued(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        innovations: Callable[[int], np.ndarray],
    ) -> np.ndarray:
        if type(self).continuation is not IID.continuation:
            return super().continued(parameters, field, sites, innovations)
        return innovations(len(sites.ids)).transpose(1, 2, 0)

    def predict(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        generator: np.random.Generator,
    ) -> np.ndarray:
        return generator.normal(parameters.get("mean", 0.0), 1.0, (len(sites.ids), field.shape[1]))


@dataclass
class ICAR(SpatialPrior):
    """Intrinsic CAR: precision D − W, summing to zero on each connected component.

    With `scaled`, the geometric mean of the marginal variances on each component is 1. An island
    is N(0, 1), or with `islands: zero` is fixed at 0, as in GeoBUGS. With `levels`, each
    component but the largest also has a level, N(0, 1), as an island has.
    """

    name = "icar"
    needs = "adjacency"

    scaled: bool = True
    islands: Literal["normal", "zero"] = "normal"
    levels: bool = False

    def prepare(self, geography: Geography, device: torch.device) -> None:
        require_links(self.name, geography)
        precision, labels, self._log_determinant = intrinsic_precision(
            geography.graph(), self.scaled
        )
        self._precision, self._levels = SparseMatrix(precision, device), Levels(labels, device)
        # A component's mean is N(0, 1) before it is centred, so to spare it is to give it a level.
        centred = np.where(labels == _largest(labels, geography), labels, -1)
        several = self.levels and len(self._levels.sizes) > 1
        self._centring = Levels(centred, device) if several else self._levels
        sets = self._centring.indicator
        spared, largest = sets.sum(1) == 0, sets[:, [self._centring.sizes.argmax()]].toarray()
        self._spared = None
        if spared.any() and self.islands != "zero":
            parts = spared[:, None], largest / largest.sum()
            self._spared = tuple(torch.tensor(1.0 * part, device=device) for part in parts)
        self._sets = self._levels.indicator @ np.arange(1, len(self._levels.sizes) + 1) - 1
        self._level_sds = 1.0 * (self._levels.indicator.T @ spared > 0)
        vars(self).pop("_spectrum", None)
        self._linked = torch.tensor(labels >= 0, device=device)[:, None]

    def symmetry(self) -> Symmetry:
        return "rotation"

    def sample(self, scope: Scope) -> Tensor | Field:
        return self._sample_icar(scope)

    def covariance_root(self, scope: Scope) -> Tensor:
        variances, vectors = self._spectrum
        return scope.tensor((vectors * np.sqrt(variances))[:, variances > 0])

    def intrinsic_form(self, scope: Scope) -> IntrinsicField | None:
        if self.islands == "zero" and (self._sets < 0).any():
            return None
        parts = self._precision.scipy, self._sets.astype(int), self._level_sds
        return IntrinsicField(*parts, scope.tensor(1.0))

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the field's covariance, for a short axis."""
        means = self._levels.indicator.toarray() / self._levels.sizes
        sets = self._centring.indicator.toarray()
        centring = np.eye(len(sets)) - sets @ (sets / self._centring.sizes).T
        if self.islands == "zero":
            centring *= self._linked.cpu().numpy()
        uncentred = np.linalg.inv(self._precision.scipy.toarray() + means @ means.T)
        variances, vectors = np.linalg.eigh(centring @ uncentred @ centring.T)
        return np.where(variances > 1e-12 * variances[-1], variances, 0.0), vectors

    def _sample_icar(
        self, scope: Scope, gain: Tensor | float = 1.0, nugget: Tensor | float = 0.0
    ) -> Tensor:
        distribution = ZeroSumField(
            [(scope.tensor(1.0), self._precision)],
            scope.tensor(self._log_determinant),
            scope.size("factor"),
            self._levels,
            intrinsic=True,
        )
        distribution.spared = self._spared
        roughness = Roughness(distribution.local_sd(), gain, nugget)
        uncentred = scope.sample("uncentred", distribution, ("site", "factor"), roughness=roughness)
        field = self._centring.centre(uncentred)
        return field * self._linked if self.islands == "zero" else field


@dataclass
class _WithNoise(ICAR):
    """An ICAR and independent noise, each times a scale."""

    @abstractmethod
    def _scales(self, scope: Scope) -> tuple[Tensor, Tensor]:
        """Draw the scales of the ICAR and of the noise."""

    def sample(self, scope: Scope) -> Field:
        spatial, noise = self._scales(scope)
        return Field(spatial * self._sample_icar(scope, spatial, noise), noise)

    def covariance_root(self, scope: Scope) -> Tensor:
        spatial, noise = self._scales(scope)
        variances, vectors = map(scope.tensor, self._spectrum)
        total = spatial[..., None, None] ** 2 * variances + noise[..., None, None] ** 2
        return vectors * total.sqrt()

    def intrinsic_form(self, scope: Scope) -> IntrinsicField | None:
        if (field := super().intrinsic_form(scope)) is None:
            return None
        spatial, noise = self._scales(scope)
        return field._replace(scale=spatial, nugget=noise)


@dataclass
class BYM2(_WithNoise):
    """√(1 − `spatial_share`) × iid + √`spatial_share` × scaled ICAR.

    With `separate`, each field has its own share. Besides the usual hyperpriors, the share takes
    `pc_share(U, α)`: the penalised-complexity prior with P(share < U) = α.
    """

    name = "bym2"

    spatial_share: Hyperprior = "beta(0.5, 0.5)"
    separate: bool = False

    def prepare(self, geography: Geography, device: torch.device) -> None:
        super().prepare(geography, device)
        self._penalised = None
        if statement := parse_pc_share(self.spatial_share):
            # A component that is not centred has a level of variance 1, which counts at each site.
            members = self._levels.indicator
            levels = members.T @ (1 - self._centring.indicator.sum(1))
            fixed = (members.sum(1) == 0) & (self.islands == "zero")
            distance = ShareDistance(self._precision.scipy, members, levels, int(fixed.sum()))
            self._penalised = PenalisedShare(distance, *statement, device)

    def symmetry(self) -> Symmetry:
        return "permutation" if self.separate else "rotation"

    def _scales(self, scope: Scope) -> tuple[Tensor, Tensor]:
        dims = ("factor",) if self.separate else ()
        prior = self.spatial_share if self._penalised is None else self._penalised
        share = scope.sample("spatial_share", prior, dims, within=(0, 1), start=0.6)
        if self._penalised is not None:
            scope.trace.priors[scope.key("spatial_share")] = str(self.spatial_share)
        return share.sqrt(), (1 - share).sqrt()


@dataclass
class BYM(_WithNoise):
    """`spatial_sd` × ICAR + `noise_sd` × iid, with scales of its own for each field."""

    name = "bym"

    scaled: bool = False
    spatial_sd: Hyperprior = "half_normal(1)"
    noise_sd: Hyperprior = "half_normal(1)"

    def symmetry(self) -> Symmetry:
        return "permutation"

    def _scales(self, scope: Scope) -> tuple[Tensor, Tensor]:
        dims = ("factor",)
        spatial = scope.sample("spatial_sd", self.spatial_sd, dims, within=POSITIVE, start=0.2)
        noise = scope.sample("noise_sd", self.noise_sd, dims, within=POSITIVE, start=0.05)
        return spatial, noise


def _largest(labels: np.ndarray, geography: Geography) -> int:
    """The largest component. A tie goes to the first id, whatever the order of the rows."""
    sizes = np.bincount(labels[labels >= 0])
    tied = np.flatnonzero(np.isin(labels, np.flatnonzero(sizes == sizes.max())))
    return int(labels[min(tied, key=geography.ids.__getitem__)])
