"""A component's window on the model: where it draws, names and labels its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyro
import torch
from torch import Tensor

from spatialfx.components import hyperpriors
from spatialfx.components.hyperpriors import REAL, Hyperprior
from spatialfx.data.named_columns import NamedColumns
from spatialfx.errors import InputError, listing


@dataclass(frozen=True)
class Variable:
    """How a recorded quantity is labelled and shown.

    Attributes:
        summarise: Whether it is a hyperparameter: in `summary.csv`, and in the verdict.
        latent: Whether it has a value for each row, or for each site of some axis.
    """

    dims: tuple[str, ...]
    summarise: bool
    latent: bool = False


class Roughness(NamedTuple):
    """How a draw over the sites makes a prior's fields. Each is a scalar, or one for each field.

    Attributes:
        sd: About the sd of the draw at one site, given its neighbours.
        gain: By how much a difference between two sites of the draw enters the field.
        nugget: The sd of the noise that the prior adds to that.
        spectrum: Gives patterns along which the draw is nearly independent, as (site, pattern);
            its sd along each, as (pattern, field or 1); and None, or in place of `gain` the
            matrix that mixes the fields along each. The patterns depend on no parameter, and with
            the constant they are a nearly orthonormal basis. It is called only where it helps.
    """

    sd: Tensor | float
    gain: Tensor | float = 1.0
    nugget: Tensor | float = 0.0
    spectrum: Callable[[], tuple[Tensor, Tensor, Tensor | None]] | None = None


@dataclass
class Trace:
    """All that one run of a model has recorded.

    Attributes:
        sites, plain: The names of its latent sites, and of those drawn without a scope.
    """

    given: Mapping[str, Any] = field(default_factory=dict)
    values: dict[str, Tensor] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    labels: dict[str, Sequence[Any]] = field(default_factory=dict)
    priors: dict[str, str] = field(default_factory=dict)
    sites: set[str] = field(default_factory=set)
    plain: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Scope:
    """Draws parameters as Pyro sites named `<prefix>.<name>`, and labels them for the results.

    The dimensions a scope knows are `outcome`, `other_outcome`, `factor`, `site`, `area` and
    `component`, where they apply. Any other name makes a numbered dimension.

    Attributes:
        unit: Each outcome's spread on the link scale: 1 unless the likelihood standardises.
        for_inference: True when the model is being fitted. A component may then change variables,
            if what it returns and reports keeps its law.
        loading: For a spatial prior, the loadings of its term, to guide such a change.
        columns: The user's other columns by name, each with a value for every row.
        information: For a spatial prior, if the data are weak: about their precision on each
            field's value at an average site. It too may guide a change of variables.
    """

    prefix: str
    trace: Trace
    device: torch.device
    dimensions: Mapping[str, tuple[str, Sequence[Any]]]
    unit: Tensor
    for_inference: bool = False
    suffix: str = ""
    loading: Tensor | None = None
    columns: NamedColumns = field(default_factory=NamedColumns)
    information: Tensor | None = None

    @property
    def ledger(self) -> Trace:
        """`trace`, by the name under which older plugins may have found it."""
        return self.trace

    def tensor(self, values: Any) -> Tensor:
        """Numbers as a float64 tensor on the model's device."""
        if not isinstance(values, Tensor):
            values = np.array(values, dtype=np.float64)
        return torch.as_tensor(values, dtype=torch.float64, device=self.device)

    def size(self, dim: str) -> int:
        """The length of a dimension, such as `outcome` or `factor`."""
        return len(self.dimensions[dim][1])

    def sample(
        self,
        name: str,
        prior: Hyperprior | Any,
        dims: Sequence[str] = (),
        *,
        shape: Sequence[int] | None = None,
        within: tuple[float, float] = REAL,
        start: Any = None,
        in_units: bool = False,
        report: bool = True,
        roughness: Roughness | None = None,
    ) -> Tensor:
        """Draw a parameter, or take its fixed value.

        Args:
            prior: A hyperprior from the config, or a Pyro distribution. A scalar law is
                repeated over `dims`.
            dims: The names of the value's axes. A value over `site` is a latent field, and
                is never reported itself.
            shape: Needed only if a scalar law is repeated over dimensions the scope lacks. With
                no `dims`, its axes are numbered.
            within: The values that make sense; a prior that reaches outside is refused.
            start: Where chains start, if the prior allows that value.
            in_units: Report the value times `unit`, as befits a standard deviation.
            report: Whether the draws are kept and summarised.
            roughness: For a spatial prior's draw. It speeds up fits of precise data.
        """
        key = self.key(name)
        if shape is None and not dims and hasattr(prior, "shape"):
            shape = prior.shape()
        elif shape is None and set(dims) <= self.dimensions.keys():
            shape = [self.size(dim) for dim in dims]
        elif shape is None:
            if isinstance(prior, str | int | float | list | tuple):
                raise InputError(
                    f"{key} has the dimensions {listing(dims)}, and its scope knows "
                    f"{listing(self.dimensions)}. Use those, or pass `shape`."
                )
            shape = prior.shape()
        shape = (shape,) if isinstance(shape, int) else shape
        unit = self.unit if in_units else 1.0
        if in_units and len(dims) > 1 and dims[0] == "outcome":
            unit = self.unit.reshape(-1, *[1] * (len(dims) - 1))
        if isinstance(prior, str | int | float | list | tuple):
            self.trace.priors[key] = prior if isinstance(prior, str) else f"fixed at {prior}"
        if key in self.trace.given:
            value = self._fixed(key, self.trace.given[key], shape, within) / unit
        elif isinstance(prior, int | float | list | tuple):
            value = self._fixed(key, prior, shape, within)
        else:
            law = self.law(name, prior, within) if isinstance(prior, str) else prior
            if law.shape() != tuple(shape):
                law = law.expand(shape[: len(shape) - law.event_dim])
            latent = "site" in dims or "area" in dims
            hints: Any = {"start": start, "latent": latent, "device": self.device}
            value = pyro.sample(key + self.suffix, law.to_event(), infer=hints).double()
            self.trace.sites.add(key + self.suffix)
        if report and "site" not in dims:
            self.record(name, value * unit, dims)
        return value

    def law(self, name: str, prior: str, within: tuple[float, float] = REAL) -> Any:
        """The Pyro distribution that a hyperprior such as `normal(0, 1)` names."""
        key = self.key(name)
        law = hyperpriors.parse(prior, key)
        if law.support[0] < within[0] or law.support[1] > within[1]:
            raise InputError(
                f"The prior of {key}, {prior}, reaches outside ({within[0]:.6g}, {within[1]:.6g}), "
                "where this parameter lives. Choose a law on that range."
            )
        self.trace.priors[key] = prior
        return law.distribution(self.device)

    def record(
        self, name: str, value: Tensor, dims: Sequence[str] = (), *, summarise: bool = True
    ) -> Tensor:
        """Keep a derived quantity with the draws. Returns it, or the value a simulation gave it."""
        key = self.key(name)
        if key in self.trace.given:
            value = self._fixed(key, self.trace.given[key], value.shape, REAL)
        labelled = []
        dims = dims or [f"{name}_{axis + 1}" for axis in range(value.ndim)]
        if len(dims) != value.ndim:
            raise InputError(
                f"{key} has the shape {tuple(value.shape)}, and the dimensions {listing(dims)}. "
                "Name one for each axis, or none."
            )
        for dim, length in zip(dims, value.shape, strict=True):
            label, entries = self.dimensions.get(dim) or (self.key(dim), range(1, length + 1))
            if len(entries) != length:
                raise InputError(
                    f"{key} has {length} entries along {dim}, of which there are {len(entries)}."
                )
            self.trace.labels[label] = entries
            labelled.append(label)
        per_area = "site" in dims or "area" in dims
        self.trace.values[key] = value
        self.trace.variables[key] = Variable(tuple(labelled), summarise and not per_area, per_area)
        return value

    def factor(self, name: str, log_factor: Tensor) -> None:
        """Add to the log density: the Jacobian of a change of variables, say."""
        pyro.factor(self.key(name) + self.suffix, log_factor)

    def key(self, name: str) -> str:
        """A parameter's full name."""
        return f"{self.prefix}.{name}" if self.prefix else name

    def child(self, prefix: str, **dimensions: tuple[str, Sequence[Any]]) -> Scope:
        """The scope of a part, with more dimensions: each a name in the results, and labels."""
        # What the data say of these fields says nothing of others.
        information = None if {"site", "factor"} & dimensions.keys() else self.information
        dimensions = {**self.dimensions, **dimensions}
        return replace(self, prefix=prefix, dimensions=dimensions, information=information)

    def _fixed(
        self, key: str, numbers: Any, shape: Sequence[int], within: tuple[float, float]
    ) -> Tensor:
        value = np.asarray(numbers, dtype=float)
        if not ((value >= within[0]) & (value <= within[1])).all():
            raise InputError(f"{key} is set to {numbers}, outside ({within[0]:g}, {within[1]:g}).")
        try:
            whole = value.size == np.prod(shape)
            return self.tensor(value.reshape(shape) if whole else np.broadcast_to(value, shape))
        except ValueError:
            raise InputError(
                f"{key} is set to {value.size} numbers, but has shape {tuple(shape)}. "
                "Give one number, or one for each entry."
            ) from None
