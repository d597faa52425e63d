"""Other people's files stay inert, and settings past a limit are refused at once."""

from pathlib import Path

import hydra.conf
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import spatialfx as sfx
from spatialfx import ceilings
from spatialfx.yaml_text import read_yaml, to_yaml
from tests.cli.test_configuration import write


@pytest.mark.parametrize("way", ["up", "up from hydra", "absolute"])
def test_a_default_outside_the_folder_is_as_inert_as_one_inside(config, monkeypatch, way):
    monkeypatch.setenv("PRIVATE", "a secret")
    write("outside.yaml", "# @package _global_\ntitle: ${oc.env:PRIVATE}")
    outside = Path("outside").absolute().as_posix()
    climb = "../" * (len(Path(hydra.conf.__file__).parts) + len(Path(outside).parts))
    entry = {"up": "../outside", "up from hydra": climb + outside[1:], "absolute": f"/{outside}"}
    write("conf/main.yaml", f"defaults: [spatialfx, '{entry[way]}', _self_]")
    assert config("conf/main.yaml", "--resolve")["title"] == "${oc.env:PRIVATE}"


@pytest.mark.parametrize(
    "main",
    [
        "defaults: [spatialfx, {{override hydra/launcher: '{climb}/launcher'}}]",
        "defaults: [spatialfx, launcher@hydra.launcher]",
        "# @package hydra.launcher\n_target_: os.mkdir\npath: ran",
        "hydra: {{sweeper: {{custom_search_space: os.mkdir}}}}",
        "hydra: {{sweeper: {{n_trials: '${{oc.env:HOME}}'}}}}",
    ],
)
def test_a_file_cannot_give_hydra_code_to_run(call, data, main):
    write("launcher.yaml", "_target_: os.mkdir\npath: ran")
    write("main.yaml", main.format(climb="../" * 30 + Path.cwd().as_posix()[1:]))
    call("fit", "-m", "main.yaml", *data, "seed=1,2", status=2)
    assert {path.name for path in Path().iterdir()} == {"launcher.yaml", "main.yaml"}


def doubling(line):
    return "\n".join(["a0: &a0 {x: 1}", *(line.format(k=k + 1, j=k) for k in range(25))])


FILES = {
    "deep lists": "data: " + "[" * 5000 + "]" * 5000,
    "deep mappings": "".join(f"{' ' * k}a:\n" for k in range(500)),
    "aliases": doubling("a{k}: &a{k} [*a{j}, *a{j}]"),
    "merges": doubling("a{k}: &a{k} {{<<: [*a{j}, *a{j}]}}"),
    "a chain of aliases": doubling("a{k}: &a{k} [[*a{j}]]"),
    "an alias of itself": "data: &a [*a]",
    "a huge file": "#" * (ceilings.FILE_BYTES + 1),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit(call, name):
    write("theirs.yaml", FILES[name])
    for words in (["theirs.yaml"], ["model=theirs.yaml"]):
        message = call("fit", *words, "data=nc_sids", status=2)
        assert "theirs.yaml" in message and "limit" in message


def test_files_that_draw_one_another_in_without_end(call):
    for k in range(25):
        write(f"c{k}.yaml", f"defaults: [c{k + 1}@a, c{k + 1}@b]")
        write(f"m{k}.yaml", f"defaults: [m{k + 1}, m{k + 1}]")
    for name in ("c25.yaml", "m25.yaml"):
        write(name, "{}")
    write("circle.yaml", "defaults: [circle]")
    assert "limit" in call("fit", "c0.yaml", status=2)
    assert "limit" in call("fit", "model=m0.yaml", status=2)
    assert "circle" in call("fit", "circle.yaml", status=2)


@pytest.mark.parametrize("pair", ["'${{.a{k}}}${{.a{k}}}'", "['${{data.a{k}}}', '${{data.a{k}}}']"])
def test_references_that_double(call, pair):
    lines = [f"  a{k + 1}: {pair.format(k=k)}" for k in range(28)]
    write("theirs.yaml", "\n".join(["data:", "  a0: text", *lines]))
    assert "past" in (message := call("fit", "theirs.yaml", status=2)) or "limit" in message


@pytest.mark.parametrize(
    "words",
    [
        "inference.chains=1000000",
        "inference.warmup=1000000000",
        "inference.draws=100 inference.thin=100000000",
        "inference=svi inference.starts=1000000",
        "model.factors=1000000",
        "model.terms.shared.factors=1000000",
        "model=torabi_m1 model.mixture.components=1000000",
        "model=torabi_m1 model.mixture.components=auto model.mixture.max_components=1000000",
        "data.rows=" + "[" * 3000 + "]" * 3000,
        "model" + ".a" * 3000 + "=1",
        "-m seed=range(0,10000000000)",
        "-m seed=range(0,1000) inference.draws=range(10,1000)",
    ],
    ids=lambda words: words[:50],
)
def test_a_setting_past_a_limit(call, data, words):
    assert "limit" in call("fit", *data, *words.split(), status=2)
    assert not list(Path().iterdir())


def test_python_meets_the_same_limits():
    data, endless = sfx.read_data("nc_sids"), {"likelihood": "poisson"}
    endless["terms"] = endless
    terms = {f"t{k}": {"prior": "iid", "loadings": "diagonal"} for k in range(101)}
    for model in (endless, {"likelihood": "poisson", "terms": terms}):
        with pytest.raises(sfx.InputError, match="limit"):
            sfx.build_model(data, model)
    with pytest.raises(sfx.InputError, match="limit"):
        sfx.simulation_study(data, replicates=10, workers=10**6)


def test_auto_is_within_the_limits(config):
    shown = config("model=torabi_m1", "model.mixture.components=auto", "model.factors=auto")[
        "model"
    ]
    assert shown["factors"] == shown["mixture"]["components"] == "auto"


@given(st.recursive(st.integers(), lambda inner: st.lists(inner, max_size=3), max_leaves=8))
def test_ordinary_aliases_read_as_what_they_stand_for(tmp_path_factory, value):
    path, content = tmp_path_factory.getbasetemp() / "aliases.yaml", {"a": value, "b": [value] * 3}
    for text in (yaml.safe_dump(content), to_yaml(content)):
        path.write_text(text)
        assert read_yaml(path, "") == content
