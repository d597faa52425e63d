"""Applies the rules to one linear predictor, and draws it by the steps that they give."""

from collections.abc import Callable, Sequence

from torch import Tensor

from spatialfx.components import Scope
from spatialfx.model.reparam.level import coefficients_and_intercepts
from spatialfx.model.reparam.long_chains import long_chains
from spatialfx.model.reparam.noise import noise_last
from spatialfx.model.reparam.noncentring import varying_slopes, widest_field
from spatialfx.model.reparam.pair_eigenbasis import pair_in_eigenbasis
from spatialfx.model.reparam.pairing import sums_of_pairs
from spatialfx.model.reparam.schedule import Run, Schedule, Stage
from spatialfx.model.reparam.short_roots import short_roots
from spatialfx.model.reparam.weak_data import weakly_informed

# A rule looks at the terms that are still unplaced, and adds steps for those that it suits.
Rule = Callable[[Schedule], None]

# In order of precedence, which is not that of drawing.
RULES: tuple[Rule, ...] = (
    long_chains,
    noise_last,
    short_roots,
    sums_of_pairs,
    varying_slopes,
    pair_in_eigenbasis,
    weakly_informed,
    widest_field,
)


class Plan:
    """How the engines sample one predictor. A term that no rule takes is drawn as it is written."""

    def __init__(self, schedule: Schedule, rules: Sequence[Rule] = RULES) -> None:
        for rule in rules:
            rule(schedule)
        for term in list(schedule.unplaced):
            schedule.as_written(term)
        coefficients_and_intercepts(schedule)
        self.schedule, self._steps = schedule, sorted(schedule.steps, key=lambda step: step.stage)

    def drawn_at(self, stage: Stage) -> list[str]:
        """The names of the terms that are drawn at a stage."""
        return [term.name for term in self.schedule.drawn_at(stage)]

    def sample(self, scope: Scope, error_sd: Tensor) -> Tensor:
        """Draw and record everything. Returns the predictor, as (component, row, outcome)."""
        normal, predictor = self.schedule.normal, self.schedule.predictor
        errors = scope.tensor(normal) * error_sd**2 if normal.any() else None
        run = Run(scope, predictor.regression, errors)
        for step in self._steps:
            step.perform(run)
        total = run.predictor()
        assert total is not None
        return total.expand(-1, predictor.rows, -1)
