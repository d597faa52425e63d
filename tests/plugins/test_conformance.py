"""Every built-in passes the conformance suite, and each mistake fails the right check."""

import numpy as np
import pyro.distributions as dist
import pytest
import torch

from spatialfx.components import InputError, Likelihood, Loadings, Mixture, SpatialPrior
from spatialfx.components.registry import registry
from spatialfx.testing import ConformanceError, check_component
from spatialfx_builtins.likelihoods.common import Poisson
from spatialfx_builtins.likelihoods.count_laws import PoissonLaw
from spatialfx_builtins.loadings.covariance import Cholesky
from spatialfx_builtins.loadings.free import Free
from spatialfx_builtins.priors.autoregressive import CAR

NEEDED = {
    (Loadings, "masked"): {"mask": [[1, 0], [1, 1], [0, 1]]},
    (Loadings, "matrix_normal"): {"mean": "zero"},  # eight areas are too few to train on
}
BUILT_IN = [
    entry.item(**NEEDED.get((interface, name), {}))
    for interface in (Likelihood, SpatialPrior, Loadings, Mixture)
    for name, entry in registry().entries[interface.kind].items()
    if entry.provider == "spatialfx"
] + [CAR(sum_to_zero=True, separate=True), Cholesky(wishart_df=5)]
QUICK = ["options", "shapes", "devices", "gradients", "sampler", "compilation"]
FIELD = ("site", "factor")


def name(component):
    return type(component).__name__


@pytest.mark.parametrize("component", BUILT_IN, ids=name)
@pytest.mark.filterwarnings("error:Devices")
def test_built_in(component):
    check_component(component, checks=QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("component", BUILT_IN, ids=name)
def test_built_in_invariances(component):
    check_component(component, checks=["symmetry", "change_of_variables"])


def white(scope, law=dist.Normal, sd=1.0):
    return scope.sample("white", law(scope.tensor(0.0), sd), FIELD)


def sd(scope):
    return scope.sample("sd", "half_normal(1)", start=0.5)


class Unnormalised(dist.TorchDistribution):
    """A normal whose density lacks its -log(sd)."""

    arg_constraints, support = {}, dist.constraints.independent(dist.constraints.real, 2)

    def __init__(self, sd):
        self.sd = sd
        super().__init__(event_shape=torch.Size([8, 2]))

    def log_prob(self, value):
        return -0.5 * ((value / self.sd) ** 2).sum((-2, -1))

    def sample(self, sample_shape=()):
        return self.sd * torch.randn(*sample_shape, 8, 2, dtype=torch.float64)


class TooWide(Unnormalised):
    def sample(self, sample_shape=()):
        return 1.05 * super().sample(sample_shape)


def with_factor(scope):
    field = white(scope)
    scope.factor("penalty", -(field**2).sum())
    return field


def branching(scope):
    field = white(scope)
    return field if field.sum() > 0 else 2 * field


def prior(sample, symmetry="none"):
    methods = {"sample": lambda self, scope: sample(scope), "symmetry": lambda self: symmetry}
    return type("Wrong", (SpatialPrior,), {"name": "wrong", **methods})()


def poisson(**methods):
    law = type("WrongLaw", (PoissonLaw,), methods)

    class Wrong(Poisson):
        name = "wrong"

        def distribution(self, parameters, exposure):
            return law(parameters["mean"] + exposure.log())

    return Wrong()


class Laplace(Likelihood):
    name = "wrong"

    def distribution(self, parameters, exposure):
        law = dist.Laplace(parameters["mean"], 1.0)
        law.log_prob = lambda value: -(value - parameters["mean"]).abs()
        return law


class HoldsAnArray(Free):
    name = "wrong"
    weights: object = None


class Flat(Loadings):
    name = "wrong"

    def sample(self, scope, guess):
        return scope.sample("loading", "normal(0, 1)", ("outcome",))


class OneShort(Mixture):
    name = "wrong"

    def sample(self, scope):
        return scope.tensor(np.zeros(self.components - 1))


MISTAKES = [
    ("options", HoldsAnArray(weights=np.ones(2)), "cannot be written to config.yaml"),
    ("shapes", prior(lambda s: white(s).T), r"shape \(2, 8\), not \(8, 2\)"),
    ("shapes", prior(lambda s: white(s).float()), "float32"),
    ("shapes", Flat(), r"shape \(3,\), not \(3, 2\)"),
    ("shapes", OneShort(), r"shape \(1,\), not \(2,\) or \(2, 8\)"),
    ("shapes", poisson(log_prob=lambda law, y: PoissonLaw.log_prob(law, y).sum()), "log_prob"),
    (
        "devices",
        prior(lambda s: white(s) * torch.ones(8, 1)),
        r"CPU tensor.*test_conformance.py, line",
    ),
    ("devices", prior(lambda s: torch.eye(8).double() @ white(s)), r"CPU tensor of shape \(8, 8\)"),
    ("gradients", prior(lambda s: sd(s).detach() * white(s)), "Along term.sd"),
    (
        "gradients",
        prior(lambda s: torch.where((x := white(s)) > 0, x.sqrt(), x)),
        "gradient is nan",
    ),
    ("sampler", prior(lambda s: s.sample("x", Unnormalised(sd(s)), FIELD)), "would bias term.sd"),
    ("sampler", prior(lambda s: s.sample("x", TooWide(s.tensor(1)), FIELD)), "draws of term.x"),
    ("sampler", prior(with_factor), "ignore the factor term.penalty"),
    (
        "sampler",
        poisson(sample=lambda law, shape=(): PoissonLaw.sample(law, shape) + 1),
        "differ by",
    ),
    ("sampler", poisson(variance=property(lambda law: law.mean**2)), "variance is"),
    ("sampler", Laplace(), "normalising constant"),
    ("symmetry", prior(lambda s: white(s) + 0.5, "permutation"), "changes sign"),
    ("symmetry", prior(lambda s: white(s) * s.tensor([1, 2]), "permutation"), "change places"),
    ("symmetry", prior(lambda s: white(s, dist.Laplace), "rotation"), "are rotated"),
    (
        "change_of_variables",
        prior(lambda s: white(s) * (1 + 0.3 * s.for_inference)),
        "not the same",
    ),
    ("compilation", prior(branching), "fall back"),
]


@pytest.mark.parametrize(("check", "component", "message"), MISTAKES, ids=[m[0] for m in MISTAKES])
def test_mistake(check, component, message):
    with pytest.raises(ConformanceError, match=message) as error:
        check_component(component, checks=[check])
    assert list(error.value.failures) == [check]


def test_an_exception_is_reported_with_its_line():
    with pytest.raises(ConformanceError, match=r"KeyError \(.*scope.py, line \d+\): 'sites'"):
        check_component(prior(lambda scope: scope.size("sites")))


def test_a_misspelt_dimension_is_named():
    with pytest.raises(ConformanceError, match="dimensions sites, factor, and its scope knows"):
        check_component(prior(lambda scope: scope.sample("x", "normal(0, 1)", ("sites", "factor"))))


def test_bad_arguments():
    with pytest.raises(InputError, match="takes an instance"):
        check_component(Poisson)
    with pytest.raises(InputError, match="Did you mean 'gradients'"):
        check_component(Poisson(), checks=["gradient"])
