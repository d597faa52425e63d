"""A public name must work for ever, so none may be added or lost by accident."""

import re
from importlib import import_module

import pytest

import spatialfx as sfx
from tests.docs.pages import ROOT

MODULES = {
    "spatialfx": """
        Data Fit InputError ModelSpec Predictor Term build_model compare cross_validate fit load
        plot_held_out read_data register sample simulate simulation_study
    """,
    "spatialfx.components": """
        POSITIVE Affine BandedField Cells Field Fitted Geography Guess Hyperprior InputError
        IntrinsicField JointLikelihood JointLoadings Likelihood Loadings MarkovField Mixture
        Roughness RowLaw Scope SeparablePrior SparseCholesky SparseMatrix SparseRecursion
        SpatialPrior Symmetry hookimpl is_centred_normal is_symmetric
    """,
    "spatialfx.data": "EXAMPLES Data Geography describe read_data read_new_rows",
    "spatialfx.inference": "Assessment Density Draws Engine Job compiled_density",
    "spatialfx_builtins": "AR1 BYM2 CAR Exponential ICAR IID Leroux Matern32 Matern52 RW1 RW2",
    "spatialfx.testing": "ConformanceError check_component example_data",
}
CLASSES = {
    "Fit": """
        aggregate correlations effects rates trends plot_effect plot_heat_map plot_trend
        areas config converged criteria data factors findings idata model plot_factor plot_loadings
        plot_map plot_membership plot_phi plot_ranks plot_shares plot_trace predict
        predictive_draws publish report save summary verdict warnings
        loading_ratios membership plot_merge_distance residuals variance_shares
        numbers sensitivity tables unusual associations
    """,
    "Data": """
        covariate_names covariates expected fingerprint frame from_dataset geography ids lower names
        observed outcomes site source suppressed to_dataset trials upper warnings write_neighbours
        columns groups individuals outcome_covariates population standard_errors time
    """,
}
# For the package's own use: the API page does not name them.
INTERNAL = {"Fit": "", "Data": "cell_keys nested reported row_keys row_labels take"}


@pytest.mark.parametrize("name", MODULES)
def test_module_exports(name):
    module = import_module(name)
    assert set(module.__all__) == set(MODULES[name].split())
    assert all(hasattr(module, export) for export in module.__all__)


@pytest.mark.parametrize("name", CLASSES)
def test_class_attributes(name):
    cls = getattr(sfx, name)
    found = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
    found -= set(INTERNAL[name].split())
    assert {each for each in found if not each.startswith("_")} == set(CLASSES[name].split())


def test_the_api_page_names_them_all():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    named = set(re.findall(r"`(\w+)[^`\n]*`", page))
    assert not set(" ".join([*MODULES.values(), *CLASSES.values()]).split()) - named
