import dataclasses
from pathlib import Path

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from spatialfx.cli.overrides import parse
from spatialfx.cli.sources import escaped
from spatialfx.components.registry import Entry, registry
from spatialfx.inference.plugin import SVI


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, "utf-8")


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("k=half_normal(0.5)", ["half_normal(0.5)"]),
        ("k=normal(0, 1),normal(0,2)", ["normal(0, 1)", "normal(0,2)"]),
        ("k=sids_*", ["sids_*"]),
        ("k=[Côte d'Or, l'eau, a b]", [["Côte d'Or", "l'eau", "a b"]]),
        ("k={été:[1,9],'a:b':x}", [{"été": [1, 9], "a:b": "x"}]),
        ("k=${oc.env:HOME}", ["${oc.env:HOME}"]),
        ("data.table=[old] a=b (1,2).csv", ["[old] a=b (1,2).csv"]),
        ("out=2024", ["2024"]),
        ("++k=range(1,4)", [1, 2, 3]),
        ("k=choice('a,b',c)", ["a,b", "c"]),
        ("~k", [None]),
    ],
)
def test_values_need_no_quotes(word, values):
    assert parse(word).values == values


@pytest.mark.parametrize(
    "text", ["1", "-1.5e-3", "007", "1979-84", "True", "null", "'1'", r"a\,b", "[[1],[]]", "{a:1}"]
)
def test_values_mean_what_they_do_to_hydra(text):
    expected = OverridesParser.create().parse_overrides([f"k={text}"])[0].value()
    assert repr(parse(f"k={text}").values) == repr([expected])


@given(st.text("\\${}a:'", max_size=8))
def test_escaped_text_resolves_to_itself(text):
    assert OmegaConf.create({"key": escaped(text)}).key == text


def test_keys_under_a_group_need_no_plus(config):
    shown = config(
        "model.terms.noise.loadings.sd=half_normal(0.5)",
        "model.terms.shared.prior=leroux",
        "~model.terms.specific",
        "inference.guide=normal",
        "inference=svi",
    )
    terms = shown["model"]["terms"]
    assert "specific" not in terms
    assert terms["noise"]["loadings"]["sd"] == "half_normal(0.5)"
    assert terms["shared"]["prior"]["name"] == "leroux"
    assert "islands" not in terms["shared"]["prior"]
    assert shown["inference"]["guide"] == "normal"


def test_likelihoods(config, data):
    def chosen(*words):
        return config(*words)["model"]["likelihood"]

    assert chosen("likelihood=binomial")["name"] == "binomial"
    assert chosen("likelihood=gaussian", "likelihood.sd=2")["sd"] == 2
    first, second = chosen("likelihood=[poisson,gaussian]", "likelihood.sd=2")
    assert (first, second["sd"]) == ({"name": "poisson"}, 2)
    assert chosen("likelihood={lung:poisson,oral:binomial}")["oral"]["name"] == "binomial"
    by_outcome = chosen(*data, "likelihood.oral=gaussian", "likelihood.oral.sd=3")
    assert (by_outcome["lung"]["name"], by_outcome["oral"]["sd"]) == ("poisson", 3)


def test_what_plugins_register_can_be_chosen(config, monkeypatch):
    @dataclasses.dataclass
    class Lazy(SVI):
        name = "lazy"
        naps: int = 1

    write("theirs.yaml", "defaults: [bym]\nfactors: 3")
    entries = registry().entries
    monkeypatch.setitem(entries["inference engine"], "lazy", Entry(Lazy, "test"))
    monkeypatch.setitem(entries["preset"], "theirs", Entry(Path("theirs.yaml"), "test"))
    shown = config("-m", "model=glob(the*)", "inference=lazy", "inference.naps=2")
    assert (shown["model"]["factors"], shown["inference"]["naps"]) == (3, 2)


def test_model_files_and_config_folders(config):
    write("my model.yaml", "defaults: [bym]\ndescription: '${oc.env:HOME} costs ${'")
    assert config("model=my model.yaml")["model"]["description"] == "${oc.env:HOME} costs ${"
    write("mine/model/own.yaml", "defaults: [one_factor, _self_]\nfactors: 2")
    write("mine/data/study.yaml", "defaults: [files, _self_]\ntable: ${oc.env:HOME}.csv")
    write(
        "mine/size/big.yaml", "# @package _global_\ndefaults: [override /inference: svi]\nseed: 9"
    )
    shown = config("--config-dir", "mine", "model=own", "data=study", "+size=big")
    assert (shown["model"]["name"], shown["model"]["factors"]) == ("own", 2)
    assert (shown["seed"], shown["inference"]["name"]) == (9, "svi")
    assert shown["data"]["table"] == "${oc.env:HOME}.csv"
    write("mine/main.yaml", "defaults: [spatialfx, _self_]\nmodel: {factors: 2}")
    shown = config("-cd", "mine", "-cn", "main", "model=wang_wall")["model"]
    assert (shown["name"], shown["factors"]) == ("wang_wall", 2)


def test_a_choice_replaces_what_a_saved_config_spells_out(call, config):
    write("saved/config.yaml", call("fit", "data=tokyo", "seed=4", "--cfg", "job"))
    assert config("saved/config.yaml") == config("data=tokyo", "seed=4")
    changed = ["model=bym", "inference=svi", "data=georgia"]
    assert config("-cp", "saved", "-cn", "config", *changed) == config("seed=4", *changed)


@pytest.mark.parametrize(
    "text",
    [
        "hydra: {callbacks: {x: {_target_: os.mkdir, path: ran}}}",
        "hydra: {searchpath: [pkg://this]}",
        "hydra: {sweeper: {_target_: os.mkdir, path: ran}}",
        "inference: {_target_: os.mkdir, path: ran}",
        "seed: !!python/object/apply:os.mkdir [ran]",
        "defaults: [{model: '${oc.env:HOME}'}]",
        "seed: ${oc.decode:'1'}",
    ],
)
def test_a_config_file_executes_nothing(call, data, text):
    write("theirs.yaml", text)
    call("fit", "theirs.yaml", *data, status=2)
    assert [path.name for path in Path().iterdir()] == ["theirs.yaml"]


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("sead=1", "'seed'"),
        ("chains=1", "'inference.chains'"),
        ("seed=-1", "whole number"),
        ("seed.x=1", "no keys under"),
        ("data=st_luis", "'st_louis'"),
        ("data.tabel=x", "'table'"),
        ("data.table=absent.csv", "absent.csv"),
        ("data.covariates=[a,", "closing bracket"),
        ("model=mcra", "'mcar'"),
        ("model=3", "preset's name"),
        ("model=absent.yaml", "absent.yaml"),
        ("model=bym,mcar", "add -m"),
        ("model.factor=2", "'factors'"),
        ("model.terms.shared.prior=lerou", "'leroux'"),
        ("likelihood=poison", "'poisson'"),
        ("likelihood.lugn=gaussian", "'lung'"),
        ("inference=nut", "'nuts'"),
        ("inference.chain=2", "'chains'"),
        ("inference.chains=two", "whole number"),
        ("device=gpu", "Unknown device"),
        ("hydra.sweep.dir=x", "hydra.run.dir"),
        ("st_louis", "key=value"),
        ("--config-name=absent", "absent"),
    ],
)
def test_mistakes_are_named_and_leave_nothing_behind(call, data, word, hint):
    assert hint in call("fit", *data, word, status=2)
    assert not list(Path().iterdir())
