"""A sweep gives the same draws under every launcher, with a plugin loaded in each worker."""

import os
import shutil
import signal
import subprocess
import time
from importlib.util import find_spec
from pathlib import Path

import pytest

from spatialfx.cli import launchers
from tests.runs import small

pytestmark = pytest.mark.slow

ISOLATED = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


@pytest.fixture(scope="module")
def sweep(data, tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    (site / "counting.py").write_text(small.PLUGIN)
    (about := site / "counting-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: counting\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[spatialfx]\ncounting = counting\n")
    environment = os.environ | {"PYTHONPATH": str(site), "RAY_USAGE_STATS_ENABLED": "0"}
    words = [*data, *small.QUICK, "likelihood=counts", "seed=1,2", "model.factors=1,-1"]

    def sweep(out, *launcher, prefix=()):
        command = [*prefix, *small.COMMAND, "fit", "-m", *words, f"out={out}", *launcher]
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=400)
        assert "2 of 4 jobs finished" in done.stdout, done.stdout + done.stderr
        return Path(out)

    return sweep


@pytest.fixture(scope="module")
def serial(sweep, tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("serial"))


def assert_same(out, serial):
    for seed in (1, 2):
        name = f"seed={seed},model.factors=1"
        small.assert_same_draws(out / name, serial / name)
        assert (out / name / "config.yaml").read_text() == (
            serial / name / "config.yaml"
        ).read_text()
    assert (out / "comparison.csv").read_text() == (serial / "comparison.csv").read_text()
    assert list(Path().iterdir()) == [out]


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_on_one_machine(sweep, serial, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.partition('_')[0]}_launcher")
    assert_same(sweep("my sweep", f"hydra/launcher={launcher}"), serial)


def test_on_ray(sweep, request):
    if not find_spec("ray"):
        pytest.skip("Ray is not installed: pip install 'spatialfx[ray]'")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("Ray is tested in a network namespace, which needs root, unshare and ip")
    launcher = [
        "hydra/launcher=ray",
        "+hydra.launcher.ray.init.include_dashboard=false",
        "+hydra.launcher.ray.init._node_ip_address=127.0.0.1",
        "+hydra.launcher.ray.init.num_cpus=2",
        "+hydra.launcher.ray.init.object_store_memory=100000000",
    ]
    assert_same(sweep("my sweep", *launcher, prefix=ISOLATED), request.getfixturevalue("serial"))


class Killed:
    def __call__(self, cores):
        os.kill(os.getpid(), signal.SIGKILL)


class Outlasting:
    """A job that ends only after the launcher has seen the other one fail."""

    def __call__(self, cores):
        deadline = time.monotonic() + 200
        while not Path("seen").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        time.sleep(1)
        Path("finished").touch()


def test_a_sweep_outlasts_a_submitit_job_that_is_killed(monkeypatch, capsys):
    submitit = pytest.importorskip("submitit")
    results = submitit.Job.results

    def noting(job):
        try:
            return results(job)
        finally:
            Path("seen").touch()

    monkeypatch.setattr(submitit.Job, "results", noting)
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 1)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    config = launchers.hydra_config(["hydra/launcher=submitit_local"], Path("sweep").absolute())
    launchers.launch(config, [Killed(), Outlasting()], cores=2)
    assert Path("finished").exists()
    assert "The launcher failed" in capsys.readouterr().out
