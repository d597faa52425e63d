import ast
import importlib
import re
import shutil
import site
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.runs import small

ROOT = Path(__file__).parents[2]
FOLDERS = {
    "spatialfx": "spatialfx",
    "conf": "spatialfx/conf",
    "plugins/spatialfx_builtins": "spatialfx_builtins",
}


def test_the_lock_pins_every_dependency_by_name_alone():
    lines = (ROOT / "requirements.lock").read_text().splitlines()[1:]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    locked = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][name] for name in ("dev", "joblib", "submitit")]
    for needed in map(Requirement, sum(extras, project["dependencies"])):
        assert locked[canonicalize_name(needed.name)] in needed.specifier


def test_plugins_import_only_public_names():
    """The template is not installed, so import-linter does not see it."""
    public = {"spatialfx", *(f"spatialfx.{name}" for name in ("components", "data", "testing"))}
    sources = [
        p for p in (ROOT / "plugins").rglob("*.py") if "build" not in p.relative_to(ROOT).parts
    ]
    assert sources
    for path in sources:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and str(node.module).split(".")[0] == "spatialfx":
                assert node.module in {*public, "spatialfx.errors"}, path
                module = importlib.import_module(node.module)
                offered = getattr(module, "__all__", dir(module))
                assert {alias.name for alias in node.names} <= set(offered), path


@pytest.mark.slow
def test_the_wheel_runs_from_another_folder(tmp_path):
    def run(*words, **options):
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    source, venv, work = (tmp_path / name for name in ("source", "venv", "work"))
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    expected = {
        f"{installed}/{path.relative_to(source / folder)}"
        for folder, installed in FOLDERS.items()
        for path in (source / folder).rglob("*.*")
    }
    run(sys.executable, "-m", "build", "--no-isolation", source)  # by way of the sdist
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == expected

    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(sys.executable, "-m", "pip", "--python", venv / "bin/python", "install", "--no-deps", wheel)
    # The dependencies are borrowed. A plain path runs no hook, so the checkout stays out of reach.
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    work.mkdir()
    where = run(venv / "bin/python", "-c", "import spatialfx; print(spatialfx.__file__)", cwd=work)
    assert where.startswith(str(venv))
    run(venv / "bin/spatialfx", "fit", "data=st_louis", "out=run", cwd=work)
    assert small.record(work / "run")["converged"]
    assert all((work / "run" / name).stat().st_size for name in ("report.html", "areas.gpkg"))
