"""The interface of a mixture."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from torch import Tensor

from spatialfx.components.base import Component
from spatialfx.components.scope import Scope
from spatialfx.errors import InputError

if TYPE_CHECKING:  # only a config says `auto`: in a model, a mixture always has a number
    Count = int
else:
    Count = int | Literal["auto"]


@dataclass
class Mixture(Component, ABC):
    """The weights of a finite mixture. The model sums the labels out, and orders them afterwards.

    Attributes:
        components: How many there are, or `auto` for the data to choose.
        membership: Whether an area's outcomes all share one label, or each cell has its own.
        max_components: The upper bound of `auto`.
        regression: Whether a `weights` predictor, with covariates and terms, adds to the logits.
        can_choose: Whether `sample` heeds `chooses_number`, and so allows `auto`.
        chooses_number: True under `auto`. `components` is then the bound, and the weights must
            have a prior that empties those that are not needed.
    """

    kind: ClassVar[str] = "mixture"
    regression: ClassVar[bool] = False
    can_choose: ClassVar[bool] = False
    chooses_number = False

    components: Count = 2
    membership: Literal["area", "cell"] = "area"
    max_components: int = field(default=5, kw_only=True)

    @abstractmethod
    def sample(self, scope: Scope) -> Tensor:
        """Draw the log weights, up to a constant: (`component`,) or (`component`, `area`)."""

    def _bound(self) -> Self:
        """The mixture as a model uses it, with a number of components."""
        if isinstance(self.components, int):
            if self.components < 1:
                raise InputError("model.mixture.components must be at least 1, or auto.")
            return self
        if not self.can_choose:
            raise InputError(
                f"The mixture {self.name} cannot choose its number of components. Give "
                "model.mixture.components a number, or use another mixture."
            )
        if self.max_components < 2:
            raise InputError("model.mixture.max_components must be at least 2.")
        bound = copy.copy(self)
        bound.components, bound.chooses_number = self.max_components, True
        return bound
