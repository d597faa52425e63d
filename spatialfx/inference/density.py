"""A model's log density as a function of one flat vector of unconstrained variables."""

import math
import threading
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pyro
import torch
from pyro.distributions.util import scale_and_mask
from pyro.poutine import block
from pyro.poutine.messenger import Messenger
from torch import Tensor
from torch.distributions import biject_to, constraints
from torch.nn.functional import logsigmoid

from spatialfx.errors import InputError
from spatialfx.inference.engine import Arrays
from spatialfx.inference.precisions import Precisions
from spatialfx.model import Model
from spatialfx.model.start import starting_value

Role = Literal["hyper", "field", "latent", "decoupled"]
ROLES: tuple[Role, ...] = ("hyper", "field", "latent", "decoupled")

_KNEE = 0.2  # as a share of a positive parameter's starting value
_POSITIVE = constraints.positive, constraints.nonnegative
_DENSE = 300  # variables up to which the dense block takes in fields on short axes
_NUDGE = 1e-5  # the largest move of any variable in a finite difference of the gradient

# Pyro's handler stack is global, so only one thread at a time may run a model.
_PYRO = threading.RLock()


@dataclass(frozen=True)
class Site:
    """A sample site's part of the flat vector, stored column by column.

    A `field` declares a sparse precision. Other per-area sites are `latent`, or `decoupled` if
    they are nearly independent of everything else. A positive site with a `knee` is the softplus
    of its free variable, times that. A `real` one has no constraint.
    """

    name: str
    role: Role
    start: Tensor
    knee: Tensor | None
    real: bool

    @property
    def size(self) -> int:
        return self.start.numel()

    def unpack(self, piece: Tensor) -> Tensor:
        shape = self.start.shape
        return piece.view(shape[::-1]).T if len(shape) == 2 else piece.view(shape)


class Point(NamedTuple):
    """A position, with the log density and its gradient there."""

    x: np.ndarray
    value: float
    gradient: np.ndarray

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.value + self.gradient.sum()))


class Density:
    """The log joint density, with Jacobians, in Pyro's own arithmetic.

    The vector holds the sites by role, in the order of `ROLES`.

    Attributes:
        spans: Each role's part of the vector.
        places: Each site, with its part.
        field_shape: The columns of all `field` sites together, and the rows of each.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        survey = _Survey(len(model.data.geography.ids))
        with _PYRO, block(), survey, pyro.validation_enabled(False):
            model.run(for_inference=True)
        self.sites = sorted(_on_one_map(survey.sites), key=lambda site: ROLES.index(site.role))
        if not self.sites:
            raise InputError("Every parameter of the model is fixed, so there is nothing to fit.")
        pieces = [s.start.T if s.start.ndim == 2 else s.start for s in self.sites]
        self.start = torch.cat([piece.flatten() for piece in pieces]).cpu().numpy()
        ends = np.cumsum([sum(s.size for s in self.sites if s.role == role) for role in ROLES])
        self.spans = dict(zip(ROLES, map(slice, [0, *ends.tolist()], ends.tolist()), strict=False))
        edges = np.cumsum([0, *(site.size for site in self.sites)]).tolist()
        self.places = list(zip(self.sites, map(slice, edges, edges[1:]), strict=True))
        fields = [site.start.shape for site in self.sites if site.role == "field"]
        self.field_shape = sum(shape[1] for shape in fields), fields[0][0] if fields else 0
        self.shapes = {name: tuple(value.shape) for name, value in model.ledger.values.items()}

    def log_density(self, x: Tensor) -> Tensor:
        """Differentiable by torch."""
        with self._at(x) as run:
            _, law = self.model.run(for_inference=True)
            return sum(run.terms, law.log_prob(self.model.observed))

    def with_gradient(self, x: Tensor) -> list[Tensor]:
        """The log density and its gradient."""
        with torch.enable_grad():
            x = x.detach().requires_grad_()
            value = self.log_density(x)
            return [value.detach(), *torch.autograd.grad(value, x)]

    def recorded(self, x: Tensor) -> list[Tensor]:
        """The values that the model records, in the order of `shapes`."""
        with self._at(x, scored=False):
            values = self.model.run(for_inference=True)[0].values
        return [values[name] for name in self.shapes]

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient; NaN where a matrix cannot be factorised."""
        try:
            value, gradient = self.with_gradient(self.tensor(x))
        except torch.linalg.LinAlgError:
            return math.nan, np.full(len(x), math.nan)
        return value.item(), gradient.cpu().numpy()

    def at(self, x: np.ndarray) -> Point:
        """The log density and its gradient, kept with `x`."""
        return Point(x, *self(x))

    def reflected(self, signs: np.ndarray) -> "Density":
        """The density of x, where `signs` × x has this one."""
        return self if (signs == 1).all() else _Reflected(self, signs)

    def curvature_times(self, point: Point, direction: np.ndarray) -> np.ndarray:
        """The negative Hessian times a vector, by a finite difference."""
        nudge = _NUDGE / (np.abs(direction).max() or 1.0)
        return (point.gradient - self(point.x + nudge * direction)[1]) / nudge

    def values(self, positions: np.ndarray) -> Arrays:
        """The recorded values at each of some positions, by name."""
        runs = [self.recorded(self.tensor(x)) for x in positions]
        arrays = (torch.stack(each).cpu().numpy() for each in zip(*runs, strict=True))
        return dict(zip(self.shapes, arrays, strict=True))

    def precisions(self, x: np.ndarray) -> Precisions:
        """The prior precision of each column of the `field` sites."""
        return self._fixed_precisions or self._declared_precisions(x)

    def tensor(self, x: np.ndarray) -> Tensor:
        """The vector on the model's device."""
        return torch.tensor(x, dtype=torch.float64, device=self.model.device)

    @cached_property
    def _fixed_precisions(self) -> Precisions | None:
        """The precisions, if they depend on no parameter: running the model is slow."""
        elsewhere = self.start + 0.1 * np.random.default_rng(0).normal(size=len(self.start))
        here, there = map(self._declared_precisions, (self.start, elsewhere))
        return here if np.array_equal(here.entries, there.entries) else None

    def _declared_precisions(self, x: np.ndarray) -> Precisions:
        with self._at(self.tensor(x), scored=False) as run:
            self.model.run(for_inference=True)
        fields = (run.laws[site.name] for site in self.sites if site.role == "field")
        return Precisions.of([each for law in fields for each in law.sparse_precisions()])

    def _at(self, x: Tensor, scored: bool = True) -> "_Substitute":
        pieces = x.split([site.size for site in self.sites])
        free = {s.name: (s, s.unpack(piece)) for s, piece in zip(self.sites, pieces, strict=True)}
        return _Substitute(free, scored)


