import pytest


@pytest.fixture(autouse=True, scope="package")
def private_cache(tmp_path_factory):
    """Compile for real, and leave the user's cache alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPATIALFX_CACHE", str(tmp_path_factory.mktemp("kernels")))
        yield
