import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from spatialfx import cli
from spatialfx.cli.sweep import _conclude, job_name
from spatialfx.cli.terminal import printable
from tests.runs import small


@pytest.fixture(scope="module")
def saved(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("saved")
    assert cli.run(["fit", *data, *small.QUICK, f"out={out}"]) == 0
    return out


def test_a_fit_writes_one_folder_and_ends_with_its_verdict(call, data):
    printed = call("fit", *data, *small.QUICK, "report=true", "model.name=[bold]x[/red]y")
    (folder,) = Path().glob("*/*")
    promised = "report.html areas.csv factors.csv summary.csv posterior.nc config.yaml run.json"
    assert all((folder / name).exists() for name in promised.split())
    assert folder.parent.name == "runs" and str(folder) in printed
    assert "[bold]x[/red]y" in printed
    assert printed.splitlines()[-1].startswith("NOT CONVERGED")


def test_a_saved_config_gives_the_same_draws(call, saved):
    call("fit", saved / "config.yaml", "out=again", "report=false")
    small.assert_same_draws("again", saved)
    assert "overwrite=true" in call("fit", saved / "config.yaml", "out=again", status=2)
    call("fit", saved / "config.yaml", "out=again", "report=false", "overwrite=true", "seed=2")
    assert not small.draws("again").equals(small.draws(saved))


def test_report_and_predict(call, saved, data):
    shutil.copytree(saved, "run")
    call("report", "run")
    assert "lung" in Path("run/report.html").read_text("utf-8")
    call("predict", "run")
    assert len(pd.read_csv("run/predictions.csv")) == 32
    Path("new.csv").write_text("id,lung_exp,oral_exp\na3,1000,1000\n")
    call("predict", "run", "data.table=new.csv", "out=at new.csv")
    new = pd.read_csv("at new.csv")
    assert list(new["predicted"]) == pytest.approx(list(1000 * new["mean"]), rel=0.05)
    assert "overwrite=true" in call("predict", "run", "out=new.csv", status=2)


@pytest.mark.parametrize("command", ["report", "resume", "predict", "compare"])
def test_a_missing_run_is_named(call, command):
    assert "absent is not a saved run" in call(command, "absent", status=2)
    assert not Path("absent").exists()


def test_check_and_list(call, data):
    assert "16 areas" in call("check", *data)
    assert "can be fitted" in call("check", *data, "model=bym")
    assert "trials" in call("check", *data, "likelihood=binomial", status=2)
    listed = call("list", "--options")
    assert all(word in listed for word in ("st_louis", "wang_wall", "icar", "chains=4"))
    assert "'compare'" in call("compair", status=2)
    assert not list(Path().iterdir())


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from spatialfx import cli\n"
        "assert not any(cli.run([*c, '--help']) for c in [[], *zip(cli.COMMANDS)])\n"
        "assert not {'torch', 'numpy', 'pandas'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "data.neighbours" in done.stdout


def test_a_sweep_records_failures_and_skips_what_is_done(call, data, saved):
    words = ["fit", "-m", *data, *small.QUICK, "model=one_factor,absent", "seed=1,2", "out=sweep"]
    printed = call(*words, status=1)
    assert "2 of 4 jobs finished" in printed
    assert "Unknown preset" in Path("sweep/model=absent,seed=1/failure.txt").read_text()
    first, second = (Path(f"sweep/model=one_factor,seed={seed}") for seed in (1, 2))
    small.assert_same_draws(first, saved)
    assert set(pd.read_csv("sweep/comparison.csv")["model"]) == {first.name, second.name}

    written = (first / "posterior.nc").stat().st_mtime_ns
    (second / "run.json").unlink()  # as if it had been killed
    assert call(*words, status=1).count("skipped") == 1
    assert (second / "run.json").exists()
    assert "other data or settings" in call(*words, "model.factors=2", status=2)
    assert (first / "posterior.nc").stat().st_mtime_ns == written
    assert [path.name for path in Path().iterdir()] == ["sweep"]


def test_a_sweep_does_not_count_an_approximation_as_converged(saved, capsys):
    shutil.copytree(saved, "sweep/svi")
    record = small.record(saved) | {"converged": True, "approximate": True}
    Path("sweep/svi/run.json").write_text(json.dumps(record))
    assert _conclude(Path("sweep"), ["svi"]) == 0
    assert "and 0 converged. Another 1 settled" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:The fits of")
def test_compare_with_cross_validation(call, saved):
    shutil.copytree(saved, "seed=1")
    assert "log_score" in call("compare", "seed=1", "folds=2", "out=ranks")
    assert Path("ranks/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert list(pd.read_csv("ranks/cross_validation.csv")["cells"]) == [16, 16, 32]


def test_job_names_are_distinct_folders():
    values = ["a/b", "a_b", "../a", ["a", "b"], "é" * 300, "é" * 301]
    names = {job_name({"key": value}) for value in values}
    assert len(names) == len(values)
    assert all("/" not in name and len(name.encode()) < 255 for name in names)


def test_names_cannot_drive_the_terminal():
    assert printable("a\x1b[2Jb\n") == "a?[2Jb\n"
