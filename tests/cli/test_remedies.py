"""Every `key=value` that a model's error or note offers must work when it is pasted."""

import argparse
import ast
import re
import shlex
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import torch

import spatialfx
import spatialfx_builtins
from spatialfx.cli.arguments import add_config_arguments
from spatialfx.cli.composition import Composer
from spatialfx.cli.overrides import single_values
from spatialfx.errors import InputError

KEY = r"""["']?(?:model|likelihood|data|device)(?:\.\w+)*=(?:'[^']*'|\[\S*\]|\{\S*\}|\w+)["']?"""
REMEDY = re.compile(rf"(?<![\w.]){KEY}(?: {KEY})*")  # keys side by side go together

COUNTS = "data.observed=[a,b,c] data.expected=[e,e,e]"
MAP = "data.table=areas.csv data.neighbours=edges.csv"
AREAS = f"{MAP} {COUNTS}"
POINTS = "data.table=areas.csv data.coordinates=[x,y] data.lonlat=false"
YEARS = f"data.table=years.csv data.neighbours=edges.csv data.time=year {COUNTS}"
MONTHS = f"data.table=months.csv data.time=month {COUNTS} data.neighbours=edges.csv"
MEASURED = "data.observed=[u,v,w]"
MIXED = "model.mixture=dirichlet model.predictors.mean.per_component=true"
IDENTITY = str(np.eye(16, dtype=int).tolist()).replace(" ", "")
TRAINED = "model.terms.shared.loadings.mean=training"
NOISE = "prior:iid,loadings:diagonal"

# A command, and words of the error or note that it provokes.
CASES = [
    (f"{AREAS} {MIXED} model.mixture.components=auto model.mixture.per_area=true", "cannot empty"),
    (f"{AREAS} model.terms.noise.predictor=zero", "decide which predictors"),
    (
        f"{AREAS} data.covariates=[u] model.predictors.mean.coefficients=null "
        "model.predictors.mean.covariates=[u]",
        "no prior for them",
    ),
    (f"{MAP} data.observed=yes likelihood=bernoulli", "meets a single answer"),
    (f"{AREAS} model.terms.twin={{{NOISE}}}", "only their sum"),
    (f"{AREAS} model.factors=auto model.terms.shared.loadings=anchored", "free to be zero"),
    (f"{AREAS} model.factors=auto model=bym2", "free to be zero"),
    (f"{AREAS} model=bare.yaml", "has no likelihood"),
    (f"{AREAS} likelihood=negative_binomial model.terms.noise.loadings.sd=2", "was changed"),
    (f"{AREAS} model.factors=2 model.terms.shared.loadings=equal", "the same pattern"),
    (f"{AREAS} model.terms.shared.loadings=masked", "mask needs a row"),
    (f"{MAP} data.observed=u", "Give counts, not rates"),
    (f"{MAP} data.observed=a data.trials=n", "would ignore them"),
    (f"{MAP} data.observed=a data.trials=n likelihood=bernoulli", "from a single trial"),
    (f"{MAP} data.observed=yes data.trials=one likelihood=beta_binomial", "is a single trial"),
    (f"{MAP} data.observed=yes likelihood=gamma", "amounts that can be zero"),
    (f"{MAP} data.observed=u likelihood=hurdle_gamma", "Empty these cells"),
    (f"{MAP} data.observed=u likelihood=ordinal", "Number them in order"),
    (
        f"{MAP} data.observed=n data.standard_errors=e likelihood=known_errors",
        "too large for the usual priors",
    ),
    (f"{POINTS} data.observed=yes likelihood=bernoulli model=geostatistical", "is left out"),
    (f"{MAP} {MEASURED} model=mezzetti_fixed", "coordinates for its kernel"),
    (
        f"{POINTS} {MEASURED} model=mezzetti_decay model.terms.shared.prior.distance=borders",
        "needs polygons",
    ),
    (f"{POINTS} {MEASURED} model=mezzetti_decay {TRAINED}", "centred on"),
    (f"{YEARS} model=epidemic model.mixture=dirichlet", "part of a mixture"),
    (f"{YEARS} model=epidemic data.time=uneven", "unevenly spaced"),
    (
        f"{POINTS} data.table=years.csv data.time=year {MEASURED} model=mezzetti_wishart",
        "one row for each site",
    ),
    (f"data.table=series.csv data.time=year {COUNTS} model=bym2", "just one area"),
    (
        f"{POINTS} {MEASURED} model=mezzetti_fixed model.terms.shared.prior.matrix={IDENTITY}",
        "both a matrix and a kernel",
    ),
    (
        f"{POINTS} {MEASURED} model=mezzetti_decay {TRAINED} "
        "model.terms.shared.loadings.training_share=0.1",
        "training rows are too few",
    ),
    (f"{AREAS} model.mixture=dirichlet", "are all the same"),
    (
        f"{AREAS} data.covariates=[u,v] model.mixture=dirichlet model.mixture.components=2 "
        "model.predictors.mean.covariates=[[u],[v]]",
        "is given for 2 components",
    ),
    (f"{MONTHS} model=epidemic model.predictors.own.harmonics=99", "For a finer season"),
    (
        "data.table=years.csv data.neighbours=edges.csv data.groups=[year] data.observed=u "
        "model=one_term.yaml",
        "gives all their levels one value",
    ),
    (f"{AREAS} device=cuda", "was asked for"),
]

