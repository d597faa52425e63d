"""Draws one linear predictor: its regression and terms, in the order that samples best."""

from collections.abc import Callable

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
from spatialfx.model.term import BoundTerm


class PredictorSum:
    """For inference, a variable that the data pin down is drawn after all that it must offset.

    The order is: coefficients, terms, the anchored term, intercepts, and the noise of single cells.

    Attributes:
        noise_term: The term whose nugget is noise in single cells.
        staged: The same, if that noise is drawn last.
        pair: Two terms drawn through their sum.
        anchored: The term whose fields are measured from data with normal errors.
    """

    def __init__(self, regression: Regression, terms: list[BoundTerm], data: Data) -> None:
        self.regression, self.layout, self.data = regression, regression.layout, data
        self.terms = [term for term in terms if term.layout is self.layout]
        self.noise_term: BoundTerm | None = None
        self.staged: BoundTerm | None = None
        self.anchored: BoundTerm | None = None
        self.pair: Pair | None = None
        self._normal = np.zeros(len(self.layout.outcomes), bool)

    def plan(self, ledger: Ledger, normal: np.ndarray, mixture: bool) -> None:
        """Choose the changes of variables, given a run and the outcomes with normal errors."""
        self.pair = find_pair(self.terms, ledger)
        noisy = [term for term in self.terms if term.cell_noise and self.layout.name == MEAN]
        self.noise_term = noisy[-1] if noisy else None
        if mixture:  # where a cell's value says little of any one component
            return
        self.staged, self._normal = self.noise_term, normal
        only_noise = self.staged and f"{self.staged.name}.nugget" not in ledger.values
        left_out = [self.pair and self.pair.shared, only_noise and self.staged]
        able = [term for term in self.terms if term.one_to_one and term not in left_out]
        able = [term for term in able if normal[term.columns].any()]
        widest = max(reversed(able), key=lambda term: term.factors, default=None)
        self._held = normal.copy()
        if self.staged and self.staged is not widest:  # that noise takes up the slack instead
            self._held[self.staged.columns] = False
        if widest and self.layout.precision[:, widest.columns][:, self._held[widest.columns]].any():
            device = next(iter(ledger.values.values())).device
            self._anchor = Anchor(self.layout, widest.columns, self._held, self.data.site, device)
            self.anchored = widest

    def sample(self, scope: Scope, error_sd: Tensor) -> Tensor:
        """Draw and record everything. Returns the predictor, as (component, area, outcome)."""
        finishers: list[Callable[[Tensor, Tensor], Tensor]] = []
        anchored = self.anchored if scope.for_inference else None

        def add(total: Tensor | None, term: BoundTerm, pull: Pull | None = None) -> Tensor | None:
            effect: Tensor | None
            if scope.for_inference and term is self.staged:
                effect, finish = term.sample_in_stages(scope, pull)
                finishers.append(finish)
            elif scope.for_inference and self.pair and term is self.pair.shared:
                effect = None
            elif scope.for_inference and self.pair and term is self.pair.specific:
                effect = self.pair.sample(scope, pull)
            else:
                effect = term.sample(scope, pull)
            return total if effect is None else effect if total is None else total + effect

        def terms(known: Tensor | None) -> tuple[Tensor | None, Tensor | None]:
            total = None
            for term in self.terms:
                total = total if term is anchored else add(total, term)
            if anchored is None:
                return total, None
            residual = scope.tensor(self.layout.estimate)
            for part in (known, total):
                residual = residual if part is None else residual - part.reshape(residual.shape)
            pull = Pull(self._anchor, residual, error_sd**2)
            total = add(total, anchored, pull)
            held = torch.tensor(self._held, device=scope.device)
            return total, torch.where(held, pull.variance.sqrt(), scope.unit)

        effects = self.regression.sample(scope, terms)
        total = self.regression.effect(scope.ledger.values, self.regression.design)
        total = (total if effects is None else total + effects).expand(-1, len(self.data.ids), -1)
        for finish in finishers:
            total = total + finish(total, self._precision(scope, error_sd))
        return total

    def _precision(self, scope: Scope, error_sd: Tensor) -> Tensor:
        rough = self.layout.precision
        if not self._normal.any():
            return scope.tensor(rough)
        exact = scope.tensor(self._normal & (rough > 0)) / error_sd**2
        return scope.tensor(rough * ~self._normal) + exact
