"""Every built-in passes the conformance suite, and each mistake fails the right check."""

import subprocess
import sys
from itertools import count

import numpy as np
import pyro.distributions as dist
import pytest
import torch

from spatialfx.components import InputError, Likelihood, Loadings, Mixture, SpatialPrior
from spatialfx.components.registry import registry
from spatialfx.inference import Engine
from spatialfx.inference.plugin import NUTS, SVI
from spatialfx.testing import ConformanceError, check_component, example_data
from spatialfx_builtins import AR1, IID, RW1, Exponential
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
QUICK += ["members", "risk", "hints"]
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
    check_component(
        component, checks=["symmetry", "change_of_variables", "covariance_root", "predict"]
    )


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


def unlike_when_fitted(scope):
    """Its factor is so sharp that importance weights collapse."""
    field = white(scope)
    if scope.for_inference:
        scope.factor("swap", (field**2 / 2 - (field - 5) ** 2 / 0.02).sum())
    return field


def sar(determinant, flat=False):
    """(I - rho W) x is white. When fitted, its density is written by hand."""
    graph = example_data().geography.adjacency.toarray()
    weights = graph / np.maximum(graph.sum(1, keepdims=True), 1)

    def sample(scope):
        rho = scope.sample("rho", "uniform(0, 0.8)")
        filtering = scope.tensor(np.eye(8)) - rho * scope.tensor(weights)
        if not scope.for_inference:
            return torch.linalg.solve(filtering, white(scope))
        anywhere = dist.ImproperUniform(dist.constraints.real, (), (8, 2))
        field = scope.sample("x", anywhere, FIELD) if flat else white(scope)
        energy = ((filtering @ field) ** 2 - (not flat) * field**2).sum()
        scope.factor("sar", determinant * 2 * filtering.slogdet()[1] - energy / 2)
        return field

    return prior(sample)


def improper(scope):
    field = white(scope)
    if scope.for_inference:
        scope.factor("cancel", (field**2).sum() / 2)
    return field


def changed(base, **members):
    return type("Wrong", (base,), {"name": "wrong", **members})()


def at_random(self, parameters, field, sites, generator):
    return generator.normal(size=(len(sites.ids), field.shape[1]))


def wrong_continuation(self, parameters, sites):
    weights, root = AR1.continuation(self, parameters, sites)
    return -weights, root


def with_root(root):
    return changed(IID, sample=lambda self, scope: white(scope), covariance_root=root)


def engine(change):
    """NUTS, with its draws altered."""

    def run(self, job):
        draws = NUTS(chains=2, warmup=200, draws=600).run(job)
        change(draws)
        return draws

    return changed(Engine, run=run)


def scaled(name, by):
    return lambda draws: draws.values.update({name: by() * draws.values[name]})


MISTAKES = [
    ("members", changed(Poisson, standardization=lambda *_: 0), "mean `standardisation`"),
    ("members", changed(IID, symetry=lambda self: "none"), "mean `symmetry`"),
    ("members", changed(Poisson, disperse=True), "mean `dispersed`"),
    ("members", changed(Poisson, measure="rate"), "must be one of"),
    ("risk", changed(Poisson, risk=lambda self, p, size: p["mean"].exp() * size), "`risk` is"),
    ("risk", changed(Poisson, measure="probability"), "reach outside"),
    ("hints", changed(Poisson, working_response=lambda self, y, n: (y, n)), "working_response"),
    ("hints", changed(Poisson, error_sd=lambda self, p: torch.ones(3)), "error_sd"),
    ("change_of_variables", prior(unlike_when_fitted), "not the same"),
    ("change_of_variables", sar(determinant=False), r"not the same.*term\.rho"),
    ("change_of_variables", prior(improper), "cannot tell"),
    ("covariance_root", with_root(lambda self, scope: scope.tensor(1.1)), "off the law"),
    ("covariance_root", with_root(lambda self, s: s.tensor(np.eye(8, 7))), "cannot make"),
    ("predict", changed(Exponential, predict=at_random), "from the nearest fitted site"),
    ("predict", changed(RW1, predict=lambda *a: 0 * at_random(*a)), "does not have the law"),
    ("predict", changed(IID, predict=lambda *a: 1.5 * at_random(*a)), "does not have the law"),
    ("predict", changed(IID, predict=lambda *a: at_random(*a)[0]), "new sites by factors"),
    ("predict", changed(AR1, continuation=wrong_continuation), "does not have the law"),
    ("posterior", engine(lambda draws: draws.values.pop("term.sd")), "no draws of term.sd"),
    ("posterior", engine(scaled("term.sd", lambda: 1.2)), "exact posterior"),
    ("posterior", engine(scaled("intercept", count(1).__next__)), "same seed gave other"),
    ("posterior", engine(lambda draws: setattr(draws, "iterations", 0)), "must set `iterations`"),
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


@pytest.mark.slow
@pytest.mark.parametrize("flat", [False, True])
def test_a_right_density_written_by_hand_passes(flat):
    check_component(sar(determinant=True, flat=flat), checks=["sampler", "change_of_variables"])


@pytest.mark.parametrize("built_in", [NUTS(), SVI()], ids=name)
def test_built_in_engines(built_in):
    check_component(built_in)


def test_components_that_read_columns():
    class Scaled(IID):
        name = "scaled"

        def prepare(self, geography, device):
            self._sd = geography.columns.numbers("price")[:, None]

        def sample(self, scope):
            return scope.tensor(self._sd) * white(scope)

        def predict(self, parameters, field, sites, generator):
            sd = sites.columns.numbers("price")[:, None]
            return sd * at_random(self, parameters, field, sites, generator)

    class Effort(Poisson):
        name = "effort"

        def exposure(self, cells):
            return cells.expected * cells.columns.numbers("effort")[:, None]

    data = example_data(6, {"price": "time", "effort": "row"})
    check_component(Scaled(), data, over="time", checks=[*QUICK, "predict"])
    check_component(Effort(), data, checks=QUICK)
    with pytest.raises(ConformanceError, match=r"Unknown column.*price"):
        check_component(Scaled(), data)


@pytest.mark.slow
def test_a_large_table_takes_little_memory():
    """In a process of its own. `ru_maxrss` would count the memory of the one that started it."""
    if sys.platform != "linux":
        pytest.skip("the peak is read from /proc")
    code = """
import numpy as np, spatialfx as sfx
from spatialfx.testing import check_component
from spatialfx_builtins.likelihoods.common import Poisson
ids = tuple(map(str, range(155)))
sizes = np.full((155, 3), 2000.0)
data = sfx.Data(ids, ("a", "b", "c"), sizes, sfx.data.Geography(ids), np.arange(155), sizes)
check_component(Poisson(), data)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    peak = int(subprocess.check_output([sys.executable, "-c", code]))
    assert peak * 1024 < 1e9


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
