"""A loading structure."""

from dataclasses import dataclass

from torch import Tensor

from spatialfx.components import POSITIVE, Guess, Hyperprior, Loadings, Scope, Symmetry


@dataclass
class Horseshoe(Loadings):
    """Sparse loadings: `overall` × a half-Cauchy × a standard normal."""

    name = "horseshoe"

    overall: Hyperprior = "half_normal(0.5)"

    def symmetry(self) -> Symmetry:
        # Factors may change sign and order, but a rotation would undo the sparsity.
        return "permutation"

    def sample(self, scope: Scope, guess: Guess) -> Tensor:
        dims, size = ("outcome", "factor"), guess.sd.mean()
        overall = scope.sample("overall", self.overall, within=POSITIVE, start=size)
        local = scope.sample("local", "half_cauchy(1)", dims, start=1.0, report=False)
        # Sampling a standard normal, not the loading itself, avoids a funnel near zero.
        start = guess.loadings / size
        standard = scope.sample("standard", "normal(0, 1)", dims, start=start, report=False)
        return overall * local * standard
