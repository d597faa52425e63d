import copy

import pytest

from spatialfx.components.registry import registry


@pytest.fixture(autouse=True)
def forget_components(monkeypatch):
    """What a test registers must not show in another's list of components."""
    entries = {kind: copy.copy(named) for kind, named in registry().entries.items()}
    monkeypatch.setattr(registry(), "entries", entries)
