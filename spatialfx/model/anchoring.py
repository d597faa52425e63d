"""Samples a field by its distance from the data, where those have normal errors.

As an error's sd nears zero, the field is squeezed onto the data: a funnel with a dimension for
every area. Measured from its approximate conditional mean, in conditional sds, it keeps its width.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from pyro.distributions import TorchDistribution, constraints
from scipy import sparse
from torch import Tensor

from spatialfx.components import Roughness, Scope
from spatialfx.model.layout import Layout


class Anchor:
    """The cells that hold one term's fields, in the order of the sites.

    Args:
        columns: The outcomes that the term feeds.
        held: For each outcome, whether its cells hold the fields.
        site: Each row's site, with one row to a site.
    """

    def __init__(
        self, layout: Layout, columns: list[int], held: np.ndarray, site: np.ndarray, device: Any
    ) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.tensor(array, device=device)

        rows = site.argsort()
        seen = 1.0 * ((layout.precision > 0) & held)[rows][:, columns]
        # Sites that lack the same cells share one small factorisation.
        patterns, pattern, counts = np.unique(seen, axis=0, return_inverse=True, return_counts=True)
        weights = seen.any(1) / seen.any(1).sum()
        self.columns, self.rows = columns, None if (np.diff(site) == 1).all() else tensor(rows)
        self.patterns, self.pattern = tensor(patterns), tensor(pattern.ravel())
        self.weights, self.counts = tensor(weights[:, None]), tensor(1.0 * counts)
        self.pattern_weights = tensor(np.bincount(pattern.ravel(), weights))
        self.shares = tensor(seen / np.maximum(seen.sum(0), 1))

    def contrasts(self, table: Tensor) -> Tensor:
        """The term's part of a table, less each outcome's level, which the intercept takes."""
        table = table if table.shape[1] == len(self.columns) else table[:, self.columns]
        table = table if self.rows is None else table.index_select(0, self.rows)
        return table - (self.shares * table).sum(0)

    def apply(self, matrices: Tensor, vectors: Tensor) -> Tensor:
        """Each site's vector times the matrix of its pattern."""
        if len(matrices) == 1:
            return vectors @ matrices[0]
        return (vectors[..., None] * matrices.index_select(0, self.pattern)).sum(-2)


@dataclass
class Pull:
    """What the data ask of a term in one run of the model.

    Attributes:
        residual: The data less all else in the predictor.
        variance: Of each outcome's errors. Drawing the fields adds that of their nugget.
    """

    anchor: Anchor
    residual: Tensor
    variance: Tensor

    def scope(self, scope: Scope, loading: Tensor) -> Scope:
        """The scope in which to draw fields that have these loadings."""
        matrix = torch.diag(loading) if loading.ndim == 1 else loading
        return _AnchoredScope(**(vars(scope) | {"pull": self, "matrix": matrix}))

    def law(self, prior: Any, roughness: Roughness, loading: Tensor) -> "_Anchored":
        """As if the prior were independent from site to site, with the sd that it has locally."""
        anchor = self.anchor
        variance = self.variance[anchor.columns] + ((roughness.nugget * loading) ** 2).sum(1)
        self.variance = self.variance.index_copy(
            0, torch.tensor(anchor.columns, device=variance.device), variance
        )
        eye = torch.eye(loading.shape[1], dtype=loading.dtype, device=loading.device)
        sd = roughness.sd * loading.new_ones(len(eye))
        loading = loading * roughness.gain * sd
        weighted = (anchor.patterns / variance)[..., None] * loading
        lower = torch.linalg.cholesky(eye + weighted.mT @ loading)
        root = torch.linalg.solve_triangular(lower, eye.expand(lower.shape), upper=False)
        shift = anchor.apply(weighted @ root.mT @ root * sd, anchor.contrasts(self.residual))
        return _Anchored(prior, anchor, shift, root * sd / sd[:, None])


@dataclass(frozen=True)
class _AnchoredScope(Scope):
    pull: Any = None
    matrix: Any = None

    def sample(self, name: str, prior: Any, dims: Sequence[str] = (), **options: Any) -> Tensor:
        shape = self.size("site"), self.size("factor")
        if options.get("roughness") is None or prior.shape() not in ((), shape):
            return super().sample(name, prior, dims, **options)
        whole = prior if prior.event_dim else prior.expand(shape).to_event()
        law = self.pull.law(whole, options["roughness"], self.matrix)
        return law.field(super().sample(name, law, dims, **options))


class _Anchored(TorchDistribution):
    """The law of z when `field(z)` has the law `prior`.

    The level of z passes unchanged: the intercept offsets it, so the data do not hold it.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = constraints.independent(constraints.real, 2)

    def __init__(self, prior: Any, anchor: Anchor, shift: Tensor, squeeze: Tensor) -> None:
        self.prior, self.anchor, self.shift, self.squeeze = prior, anchor, shift, squeeze
        # Each squeeze is triangular. Sparing the level adds the determinant of their mean inverse.
        diagonals = squeeze.diagonal(dim1=-2, dim2=-1)
        level = (anchor.pattern_weights[:, None] / diagonals).sum(0)
        self.log_jacobian = level.log().sum() + anchor.counts @ diagonals.log().sum(1)
        if hasattr(prior, "sparse_precisions"):
            self.sparse_precisions = self._sparse_precisions
        super().__init__(event_shape=prior.event_shape, validate_args=False)

    def field(self, value: Tensor) -> Tensor:
        level = (self.anchor.weights * value).sum(-2, keepdim=True)
        return level + self.shift + self.anchor.apply(self.squeeze, value - level)

    def log_prob(self, value: Tensor) -> Tensor:
        return self.prior.log_prob(self.field(value)) + self.log_jacobian

    def sample(self, sample_shape: Any = ()) -> Tensor:
        anchor, inverse = self.anchor, torch.linalg.inv(self.squeeze)
        widened = anchor.apply(inverse, self.prior.sample(sample_shape) - self.shift)
        mean_inverse = (anchor.pattern_weights[:, None, None] * inverse).sum(0)
        level = (anchor.weights * widened).sum(-2, keepdim=True) @ torch.linalg.inv(mean_inverse)
        return level + widened - anchor.apply(inverse, level.expand_as(widened))

    def _sparse_precisions(self) -> list[sparse.csr_array]:
        squeeze = self.squeeze[self.anchor.pattern].numpy(force=True)
        precisions, result = self.prior.sparse_precisions(), []
        for a, own in enumerate(precisions):
            scale = sparse.diags_array(np.linalg.norm(squeeze[:, a], axis=1))
            result.append(sparse.csr_array(scale @ own @ scale))
        return result
