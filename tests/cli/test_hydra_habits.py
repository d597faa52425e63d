"""What people who know Hydra expect of references, folders, experiments and completion."""

import os
import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

import spatialfx as sfx
from spatialfx.cli.completion import suggestions
from spatialfx.cli.overrides import parse
from spatialfx.references import protected, substituted, unprotected
from tests.cli.test_configuration import write
from tests.runs import small

SLOW = pytest.mark.slow
GLOBAL = "# @package _global_\n"


@pytest.fixture
def resolved(config):
    return lambda *words: config(*words, "--resolve")


@pytest.mark.parametrize(
    ("words", "out"),
    [
        (["out=runs/${seed}", "seed=7"], "runs/7"),
        (["out=${seed}"], "1"),
        (["out=${model}-${inference}-${data}", "model=bym", "data=tokyo"], "bym-nuts-tokyo"),
        (["out=${model.name}/${inference.chains}/${likelihood}"], "shared/4/poisson"),
        (["out=${model.terms.shared.prior}", "model.terms.shared.prior.name=leroux"], "leroux"),
        (["out=k${model.factors}", "model.factors=${seed}", "seed=2"], "k2"),
        (["out=${data.outcomes[1]}", "data.outcomes=[a,b]"], "b"),
        (["out=${inference}", "inference.cores=${.chains}"], "nuts"),
        (["out=runs\\${seed}"], "runs\\1"),
        (["hydra.run.dir=at/${seed}"], "at/1"),
        (["-m", "hydra.sweep.dir=at/${seed}", "hydra.run.dir=other"], "at/1"),
    ],
)
def test_references_resolve(resolved, words, out):
    assert resolved(*words)["out"] == out


def test_a_reference_keeps_its_type_and_is_shown_as_written(config, resolved):
    write("model.yaml", "defaults: [one_factor]\nfactors: ${seed}")
    write("a.yaml", "seed: 3\nmodel: model.yaml\ninference: {draws: 50, warmup: '${.draws}'}")
    shown = resolved("a.yaml", "inference.draws=70")
    assert (shown["inference"]["warmup"], shown["model"]["factors"]) == (70, 3)
    assert resolved("a.yaml", "inference.warmup=20")["inference"]["warmup"] == 20
    assert config("a.yaml")["inference"]["warmup"] == "${.draws}"
    before = datetime.now().year
    assert before <= int(resolved("out=${now:%Y}")["out"]) <= datetime.now().year


@pytest.mark.parametrize("text", ["${oc.env:HOME}", "${HOME}", "${hydra:job.name}", "${", "${a.b}"])
def test_all_else_is_text(resolved, text):
    assert resolved(f"title=a {text}")["title"] == f"a {text}"


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["out=${data.tabel}"], "'table'"),
        (["out=${title}", "title=${out}"], "without end"),
        (["hydra.run.dir=a", "out=b"], "only one"),
        (["-m", "hydra.run.dir=a"], "hydra.sweep.dir"),
        (["-m", "seed=interval(1,3)", "out=x"], "optuna"),
    ],
)
def test_mistakes_are_named(call, words, hint):
    assert hint in call("fit", *words, status=2)
    assert not list(Path().iterdir())


@given(st.lists(st.sampled_from(["\\", "${seed}", "${now:%Y}", "${x}", "$", "{", "}", "a"])))
def test_protected_text_resolves_to_itself(parts):
    text = "".join(parts)
    assert substituted(protected(text), lambda target: 1 / 0) == text
    assert unprotected(protected(text)) == text


@given(st.lists(st.sampled_from(["\\", "${seed}", "a"])))
def test_escapes_mean_what_they_do_to_omegaconf(parts):
    text = "".join(["a", *parts])
    assert substituted(text, lambda target: "7") == OmegaConf.create({"seed": 7, "k": text}).k


def test_a_saved_config_keeps_text_that_looks_like_a_reference(call, data, resolved):
    call("fit", *data, *small.QUICK, r"model.description=\${seed}", "hydra.run.dir=run${seed}")
    assert sfx.load("run1").config["model"]["description"] == "${seed}"
    assert resolved("run1/config.yaml")["model"]["description"] == r"\${seed}"
    call("resume", "run1", "inference.draws=50", "report=false")
    assert sfx.load("run1").config["model"]["description"] == "${seed}"


def test_jobs_go_where_out_says(call, data):
    write("sweep.yaml", "defaults: [spatialfx, _self_]\nhydra: {sweep: {dir: 'runs/s${seed}'}}")
    assert "2 of 2 jobs" in call("fit", "-m", "sweep.yaml", *data, *small.QUICK, "seed=1,2")
    assert [sfx.load(f"runs/s{seed}").config["seed"] for seed in (1, 2)] == [1, 2]
    assert Path("runs/comparison.csv").exists()


def test_an_option_may_come_before_its_component(config, data):
    prior = "model.terms.shared.prior"
    for choice in (f"{prior}=bym2", f"{prior}.name=bym2"):
        chosen = config(f"{prior}.separate=true", choice)["model"]["terms"]["shared"]["prior"]
        assert (chosen["name"], chosen["separate"]) == ("bym2", True)
    by_outcome = config(*data, "likelihood.sd=3", "likelihood.oral=gaussian")["model"]["likelihood"]
    assert by_outcome["oral"]["sd"] == 3
    assert config("inference.draws=9", "inference.name=svi")["inference"]["draws"] == 9
    assert config("data.observed.a=x", "data.observed={b:y}")["data"]["observed"].keys() == {*"ab"}
    assert (
        "noise" not in config("model.terms.noise.factors=1", "~model.terms.noise")["model"]["terms"]
    )
    overrides = {f"{prior}.separate": True, prior: "bym2"}
    model = sfx.build_model(sfx.read_data("nc_sids"), overrides=overrides)
    assert model.spec.terms["shared"].prior.separate


