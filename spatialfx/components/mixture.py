"""The interface of a mixture."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

from torch import Tensor

from spatialfx.components.base import Component
from spatialfx.components.scope import Scope


@dataclass
class Mixture(Component, ABC):
    """The weights of a finite mixture. The model sums the labels out, and orders them afterwards.

    Attributes:
        components: How many there are.
        membership: Whether an area's outcomes all share one label, or each cell has its own.
        regression: Whether a `weights` predictor, with covariates and terms, adds to the logits.
    """

    kind: ClassVar[str] = "mixture"
    regression: ClassVar[bool] = False

    components: int = 2
    membership: Literal["area", "cell"] = "area"

    @abstractmethod
    def sample(self, scope: Scope) -> Tensor:
        """Draw the log weights, up to a constant: (`component`,) or (`component`, `area`)."""
