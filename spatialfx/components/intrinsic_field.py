"""Normal fields whose sparse precision is constant, as those of an intrinsic CAR are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from torch import Tensor


class IntrinsicField(NamedTuple):
    """Independent fields, each `scale` × u + `nugget` × white noise.

    u has the precision Q, and its mean over each set of sites is normal by itself:

        cov(u) = Q⁺ + Σ_sets sd² 1_set 1_set'.

    Attributes:
        precision: Q. The indicators of the sets span its null space.
        sets: Each site's set, numbered from 0, or −1 if it is in none.
        level_sds: Of each set's mean. It is 0 for a set that sums to zero.
        scale, nugget: A scalar, or one for each field. Only these may depend on parameters.
    """

    precision: sparse.csr_array
    sets: np.ndarray
    level_sds: np.ndarray
    scale: Tensor
    nugget: Tensor | None = None
