"""What a component is written against. The built-in components use nothing else."""

from spatialfx.cholesky import SparseCholesky
from spatialfx.components.affine import Affine
from spatialfx.components.banded_field import BandedField
from spatialfx.components.fitted import Fitted
from spatialfx.components.hooks import hookimpl
from spatialfx.components.hyperpriors import (
    POSITIVE,
    Hyperprior,
    is_centred_normal,
    is_symmetric,
)
from spatialfx.components.intrinsic_field import IntrinsicField
from spatialfx.components.likelihood import Cells, Likelihood
from spatialfx.components.loadings import Guess, Loadings
from spatialfx.components.markov_field import MarkovField
from spatialfx.components.mixture import Mixture
from spatialfx.components.scope import Roughness, Scope
from spatialfx.components.separable import JointLikelihood, JointLoadings, RowLaw, SeparablePrior
from spatialfx.components.spatial_prior import Field, SpatialPrior, Symmetry
from spatialfx.data import Geography
from spatialfx.errors import InputError
from spatialfx.recursion import SparseRecursion
from spatialfx.sparse import SparseMatrix

__all__ = [
    "POSITIVE",
    "Affine",
    "BandedField",
    "Cells",
    "Field",
    "Fitted",
    "Geography",
    "Guess",
    "Hyperprior",
    "InputError",
    "IntrinsicField",
    "JointLikelihood",
    "JointLoadings",
    "Likelihood",
    "Loadings",
    "MarkovField",
    "Mixture",
    "Roughness",
    "RowLaw",
    "Scope",
    "SeparablePrior",
    "SparseCholesky",
    "SparseMatrix",
    "SparseRecursion",
    "SpatialPrior",
    "Symmetry",
    "hookimpl",
    "is_centred_normal",
    "is_symmetric",
]
