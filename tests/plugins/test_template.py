"""The template, installed as a user would install it, but outside this environment."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from spatialfx import components

ROOT = Path(__file__).parents[2]
TEMPLATE = ROOT / "plugins" / "template"
CLI = ["-c", "import sys; from spatialfx.cli import main; sys.exit(main())"]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python in an empty folder, with the template installed."""
    folder = tmp_path_factory.mktemp("template")
    source, site = shutil.copytree(TEMPLATE, folder / "source"), folder / "site"

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    run("-m", "pip", "install", *offline, "--target", site, source)
    return run


def test_it_is_listed_with_its_provider(python):
    listed = python(*CLI, "list")
    for name in ("student_t", "dagar", "horseshoe", "stick_breaking", "robust_sparse"):
        assert name in listed
    assert "spatialfx-template" in listed


@pytest.mark.slow
def test_its_own_tests_pass(python):
    assert " passed" in python("-m", "pytest", "-q", "source")


@pytest.mark.slow
def test_it_works_in_overrides_and_sweeps(python, tmp_path):
    quick = ["inference.chains=1", "inference.warmup=40", "inference.draws=20", "report=false"]
    sweep = ["model=one_factor,robust_sparse", "likelihood=student_t"]
    sweep += ["model.terms.shared.prior=dagar", "model.terms.shared.loadings=horseshoe"]
    python(*CLI, "fit", "-m", "data=st_louis", *sweep, *quick, f"out={tmp_path}")
    runs = list(tmp_path.glob("*/run.json"))
    assert [json.loads(run.read_text())["engine"] for run in runs] == ["nuts", "nuts"]
    for run in runs:
        summary = run.with_name("summary.csv").read_text()
        assert all(name in summary for name in ("student_t.df", "shared.rho", "shared.overall"))


@pytest.mark.parametrize("package", ["spatialfx_builtins", "template/src"])
def test_plugins_import_only_the_public_interface(package):
    imports = [
        node
        for path in (ROOT / "plugins" / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "spatialfx"
    ]
    assert {node.module for node in imports} == {"spatialfx.components"}
    assert {alias.name for node in imports for alias in node.names} <= set(components.__all__)
