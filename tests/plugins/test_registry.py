"""A faulty plugin is named and left out whole, and the others still load."""

import sys
from importlib import resources

import pytest
import yaml

from spatialfx import InputError, build_model
from spatialfx.components import hooks
from spatialfx.components.registry import registry
from spatialfx.testing import example_data

RESERVED = yaml.safe_load((resources.files("spatialfx.conf") / "reserved_names.yaml").read_text())
SOURCE = """
from pathlib import Path
from spatialfx.components import Loadings, hookimpl

class Ones(Loadings):
    name = "{name}"
    def sample(self, scope, guess):
        return scope.tensor([[1.0]] * scope.size("outcome"))

class Other(Ones):
    name = "{name}_too"

@hookimpl
def spatialfx_components():
    return [Ones, Other]
"""
FAULTS = {
    "import a_module_that_is_absent": "ModuleNotFoundError.*a_module_that_is_absent",
    "raise SystemExit('no licence')": "SystemExit: no licence",
    "Other.name = 'free'": "name 'free' is taken by spatialfx",
    "Other.name = Ones.name": "offers the loading structure name 'faulty' twice",
    "Other = object": "must subclass one of the component interfaces",
    "class Other(Loadings): name = 'bare'": "bare must define sample",
    "@hookimpl\ndef spatialfx_interface_version(): return 2": "needs interface version 2",
    "@hookimpl\ndef spatialfx_preset(): pass": "unknown hook 'spatialfx_preset'",
    "@hookimpl\ndef spatialfx_presets(): return Path('absent')": "presets, absent, is missing",
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(name, extra=""):
        (tmp_path / f"plugin_{name}.py").write_text(SOURCE.format(name=name) + extra)
        record = tmp_path / f"{name}-1.dist-info"
        record.mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (record / "entry_points.txt").write_text(f"[spatialfx]\n{name} = plugin_{name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        registry.cache_clear()

    yield install
    for path in tmp_path.glob("plugin_*.py"):
        sys.modules.pop(path.stem, None)
    registry.cache_clear()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_plugin(fault, install):
    install("faulty", fault)
    install("sound")
    with pytest.warns(UserWarning, match=f"plugin faulty .*left out: .*{FAULTS[fault]}"):
        assert len(registry().problems) == 1
    assert registry().entries["loading structure"]["sound"].provider == "sound"
    key = "model.terms.shared.loadings"
    assert build_model(example_data(), overrides={key: "sound"}).terms[0].loadings.name == "sound"
    with pytest.raises(InputError, match=r"Unknown loading structure.*plugin faulty"):
        build_model(example_data(), overrides={key: "faulty"})


def test_a_later_built_in_gives_way_to_a_plugin_of_its_name(install):
    later = min(registry().entries["loading structure"].keys() - set(RESERVED["loading structure"]))
    install(later)
    assert not registry().problems
    assert registry().entries["loading structure"][later].provider == later


def test_every_hook_is_in_the_manual(request):
    manual = (request.config.rootpath / "docs" / "plugins.md").read_text()
    names = [name for name in vars(hooks) if name.startswith("spatialfx_")]
    assert names and all(name in manual for name in names)
