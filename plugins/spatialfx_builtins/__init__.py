"""The built-in components, registered like any other plugin's."""

from spatialfx.components import hookimpl
from spatialfx_builtins import (
    autoregressive,
    covariance_loadings,
    intrinsic,
    kernels,
    likelihoods,
    loadings,
    matrix_normal,
    mixtures,
    separable_priors,
    triangular_loadings,
)


@hookimpl
def spatialfx_components() -> list[type]:
    return [
        likelihoods.Poisson,
        likelihoods.Binomial,
        likelihoods.Gaussian,
        likelihoods.NegativeBinomial,
        likelihoods.ZeroInflatedPoisson,
        likelihoods.ZeroInflatedNegativeBinomial,
        likelihoods.HurdlePoisson,
        matrix_normal.MatrixNormal,
        intrinsic.IID,
        intrinsic.ICAR,
        intrinsic.BYM,
        intrinsic.BYM2,
        autoregressive.CAR,
        autoregressive.Leroux,
        autoregressive.GMCAR,
        kernels.Exponential,
        kernels.Matern32,
        kernels.Matern52,
        separable_priors.Fixed,
        separable_priors.InverseWishart,
        separable_priors.Decay,
        loadings.Free,
        covariance_loadings.Square,
        triangular_loadings.Anchored,
        loadings.Equal,
        loadings.Balanced,
        loadings.Diagonal,
        triangular_loadings.LowerTriangular,
        triangular_loadings.Masked,
        covariance_loadings.Cholesky,
        matrix_normal.MatrixNormalLoadings,
        mixtures.Dirichlet,
        mixtures.Softmax,
    ]
