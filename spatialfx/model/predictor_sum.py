"""Draws one linear predictor: its regression and terms, in the order that samples best."""

import numpy as np
import torch
from torch import Tensor

from spatialfx.components import Scope
from spatialfx.components.scope import Ledger
from spatialfx.data import Data
from spatialfx.model.anchoring import Anchor, Pull
from spatialfx.model.pairing import Pair, find_pair
from spatialfx.model.regression import Regression
from spatialfx.model.spec import MEAN
from spatialfx.model.term import BoundTerm, PendingNoise


class PredictorSum:
    """For inference, a variable that the data pin down is drawn after all that it must offset.

    The order is: coefficients, terms, the anchored term, intercepts, and the noise of single cells.

    Attributes:
        noise_term: The term whose nugget is noise in single cells.
        staged: The same, if that noise is drawn last.
        pair: Two terms drawn through their sum.
        anchored: The term whose fields are measured from the data.
    """

    def __init__(
        self, regression: Regression, terms: list[BoundTerm], data: Data, device: torch.device
    ) -> None:
        self.regression, self.layout = regression, regression.layout
        self.data, self.device = data, device
        self.terms = [term for term in terms if term.layout is self.layout]
        self.noise_term: BoundTerm | None = None
        self.staged: BoundTerm | None = None
        self.anchored: BoundTerm | None = None
        self.pair: Pair | None = None

    def plan(self, ledger: Ledger, normal: np.ndarray) -> None:
        """Choose the changes of variables, given a run and the outcomes with normal errors."""
        self.pair, layout = find_pair(self.terms, ledger), self.layout
        if layout.name != MEAN:
            return
        self.noise_term = next((term for term in reversed(self.terms) if term.cell_noise), None)
        if layout.components > 1:  # a cell's value says little of any one component
            return
        self.staged, self._normal = self.noise_term, normal
        only_noise = self.staged and f"{self.staged.name}.nugget" not in ledger.values
        left_out = [self.pair and self.pair.shared, only_noise and self.staged]
        able = [term for term in self.terms if term.one_to_one and term not in left_out]
        widest = max(reversed(able), key=lambda term: term.factors, default=None)
        # Under any other dispersion, the working precision overstates what a cell tells.
        precision = layout.precision * (normal | ~layout.dispersed)
        if widest and self._worth_anchoring(widest, precision):
            with np.errstate(divide="ignore"):
                variance = np.where(normal & (precision > 0), 0.0, 1 / precision)
            cells = variance, layout.level_shares(), widest.columns, self.data.site
            self.anchored, self._anchor = widest, Anchor(*cells, self.device)

    def sample(self, scope: Scope, error_sd: Tensor) -> Tensor:
        """Draw and record everything. Returns the predictor, as (component, area, outcome)."""
        pending: list[PendingNoise] = []
        anchored = self.anchored if scope.for_inference else None

        def terms(known: Tensor | None) -> tuple[Tensor | None, Tensor | None]:
            others = (term for term in self.terms if term is not anchored)
            total = _total(*(self._draw(scope, term, pending) for term in others))
            if anchored is None:
                return total, None
            residual = scope.tensor(self.layout.estimate)
            if (explained := _total(known, total)) is not None:
                residual = residual - explained.reshape(residual.shape)
            variance = scope.tensor(self._normal) * error_sd**2
            pull = Pull(self._anchor, residual, sum((each.variance for each in pending), variance))
            total = _total(total, self._draw(scope, anchored, pending, pull))
            sampling = ~self._normal / (self.layout.precision.mean(0) + 0.01)
            return total, torch.sqrt(pull.variance + scope.tensor(sampling))

        effects = self.regression.sample(scope, terms)
        total = self.regression.effect(scope.ledger.values, self.regression.design)
        total = (total if effects is None else total + effects).expand(-1, len(self.data.ids), -1)
        for noise in pending:
            total = total + noise.draw(total, self._precision(scope, error_sd))
        return total

    def _draw(
        self, scope: Scope, term: BoundTerm, pending: list[PendingNoise], pull: Pull | None = None
    ) -> Tensor | None:
        if scope.for_inference and term is self.staged:
            smooth, noise = term.sample_in_stages(scope, pull)
            pending.append(noise)
            return smooth
        if scope.for_inference and self.pair and term in (self.pair.shared, self.pair.specific):
            return self.pair.sample(scope, pull) if term is self.pair.specific else None
        return term.sample(scope, pull)

    def _worth_anchoring(self, term: BoundTerm, precision: np.ndarray) -> bool:
        """Normal errors can always vanish. Counts must be precise enough to repay the cost."""
        precision = precision[:, term.columns]
        if precision[:, self._normal[term.columns]].any():
            return True
        # The guess is half of each outcome's sd.
        signal_to_noise = np.mean(np.median(precision, 0) * (2 * term.guess.sd) ** 2)
        separate = term.loadings.diagonal and not (self.pair and term is self.pair.specific)
        return bool(signal_to_noise > (1 if separate else term.factors) ** 2 / 5)

    def _precision(self, scope: Scope, error_sd: Tensor) -> Tensor:
        rough = self.layout.precision
        if not self._normal.any():
            return scope.tensor(rough)
        exact = scope.tensor(self._normal & (rough > 0)) / error_sd**2
        return scope.tensor(rough * ~self._normal) + exact


def _total(*parts: Tensor | None) -> Tensor | None:
    given = [part for part in parts if part is not None]
    return sum(given[1:], given[0]) if given else None
