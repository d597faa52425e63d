"""Starting values from a glance at the data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialfx.components import Guess, Symmetry
from spatialfx.model.initialise.factor_analysis import common_loadings
from spatialfx.model.layout import Layout
from spatialfx.model.terms.design_matrix import DesignMatrix


def guess(
    layout: Layout,
    columns: list[int],
    factors: int,
    symmetry: Symmetry,
    design: DesignMatrix | None = None,
    main_effects: Sequence[DesignMatrix] = (),
) -> Guess:
    """Principal components of the working response, less its sampling noise.

    Args:
        design: If rows are not the term's sites, the response is first averaged over each site.
        main_effects: Axes whose means belong to other terms, and are taken out before that.
    """
    residual, precision = _at_sites(layout, columns, design, main_effects)
    # Past this precision, sampling noise is small beside real variation, and cells count alike.
    weight = precision / (precision + 10)
    products = (weight * residual).T @ (weight * residual)
    products -= np.diag((weight / (precision + 10) * ~layout.dispersed[columns]).sum(0))
    covariance = products / (weight.T @ weight + 1e-9)
    # A variance is put no lower than twice its standard error, below which data are blind.
    unseen = 2 * np.sqrt(2 / ((precision**2).sum(0) + 1e-9))
    sd = np.sqrt(np.maximum(np.diag(covariance), unseen.clip(0.05**2, 1.0)))
    # A very rare outcome's correlations are mere noise, and must not set the factors' directions.
    trust = 1 / unseen.clip(min=1.0)
    correlation = np.clip(covariance / np.outer(sd, sd), -0.95, 0.95) * np.outer(trust, trust)
    np.fill_diagonal(correlation, 1.0)
    strength, directions = np.linalg.eigh(correlation)
    loadings = (directions * np.sqrt(np.maximum(strength, 0.05)))[:, ::-1][:, :factors]
    loadings = loadings * np.where(loadings.sum(0) < 0, -1, 1) * sd[:, None]
    return Guess(0.7 * loadings, 0.5 * sd, symmetry)


def refined(
    rough: Guess,
    layout: Layout,
    columns: list[int],
    root: np.ndarray | None,
    design: DesignMatrix | None = None,
    main_effects: Sequence[DesignMatrix] = (),
) -> Guess:
    """The guess with the loadings of a factor analysis, for fields with this covariance `root`."""
    residual, precision = _at_sites(layout, columns, design, main_effects)
    if not precision.any():
        return rough
    sd, dispersed = 2 * rough.sd, layout.dispersed[columns]
    start = rough.loadings / sd[:, None]
    loadings = common_loadings(residual / sd, precision * sd**2, dispersed, start, root)
    return replace(rough, loadings=loadings * np.where(loadings.sum(0) < 0, -1, 1) * sd[:, None])


def _at_sites(
    layout: Layout,
    columns: list[int],
    design: DesignMatrix | None,
    main_effects: Sequence[DesignMatrix],
) -> tuple[np.ndarray, np.ndarray]:
    """The standardised working response less its level, and its precision."""
    spread = layout.spread[columns]
    residual = (layout.estimate - layout.pooled())[:, columns] / spread
    precision = layout.precision[:, columns] * spread**2
    for axis in main_effects:
        residual = residual - axis.matrix() @ _site_means(axis, residual, precision)[0]
    if design is not None:
        residual, precision = _site_means(design, residual, precision)
    return residual, precision


def _site_means(
    design: DesignMatrix, residual: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each site's weighted least squares estimate from its own rows, and its precision."""
    z = 1.0 if design.multiplier is None else design.multiplier[:, None]
    gather = design.matrix().T
    information = gather @ (precision * z**2)
    return gather @ (precision * z * residual) / (information + 1e-12), information