# Words of the messages that have no case, and why.
NOT_FOR_PASTING = {
    "sep=.|": "a regular expression",
    "was asked for, but torch": "it has a case, which a machine with a GPU cannot provoke",
    "auto needs components that are": "the key is the cause, not the remedy",
    "needs a neighbour graph for distance": "the key is the cause, not the remedy",
    "this term has two priors": "it shows a form, with priors for the user to choose",
    "use data.population and": "the user must name the column",
    "set data.cases=true": "it is for a table of cases, which has other data keys too",
    "If its true values cannot": "it follows a fit, and has a test below",
    "gives no positive definite": "it needs an awkward map; its key is completed as others' are",
    "needs a dense covariance": "it needs a very long axis; its key is completed as others' are",
    "has no later sites": "it arises in a forecast, and its remedy is another fit",
}


@cache
def inputs():
    folder, generator = TemporaryDirectory(), np.random.default_rng(0)
    table = pd.DataFrame({"id": [f"s{k % 16}" for k in range(80)], "e": 9.0, "one": 1})
    table["year"], table["n"] = 2000 + table.index // 16, generator.integers(40, 90, 80)
    table[["x", "y"]] = np.resize(generator.random((16, 2)), (80, 2))
    table[["a", "b", "c"]] = generator.poisson(9, (80, 3))
    table[["u", "v", "w"]] = generator.normal(size=(80, 3))
    table["uneven"] = 1.5 ** (table["year"] - 2000)
    table["yes"] = generator.integers(0, 2, 80)
    edges = pd.DataFrame({"from": table["id"].values[:15], "to": table["id"].values[1:16]})
    files = {"years": table, "areas": table[:16], "series": table[::16], "edges": edges}
    months = [f"{2000 + k // 12}-{1 + k % 12:02}" for k in range(24)]
    files["months"] = (
        table[:16].drop(columns="year").merge(pd.Series(months, name="month"), "cross")
    )
    for name, content in files.items():
        content.to_csv(Path(folder.name, f"{name}.csv"), index=False)
    Path(folder.name, "bare.yaml").write_text("factors: 1")
    one_term = "likelihood: gaussian\nterms: {area: {prior: icar, loadings: diagonal}}"
    Path(folder.name, "one_term.yaml").write_text(one_term)
    return folder


@cache
def messages(command):
    """Whether the model builds, and its notes or the error. Later keys replace earlier ones."""
    parser = argparse.ArgumentParser()
    add_config_arguments(parser, "")
    words = shlex.split(re.sub(r"\w+\.(csv|yaml)", rf"'{inputs().name}/\g<0>'", command))
    try:
        composer = Composer(parser.parse_args(words))
        settings = composer.settings(single_values(composer.overrides))
        return True, settings.build(settings.read_data())[0].notes
    except InputError as error:
        return False, [str(error)]


@pytest.mark.parametrize(("command", "words"), CASES, ids=[words for _, words in CASES])
def test_a_remedy_works_when_pasted(command, words):
    if "cuda" in command and torch.cuda.is_available():
        pytest.skip("The error is for a machine with no GPU.")
    said = messages(command)[1]
    message = next((each for each in said if words in each), None)
    assert message, said
    remedies = [key for key in REMEDY.findall(message) if key not in command.split()]
    assert remedies, message
    for remedy in remedies:
        built, said = messages(f"{command} {remedy}")
        assert built, (remedy, said)
        assert message not in said


@pytest.mark.parametrize(
    ("outcomes", "key"), [("a", "likelihood"), ("[a,b] data.standard_errors=[e,e]", "likelihood.a")]
)
@pytest.mark.parametrize("high", ["100", "null"])
def test_the_keys_for_bounds_work(outcomes, key, high):
    command = f"{MAP} data.standard_errors=e data.observed={outcomes}"
    built, said = messages(f"{command} {key}=known_errors '{key}.bounds=[0,{high}]'")
    assert built, said


def offered():
    """The literal pieces of each string in the models' source that has a `key=value`."""
    core = Path(spatialfx.__file__).parent
    files = [*core.glob("model/**/*.py"), core / "workflow" / "guards.py"]
    for file in [*files, *Path(spatialfx_builtins.__file__).parent.rglob("*.py")]:
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}  # docstrings
        skipped |= {v for node in nodes if isinstance(node, ast.JoinedStr) for v in node.values}
        for node in nodes:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            pieces = [p.value for p in parts if isinstance(getattr(p, "value", None), str)]
            if node not in skipped and re.search(r"(^|\s)[\"']?[a-z][\w.]*=\S", "x".join(pieces)):
                yield file.name, pieces


def test_every_remedy_in_the_source_has_a_case():
    provoked = [message for command, _ in CASES for message in messages(command)[1]]
    provoked += [re.sub(r"model\.terms\.\w+\.(prior|loadings)\.", "", each) for each in provoked]
    untried = [
        f"{file}: {'…'.join(pieces)}"
        for file, pieces in offered()
        if not any(
            all(bit in message for piece in pieces for bit in piece.split("{}"))
            for message in provoked
        )
        and not any(words in piece for words in NOT_FOR_PASTING for piece in pieces)
    ]
    assert not untried, "\n".join(untried)
