"""The report: one HTML page that needs no network."""

import base64
import hashlib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from spatialfx.report import charts, layers, scales, wording
from spatialfx.report.checks import checks
from spatialfx.report.factors import factors
from spatialfx.report.findings import by_topic, findings
from spatialfx.report.matrix import phi
from spatialfx.report.outcomes import outcomes
from spatialfx.report.outlines import outlines
from spatialfx.report.payload import Payload
from spatialfx.report.shares import shares
from spatialfx.results.result import Result
from spatialfx.results.verdict import HYPER_R_HAT, LEAST_ESS

_SCRIPTS = "data", "pointer", "maps", "charts", "page"
_MOST_TRACES, _MOST_NOTEBOOK_ROWS = 30, 20


def render(result: Result) -> str:
    """The whole report."""
    each, divided = outcomes(result), shares(result)
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    parameters = _parameters(result)
    traced = (
        []
        if result.verdict.approximate
        else parameters.parameter[parameters.urgency < _MOST_TRACES]
    )
    return _fill(
        "page",
        result,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        payload=Payload(result.data, each, outlines(result.data)),
        topics=by_topic(result, each, divided),
        shares=divided,
        phi=phi(result),
        scores=result._scores,
        outcomes=each,
        factors=factors(result),
        parameters=parameters.to_dict("records"),
        traces={name: charts.trace(result._posterior.hyperparameters[name]) for name in traced},
    )


def render_brief(result: Result) -> str:
    """The verdict, findings and hyperparameters, without scripts, for a notebook's cell."""
    parameters = _parameters(result)
    return _fill(
        "brief",
        result,
        findings=findings(result),
        parameters=parameters[parameters.urgency < _MOST_NOTEBOOK_ROWS].to_dict("records"),
        total=len(parameters),
    )


def _parameters(result: Result) -> pd.DataFrame:
    """The summary, with the parameters at fault marked and first in `urgency`."""
    table = result.summary()
    table["at_fault"] = (table.r_hat > HYPER_R_HAT) | (table.ess_bulk < LEAST_ESS)
    table["urgency"] = np.lexsort((table.ess_bulk, ~table.at_fault)).argsort()
    return table


def _fill(template: str, result: Result, **values: Any) -> str:
    verdict = result.verdict
    state = "bad" if not verdict.converged else "approximate" if verdict.approximate else "good"
    return (
        _environment()
        .get_template(f"{template}.html.jinja")
        .render(
            result=result,
            data=result.data,
            verdict=verdict,
            state=state,
            model=result._description,
            run=result._run,
            shape=result._posterior.shape,
            **values,
        )
    )


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(charts=charts, checks=checks, layers=layers, scales=scales)
    for word in (wording.number, wording.series, wording.counted):
        environment.filters[word.__name__] = word
    environment.globals["estimate"] = wording.estimate
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")
