"""The built-in components, registered like any other plugin's."""

from spatialfx.components import hookimpl
from spatialfx_builtins import mixtures
from spatialfx_builtins.likelihoods import common, measurements, ordinal
from spatialfx_builtins.loadings import covariance, free, shrinkage, triangular
from spatialfx_builtins.priors import autoregressive, intrinsic, kernels, random_walks, serial
from spatialfx_builtins.separable import matrix_normal
from spatialfx_builtins.separable import priors as separable_priors


@hookimpl
def spatialfx_components() -> list[type]:
    return [
        common.Poisson,
        common.Binomial,
        common.Bernoulli,
        common.BetaBinomial,
        measurements.Gaussian,
        measurements.KnownErrors,
        measurements.StudentT,
        measurements.Gamma,
        ordinal.Ordinal,
        common.NegativeBinomial,
        common.ZeroInflatedPoisson,
        common.ZeroInflatedNegativeBinomial,
        common.HurdlePoisson,
        matrix_normal.MatrixNormal,
        intrinsic.IID,
        intrinsic.ICAR,
        intrinsic.BYM,
        intrinsic.BYM2,
        autoregressive.CAR,
        autoregressive.Leroux,
        autoregressive.GMCAR,
        random_walks.RW1,
        random_walks.RW2,
        serial.AR1,
        kernels.Exponential,
        kernels.Matern32,
        kernels.Matern52,
        separable_priors.Fixed,
        separable_priors.InverseWishart,
        separable_priors.Decay,
        free.Free,
        shrinkage.Shrinkage,
        covariance.Square,
        triangular.Anchored,
        free.Equal,
        free.Balanced,
        free.Diagonal,
        triangular.LowerTriangular,
        triangular.Masked,
        covariance.Cholesky,
        matrix_normal.MatrixNormalLoadings,
        mixtures.Dirichlet,
        mixtures.Softmax,
    ]
