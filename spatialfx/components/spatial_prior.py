"""The interface of a spatial prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from spatialfx.components.banded_field import BandedField
from spatialfx.components.base import Component
from spatialfx.components.intrinsic_field import IntrinsicField
from spatialfx.components.scope import Scope
from spatialfx.data import Geography
from spatialfx.errors import InputError

# What leaves a distribution of columns unchanged. Each includes the one before it.
Symmetry: TypeAlias = Literal["none", "sign", "permutation", "rotation"]


class Field(NamedTuple):
    """A field as `smooth` plus independent normal noise of sd `nugget`, which the model draws.

    Where that noise belongs to single cells, it is sampled faster and integrated out for LOO.
    `nugget` is a scalar, one for each field, or (`site`, `factor`).
    """

    smooth: Tensor | None
    nugget: Tensor


@dataclass
class SpatialPrior(Component, ABC):
    """The distribution of a term's fields: a matrix of sites by factors.

    The sites are those of the term's axis: areas, periods, a group's levels or a curve's knots.

    Attributes:
        needs: The part of the geography that it cannot do without.
    """

    kind: ClassVar[str] = "spatial prior"
    needs: ClassVar[Literal["adjacency", "coordinates", "positions"] | None] = None

    def suited_to(self, geography: Geography) -> tuple["SpatialPrior", str]:
        """The prior to fit on this map, and the reason to give the user, if any.

        It may settle options from the map. A saved run keeps the choice.
        """
        return self, ""

    def prepare(self, geography: Geography, device: torch.device) -> None:
        """Compute, once, whatever depends only on the sites."""

    @abstractmethod
    def sample(self, scope: Scope) -> Tensor | Field:
        """Draw the hyperparameters and the fields, of shape (`site`, `factor`)."""

    def symmetry(self) -> Symmetry:
        """`rotation` if the columns are iid and centred normal given the hyperparameters;
        `permutation` if they may only be reordered and change sign; `sign` if only the last."""
        return "none"

    def signed_parameters(self) -> tuple[str, ...] | None:
        """The parameters that change sign when a column does; None if it has no such symmetry."""
        return None if self.symmetry() == "none" else ()

    def covariance_root(self, scope: Scope) -> Tensor:
        """Draw the hyperparameters alone, and return B: each field is B times standard normals.

        B is (`site`, m), or (`factor`, `site`, m) if the fields differ; a scalar stands for that
        multiple of the identity. It is optional. With it the prior can run along the shorter axis
        of a product, and is sampled faster on any axis but the map, best of all if the columns of
        B are nearly orthogonal.
        """
        raise NotImplementedError

    def banded(self, scope: Scope) -> BandedField | None:
        """Draw the hyperparameters alone, and return the fields' distribution along a chain.

        It is optional, and returns None, having drawn nothing, if the options rule it out. With it
        a long series, alone or in a product, costs time and memory in proportion to its length.
        """
        raise NotImplementedError

    def intrinsic_form(self, scope: Scope) -> IntrinsicField | None:
        """Draw the hyperparameters alone, and return the fields' distribution in that form.

        It is optional, and returns None, having drawn nothing, if the options rule it out. With it
        the fields are integrated out where the errors are normal.
        """
        raise NotImplementedError

    def sample_split(self, scope: Scope) -> Field:
        """As `sample`, but split into a smooth part and as large a nugget as may be.

        It is optional, and is called only if `can_split`. It lets a mixture by cell fit very
        precise counts.
        """
        raise NotImplementedError

    def can_split(self) -> bool:
        """Whether `sample_split` holds for the options that were chosen."""
        return True

    def site_precisions(
        self, parameters: Mapping[str, Tensor], fields: Tensor
    ) -> tuple[Tensor, Tensor]:
        """For normal fields that depend on each other: Q f, and each site's block of Q.

        Q is the precision of all the fields together. `fields` and Q f are (draw, `site`,
        `factor`), the blocks have a second `factor`, and each reported parameter has a leading
        `draw`. It is optional, and lets LOO integrate such fields out.
        """
        raise NotImplementedError

    def continuation(
        self, parameters: Mapping[str, np.ndarray], sites: Geography
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distribution of later sites, given one draw of the reported parameters: A and C, such
        that they are A times the fitted field plus C times standard normals.

        A is (new site, `site`) and C (new site, m); either may have a leading `factor` axis. It is
        optional, and lets a product with this prior on time be forecast.
        """
        raise NotImplementedError

    def continued(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        innovations: Callable[[int], np.ndarray],
    ) -> np.ndarray:
        """Carry fields (`site`, series, `factor`) on to later sites, as `continuation` describes.

        `innovations(m)` draws what stands for the standard normals, as (`factor`, m, series). A
        prior that follows a recursion can override this, to spare the dense A and C.
        """
        weights, root = self.continuation(parameters, sites)
        new = weights @ np.moveaxis(field, -1, 0) + root @ innovations(root.shape[-1])
        return new.transpose(1, 2, 0)

    def predict(
        self,
        parameters: Mapping[str, np.ndarray],
        field: np.ndarray,
        sites: Geography,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Draw the fields at new sites, given one draw of them and of the reported parameters."""
        if offers(self, "continuation"):

            def white(count: int) -> np.ndarray:
                return generator.normal(size=(field.shape[1], count, 1))

            return self.continued(parameters, field[:, None], sites, white)[:, 0]
        raise InputError(
            f"The spatial prior {self.name} cannot predict at new sites: it has no `predict` "
            "method. Put the new areas on the map before fitting, or use a prior that has one, "
            "such as exponential."
        )


def offers(prior: SpatialPrior, method: str) -> bool:
    """Whether a prior has an optional method that describes what it samples.

    A subclass that draws otherwise than its parent does not inherit the parent's description.
    """
    redefining = {"sample", "covariance_root"} if method == "banded" else {"sample"}
    for cls in type(prior).__mro__:
        if cls is SpatialPrior or method in vars(cls) or redefining & vars(cls).keys():
            return cls is not SpatialPrior and method in vars(cls)
    return False
