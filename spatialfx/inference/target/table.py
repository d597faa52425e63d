"""A model of a table, as a target. Nothing else in the samplers knows of cells."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from spatialfx.components import Mixture
from spatialfx.inference.target.interface import FactorTerm, Labels, Target
from spatialfx.model import Model
from spatialfx.model.observation.distribution import COMPONENT_AXIS
from spatialfx.model.spec.grammar import MEAN


def as_target(model: Model | Target) -> Target:
    """What a sampler may know of a model."""
    return model if isinstance(model, Target) else TableTarget(model)


class TableTarget(Target):
    """A `Model` under its reparameterisations, with its observed table."""

    def __init__(self, model: Model) -> None:
        self.model, self.device = model, model.device
        values, variables = model.sampled, model.trace.variables
        self.shapes = {name: tuple(value.shape) for name, value in values.items()}
        self.bulky = frozenset(name for name in values if variables[name].latent)
        self.derived, self.units = model.data.observed.size, len(model.data.geography.ids)
        self.factor_terms = [
            FactorTerm(
                f"{term.name}.",
                f"{term.name}.loading",
                f"{term.name}.field" if f"{term.name}.field" in values else None,
                term.loadings.chooses_number,
            )
            for term in model.terms
            if f"{term.name}.loading" in values
        ]
        self.labels = None if model.mixture is None else _MixtureLabels(model, model.mixture)

    def record(self) -> Mapping[str, Tensor]:
        return self.model.run(for_inference=True)[0].values

    def log_likelihood(self) -> Tensor:
        return self.model.run(for_inference=True)[1].log_prob(self.model.observed)


class _MixtureLabels(Labels):
    """One set of labels for whole rows, or one for each outcome."""

    def __init__(self, model: Model, mixture: Mixture) -> None:
        self.model, self._by_row = model, mixture.membership == "area"
        self.components, self.spare = mixture.components, mixture.chooses_number

    def features(self) -> list[np.ndarray]:
        """The working response about each outcome's level, shrunk where a cell tells little."""
        layout = self.model.layouts[MEAN]
        residual = (layout.estimate - layout.pooled()) / layout.spread
        information = layout.precision * layout.spread**2 * residual.var(0)
        weight = np.where(layout.dispersed, information > 0, information / (1 + information))
        rows = residual * weight
        return [rows] if self._by_row else [column[:, None] for column in rows.T]

    def log_likelihood(self, chosen: Tensor) -> Tensor:
        table = self.model.run(for_inference=True)[1]
        joint = table._joint(table.by_component(self.model.observed))
        # Not a product: a component that a row does not belong to may give it no probability.
        return torch.where(chosen > 0, joint, 0.0).sum(COMPONENT_AXIS).sum()
