import shutil

import pytest

import spatialfx as sfx
from tests.runs import small


@pytest.fixture(scope="session")
def two_fits(tmp_path_factory):
    """Unconverged fits, so with checkpoints, that differ in their data and in their draws."""
    table, edges = small.write_inputs(tmp_path_factory.mktemp("inputs"))
    return [
        sfx.fit(
            sfx.read_data(table, neighbours=edges, outcomes=outcomes),
            "one_factor",
            inference=small.OPTIONS,
            seed=seed,
        )
        for seed, outcomes in enumerate([["lung", "oral"], ["oral", "lung"]])
    ]


@pytest.fixture(scope="session")
def pristine(two_fits, tmp_path_factory):
    return two_fits[0].save(tmp_path_factory.mktemp("pristine"), report=False)


@pytest.fixture
def folder(pristine, tmp_path):
    """A copy of the first fit's folder, to do harm to."""
    return shutil.copytree(pristine, tmp_path / "run")
