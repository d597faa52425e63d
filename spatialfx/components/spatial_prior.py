"""The interface of a spatial prior."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from spatialfx.components.base import Component
from spatialfx.components.scope import Scope
from spatialfx.data import Geography
from spatialfx.errors import InputError

# What leaves a law of columns unchanged. Each includes the one before it.
Symmetry: TypeAlias = Literal["none", "permutation", "rotation"]


class Field(NamedTuple):
    """A field as `smooth` plus independent normal noise of sd `nugget`, which the model draws.

    Where that noise belongs to single cells, it is sampled faster and integrated out for LOO.
    """

    smooth: Tensor | None
    nugget: Tensor


@dataclass
class SpatialPrior(Component, ABC):
    """The law of a term's fields: a matrix of sites by factors.

    Attributes:
        needs: The part of the geography that it cannot do without.
    """

    kind: ClassVar[str] = "spatial prior"
    needs: ClassVar[Literal["adjacency", "coordinates"] | None] = None

    def prepare(self, geography: Geography, device: torch.device) -> None:
        """Compute, once, whatever depends only on the map."""

    @abstractmethod
    def sample(self, scope: Scope) -> Tensor | Field:
        """Draw the hyperparameters and the fields, of shape (`site`, `factor`)."""

    def symmetry(self) -> Symmetry:
        """`rotation` if the columns are iid and centred normal given the hyperparameters;
        `permutation` if they may only be reordered and change sign."""
        return "none"

    def signed_parameters(self) -> tuple[str, ...] | None:
        """The parameters that change sign when a column does; None if that changes the law."""
        return None if self.symmetry() == "none" else ()

    def predict(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Draw the fields at new sites, given one draw of them and of the reported parameters."""
        raise InputError(
            f"The spatial prior {self.name} cannot predict at new sites: it has no `predict` "
            "method. Put the new areas on the map before fitting, or use a prior that has one, "
            "such as exponential."
        )