class _Reflected(Density):
    def __init__(self, plain: Density, signs: np.ndarray) -> None:
        vars(self).update(vars(plain))
        self._plain, self._signs = plain, signs

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self._plain(self._signs * x)
        return value, self._signs * gradient

    def precisions(self, x: np.ndarray) -> Precisions:
        return self._plain.precisions(self._signs * x)


class _Survey(Messenger):
    """Lists the latent sites, each at its starting value."""

    def __init__(self, areas: int) -> None:
        self.areas = areas
        self.sites: list[Site] = []

    def _pyro_sample(self, msg: Any) -> None:
        if msg["value"] is not None:
            return
        law, value = msg["fn"], starting_value(msg)
        msg["value"], knee, role = value, None, "hyper"
        if _support(law) in _POSITIVE and msg["infer"].get("start") is not None:
            knee = _KNEE * value
            free = value / knee + torch.log(-torch.expm1(-value / knee))
        else:
            free = biject_to(law.support).inv(value)
        if free.ndim == 2 and _gives_precisions(law, *free.shape):
            role = "field"
        elif msg["infer"].get("latent", free.ndim > 0 and len(free) == self.areas):
            role = "decoupled" if getattr(law, "decoupled", False) else "latent"
        real = _support(law) is constraints.real
        self.sites.append(Site(msg["name"], role, free, knee, real))  # type: ignore[arg-type]


def _gives_precisions(law: Any, sites: int, fields: int) -> bool:
    """Whether a law has usable `sparse_precisions`. They are a hint, so bad ones are ignored."""
    try:
        matrices = law.sparse_precisions() if hasattr(law, "sparse_precisions") else ()
    except ValueError:  # a change of variables has met the wrong shape
        return False
    return len(matrices) == fields and all(
        each.shape == (sites, sites) and np.isfinite(each.sum()) and each.diagonal().mean() > 0
        for each in {id(each): each for each in matrices}.values()
    )


def _on_one_map(sites: list[Site]) -> list[Site]:
    """The metric factorises over one set of sites: the one whose fields have the most variables.

    Fields on other axes join the hyperparameters' dense block while there is room in it.
    """
    variables: Counter[int] = Counter()
    for site in sites:
        variables[len(site.start) if site.role == "field" else 0] += site.size
    main = max(variables.keys() - {0}, key=lambda rows: (variables[rows], rows), default=0)
    room, placed = _DENSE - sum(site.size for site in sites if site.role == "hyper"), []
    for site in sites:
        if site.role == "field" and len(site.start) != main:
            site = replace(site, role="hyper" if site.size <= room else "latent")
            room -= site.size * (site.role == "hyper")
        placed.append(site)
    return placed


def _support(law: Any) -> Any:
    """The constraint on each entry."""
    support = law.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    return support


class _Substitute(Messenger):
    """Gives each site its constrained value, and collects the terms of the log density."""

    def __init__(self, free: dict[str, tuple[Site, Tensor]], scored: bool) -> None:
        self.free, self.scored = free, scored
        self.terms: list[Tensor] = []
        self.laws: dict[str, Any] = {}

    def __enter__(self) -> "_Substitute":
        _PYRO.acquire()
        self._validation = pyro.validation_enabled(False)
        self._validation.__enter__()
        return super().__enter__()

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        self._validation.__exit__(None, None, None)
        _PYRO.release()

    def _pyro_sample(self, msg: Any) -> None:
        msg["stop"] = True  # handlers that the caller has open must not see these sites
        law = self.laws[msg["name"]] = msg["fn"]
        if msg["value"] is None:
            msg["value"] = self._constrain(*self.free[msg["name"]], law)
        if self.scored:
            log_prob = law.log_prob(msg["value"])
            self.terms.append(scale_and_mask(log_prob, msg["scale"], msg["mask"]).sum())

    def _constrain(self, site: Site, free: Tensor, law: Any) -> Tensor:
        if site.knee is not None:
            # Linear above the knee and exponential below it. On the log scale, a standard
            # deviation that may be near zero has a long tail on one side and a wall on the other.
            self.terms.append((site.knee.log() + logsigmoid(free)).sum())
            return -site.knee * logsigmoid(-free)
        transform = biject_to(law.support)
        value = transform(free)
        if value is not free:
            self.terms.append(transform.log_abs_det_jacobian(free, value).sum())
        return value