@pytest.mark.parametrize(
    "main",
    [
        pytest.param("defaults: [spatialfx, _self_]", marks=SLOW),
        "defaults: [spatialfx, _self_]\nmodel: leroux",
        pytest.param("defaults: [spatialfx, {override model: leroux}, _self_]", marks=SLOW),
        pytest.param("defaults: [_self_, spatialfx]", marks=SLOW),
    ],
)
@pytest.mark.parametrize(
    "experiment",
    ["model: bym2", "model: {name: bym2}", "defaults: [{override /model: bym2}]", None],
)
def test_an_experiments_model_is_fitted_unless_the_command_names_one(config, main, experiment):
    wanted = config("model=bym2")["model"]
    write("conf/main.yaml", main)
    write("conf/experiment/one.yaml", GLOBAL + (experiment or yaml.safe_dump({"model": wanted})))
    words = ["-cd", "conf", "-cn", "main", "+experiment=one"]
    assert config(*words)["model"] == wanted
    assert config(*words, "model=mcar")["model"] == config("model=mcar")["model"]


def test_an_experiment_refines_whichever_model_is_chosen(config):
    write("conf/experiment/two.yaml", GLOBAL + "model: {factors: 2}\ninference: {draws: 9}")
    write("conf/main.yaml", "model: wang_wall\ninference: svi")
    write("mine.yaml", "defaults: [wang_wall]")
    for words in (["-cn", "main"], ["-cn", "main", "model=mine.yaml"], ["model=mine.yaml"]):
        shown = config("-cd", "conf", *words, "+experiment=two")
        assert shown["model"]["terms"] == config("model=wang_wall")["model"]["terms"]
        assert (shown["model"]["factors"], shown["inference"]["draws"]) == (2, 9)


def test_a_file_outranks_the_built_in_defaults_wherever_it_lists_them(config):
    write("a.yaml", "defaults: [_self_, spatialfx]\nmodel: bym\nseed: 5\ndata: {id: code}")
    shown = config("a.yaml")
    assert (shown["model"]["name"], shown["seed"], shown["data"]["id"]) == ("bym", 5, "code")


def test_choice_holds_hyperpriors():
    assert parse("k=choice(half_normal(1), pc(0.5, 0.01))").values == [
        "half_normal(1)",
        "pc(0.5, 0.01)",
    ]
    assert parse("k=choice([1,2],{time},3)").values == [[1, 2], "{time}", 3]


def test_info_names_the_files_and_their_folders(call):
    write("conf/experiment/one.yaml", GLOBAL + "seed: 8")
    words = ["fit", "-cd", "conf", "+experiment=one", "model=bym", "--info"]
    assert all(part in call(*words) for part in (str(Path("conf").absolute()), "seed: 8", "Basic"))
    assert "\n  model/bym\n" in call(*words, "defaults-tree")
    assert "experiment/one" in call(*words, "defaults")
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("re", ["report", "resume"]),
        ("fit mo", ["model.", "model="]),
        ("fit -m model=bym,mca", ["model=bym,mcar"]),
        ("check data=st", ["data=st_louis"]),
        ("fit data.tab", ["data.table="]),
        ("fit inference=svi inference.gu", ["inference.guide="]),
        ("fit model.terms.noi", ["model.terms.noise."]),
        ("fit model.terms.shared.prior=ler", ["model.terms.shared.prior=leroux"]),
        ("fit data.table=dea", []),
        ("fit sead=1 mo", []),
    ],
)
def test_completion(line, expected):
    assert suggestions(f"spatialfx {line}") == expected


@pytest.mark.skipif(not shutil.which("bash"), reason="there is no bash")
def test_bash_completes_a_value():
    script = (
        'eval "$(spatialfx -sc install=bash)"; COMP_LINE="spatialfx fit data=st"; COMP_POINT=21; '
        'COMP_WORDS=(spatialfx fit data = st); COMP_WORDBREAKS=" ="; _spatialfx_complete; '
        'echo "${COMPREPLY[@]}"; eval "$(spatialfx -sc uninstall=bash)"; complete -p'
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.stdout == "st_louis \n", done.stderr


@pytest.mark.slow
def test_optuna_searches_for_the_best_elpd(call, data):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    sd = "model.terms.noise.loadings.sd"
    write(
        "search.yaml",
        "defaults: [spatialfx, {override hydra/sweeper: optuna}, _self_]\n"
        "hydra: {mode: MULTIRUN, sweeper: {n_trials: 8, sampler: {seed: 0}}}",
    )
    words = ["fit", "search.yaml", *data, "model=one_factor", "report=false"]
    call(*words, f"{sd}=choice(half_normal(0.1),2.0,-1.0)", "out=a", status=1)
    scores = {
        run.name: small.record(run)["elpd_loo"]
        for run in Path("a").glob("*/")
        if (run / "run.json").exists()
    }
    found = yaml.safe_load(Path("a/optimization_results.yaml").read_text())
    assert len(scores) == 2
    assert found["best_value"] == max(scores.values()) == scores[f"{sd}=half_normal(0.1)"]
    assert "half_normal(0.1)" in found["best_params"][sd]

    unconverged = [*small.QUICK, "hydra.sweeper.n_trials=2", "out=b"]
    printed = call(*words, f"{sd}=tag(log,interval(0.01,1))", *unconverged)
    assert "2 of 2 jobs finished, and 0 converged" in printed
    assert not Path("b/optimization_results.yaml").exists()
