import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spatialfx.components import InputError, hyperpriors, is_centred_normal, is_symmetric
from spatialfx.model.devices import seeded

CPU = torch.device("cpu")
# Distribution functions, from SciPy's.
LAWS = {
    "normal(1, 2)": stats.norm(1, 2).cdf,
    "student_t(3, 1, 2)": stats.t(3, 1, 2).cdf,
    "cauchy(-1, 2)": stats.cauchy(-1, 2).cdf,
    "laplace(1, 2)": stats.laplace(1, 2).cdf,
    "uniform(-1, 3)": stats.uniform(-1, 4).cdf,
    "beta(2, 0.7)": stats.beta(2, 0.7).cdf,
    "half_normal(2)": stats.halfnorm(0, 2).cdf,
    "half_cauchy(2)": stats.halfcauchy(0, 2).cdf,
    "half_student_t(3, 2)": lambda x: 2 * stats.t(3, 0, 2).cdf(x) - 1,
    "exponential(2)": stats.expon(0, 0.5).cdf,
    "log_normal(1, 0.5)": stats.lognorm(0.5, 0, np.e).cdf,
    "gamma(3, 2)": stats.gamma(3, 0, 0.5).cdf,
    "inverse_gamma(3, 2)": stats.invgamma(3, 0, 2).cdf,
    "pc(0.5, 0.01)": lambda x: 1 - 0.01 ** (x / 0.5),
    "precision_gamma(2, 0.1)": lambda x: stats.gamma(2, 0, 10).sf(x**-2),
}


def test_the_table_has_every_law():
    assert {text.partition("(")[0] for text in LAWS} == set(hyperpriors.LAWS)


@pytest.mark.parametrize("text", LAWS)
def test_density_sampler_and_support(text):
    law, cdf = hyperpriors.parse(text, "x"), LAWS[text]
    distribution = law.distribution(CPU).expand([5000])
    with seeded(CPU, 0):
        draws = distribution.sample().numpy()
    assert stats.kstest(draws, cdf).pvalue > 1e-3
    assert law.support[0] < draws.min() and draws.max() < law.support[1]
    points = np.quantile(draws, np.linspace(0.02, 0.98, 5000))
    density = (cdf(points + 1e-6) - cdf(points - 1e-6)) / 2e-6
    np.testing.assert_allclose(distribution.log_prob(torch.tensor(points)).exp(), density, 1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("half_normal", "such as half_normal"),
        ("halfnormal(1)", "Did you mean 'half_normal'"),
        ("normal(1)", r"normal\(mean, sd\)"),
        ("normal(0, one)", "with numbers"),
        ("normal(0, -1)", "sd strictly between 0"),
        ("normal(nan, 1)", "mean strictly between"),
        ("uniform(2, 1)", "high strictly between 2"),
        ("pc(1, 5)", "probability strictly between 0 and 1"),
    ],
)
def test_a_bad_prior_is_named_with_its_remedy(text, message):
    with pytest.raises(InputError, match=message) as error:
        hyperpriors.parse(text, "noise.sd")
    assert "noise.sd" in str(error.value)


@given(st.sampled_from([*hyperpriors.LAWS, ""]), st.text("0123456789.,-e ()", max_size=12))
def test_any_text_is_a_law_or_an_input_error(name, arguments):
    try:
        law = hyperpriors.parse(f"{name}({arguments})", "x")
    except InputError:
        return
    assert law.support[0] < law.support[1]


@pytest.mark.parametrize(
    ("prior", "symmetric", "normal"),
    [
        ("normal(0, 2)", True, True),
        ("normal(1, 2)", False, False),
        ("student_t(3, 0, 1)", True, False),
        ("laplace(1, 1)", False, False),
        ("uniform(-2, 2)", True, False),
        ("uniform(-1, 2)", False, False),
        ("log_normal(0, 1)", False, False),
        (0.5, False, False),
    ],
)
def test_symmetry(prior, symmetric, normal):
    assert (is_symmetric(prior), is_centred_normal(prior)) == (symmetric, normal)
