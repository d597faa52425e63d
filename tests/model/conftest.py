import pytest

from spatialfx_builtins.loadings import free as loadings


@pytest.fixture
def untilted(monkeypatch):
    """Leaves out the factor that favours one sign, which has a test of its own."""
    monkeypatch.setattr(loadings, "_favour_positive", lambda *arguments: None)
