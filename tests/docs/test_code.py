"""The code in the manual runs as it is printed."""

import importlib
import tomllib
from importlib import metadata

import pytest

from spatialfx.components.registry import Registry, registry
from tests.docs.pages import PAGES, ROOT, TUTORIALS, blocks, label, pictures, run_bash, run_page


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    """Also forgets the components that a page registers."""
    monkeypatch.chdir(tmp_path)
    entries = {kind: dict(named) for kind, named in registry().entries.items()}
    monkeypatch.setattr(registry(), "entries", entries)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=label)
def test_page_runs(page):
    run_page(page)
    if page in TUTORIALS:
        assert not [shown.name for shown, drawn in pictures(page).items() if drawn is None]


@pytest.mark.parametrize("code", ["spatialfx no_such_command", "false\ntrue"])
def test_a_failing_command_is_noticed(code):
    with pytest.raises(Exception, match=r"no_such_command|exit status 1"):
        run_bash(code)


def test_the_tutorials_package_is_a_plugin(tmp_path, monkeypatch):
    page = blocks(ROOT / "tutorials/writing_a_plugin.md")
    run_bash(next(code for language, _, code in page if language == "bash"))
    package = tmp_path / "spatialfx-logistic"
    first_cell = page[0][2].replace("@sfx.register\n", "")
    (package / "src/spatialfx_logistic/likelihood.py").write_text(first_cell, "utf-8")
    monkeypatch.syspath_prepend(package / "src")
    project = tomllib.loads((package / "pyproject.toml").read_text())["project"]
    [(name, module)] = project["entry-points"]["spatialfx"].items()

    plugins = Registry()
    plugins.load(metadata.EntryPoint(name, module, "spatialfx"))
    assert not plugins.problems
    assert plugins.find("likelihood", "logistic") is importlib.import_module(module).Logistic
