"""The sampler's linear map against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from spatialfx.inference.gaussian import Gaussian, linear_map


def precision(generator, sites):
    links = np.triu(generator.random((sites, sites)) < 0.2, 1)
    links = (links | links.T).astype(float)
    return sparse.csr_array(np.diag(links.sum(1) + generator.uniform(0.1, 2, sites)) - links)


def dense(apply, size):
    return np.array([apply(column) for column in np.eye(size)]).T


@given(
    st.integers(0, 3), st.integers(1, 6), st.integers(1, 9), st.integers(0, 4), st.integers(0, 99)
)
def test_map_transpose_inverse_and_determinant(hypers, fields, sites, rest, seed):
    generator = np.random.default_rng(seed)
    size = hypers + fields * sites + rest
    root, rotation = (
        3 * np.eye(k) + generator.uniform(-0.4, 0.4, (k, k)) for k in (hypers, fields)
    )
    precisions = [precision(generator, sites) for _ in range(fields)]
    scale = generator.uniform(0.5, 2, rest)
    plain = Gaussian(generator.normal(size=size), linear_map(root, rotation, precisions, scale))

    matrix, span = dense(plain.colour, size), slice(hypers, size - rest)
    mixing = np.kron(rotation, np.eye(sites))
    covariance = mixing @ np.linalg.inv(sparse.block_diag(precisions).toarray()) @ mixing.T
    np.testing.assert_allclose((matrix @ matrix.T)[span, span], covariance, rtol=1e-4, atol=1e-4)

    full = plain.changed(
        leaders=np.arange(hypers)[::2],
        arrow=generator.normal(size=(-(-hypers // 2), size - hypers)).astype(np.float32),
        stretch=generator.uniform(-0.5, 3, plain.map.stretch.shape),
    )
    matrix, z = dense(full.colour, size), generator.normal(size=size)
    np.testing.assert_allclose(dense(full.pull_back, size), matrix.T, atol=1e-10)
    np.testing.assert_allclose(full.whiten(full.mean + matrix @ z), z, atol=1e-8)
    assert full.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])
