import pytest

from spatialfx_builtins.loadings import matrices


@pytest.fixture
def untilted(monkeypatch):
    """Leaves out the factor that favours one sign, which has a test of its own."""
    monkeypatch.setattr(matrices, "favour_positive", lambda *arguments: None)
