"""Finds the covariates that a predictor or a term names."""

from collections.abc import Iterable, Mapping

import numpy as np

from spatialfx.data import Data
from spatialfx.errors import InputError, listing, unknown
from spatialfx.model.layout import Layout
from spatialfx.model.seasons import calendar_covariates, calendar_values, is_calendar
from spatialfx.model.spec.grammar import Predictor, Term


def is_time(name: str, data: Data) -> bool:
    """Whether a name stands for the periods' positions."""
    named = data.time is not None and name in ("time", data.time.column)
    return named and name not in data.covariate_names


def numeric_column(data: Data, name: str) -> np.ndarray:
    """A covariate, `time` or another column of numbers, by row."""
    if name in data.covariate_names:
        assert data.covariates is not None
        return data.covariates[:, data.covariate_names.index(name)]
    if is_time(name, data):
        assert data.time is not None
        return data.time.positions[data.time.index].astype(float)
    if is_calendar(name, data):
        assert data.time is not None
        return calendar_values(name, data.time)
    if name in data.outcome_covariates:
        raise InputError(
            f"{name} differs by outcome, so it can have a coefficient, but no term can run over "
            "it or be multiplied by it."
        )
    if name == "time" and name not in data.columns:
        raise InputError("The model needs time. Name the column of periods with data.time.")
    if indicators := [each for each in data.covariate_names if each.startswith(f"{name}=")]:
        raise InputError(f"{name} is a category. Name one of its levels: {listing(indicators)}.")
    if name not in data.columns:
        raise unknown("covariate or column", name, [*data.covariate_names, *data.columns])
    return data.columns.numbers(name)


def require_known(values: np.ndarray, name: str, data: Data) -> None:
    """Refuse a column that is empty where an outcome was observed."""
    observed = data.reported.any(1)
    if len(lacking := np.flatnonzero(observed & np.isnan(values))):
        rows = listing(np.array(data.row_labels())[lacking], 4)
        raise InputError(
            f"The model uses {name}, which is empty for {rows}. Fill it in, or list it in "
            "data.covariates, which leaves such rows out of the fit."
        )


def chosen_covariates(
    spec: Predictor, layout: Layout, terms: Iterable[Term], data: Data
) -> tuple[tuple[str, ...], np.ndarray]:
    """A predictor's covariates, and who takes each, as (component or 1, covariate, outcome)."""
    key, choice = f"model.predictors.{layout.name}.covariates", spec.covariates
    if spec.coefficients is None:
        if choice or spec.trend or spec.harmonics:
            raise InputError(
                f"model.predictors.{layout.name} has covariates, and no prior for them. Set one: "
                f"\"model.predictors.{layout.name}.coefficients='normal(0, 2.5)'\"."
            )
        choice = []
    elif choice is None:
        choice = _by_default(terms, layout.name, data)
    choices = [choice]
    if isinstance(choice, list | tuple) and any(isinstance(c, list | Mapping) for c in choice):
        choices = list(choice)
        given = f"{key} is given for {len(choices)} components."
        if layout.contrasts or len(choices) != layout.components:
            raise InputError(f"{given} That takes a mixture of so many, and not its weights.")
        if not spec.per_component:
            raise InputError(f"{given} Set model.predictors.{layout.name}.per_component=true.")
    calendar = calendar_covariates(data.time, spec.trend, spec.harmonics)
    lists = [[own + calendar for own in _by_outcome(each, layout, data, key)] for each in choices]
    names = tuple(dict.fromkeys(name for own in lists for each in own for name in each))
    taken = np.array([[[name in each for each in own] for name in names] for own in lists], bool)
    return names, taken.reshape(len(lists), len(names), len(layout.outcomes)) & layout.active


def _by_outcome(choice: object, layout: Layout, data: Data, key: str) -> list[list[str]]:
    if isinstance(choice, Mapping):
        for outcome in map(str, choice):
            if outcome not in layout.outcomes:
                raise unknown(f"outcome under {key}", outcome, layout.outcomes)
        choice = {str(outcome): names for outcome, names in choice.items()}
        if missing := [
            name for name in np.compress(layout.active, layout.outcomes) if name not in choice
        ]:
            raise InputError(
                f"{key} is given by outcome, but not for {listing(missing)}. Give [] for none."
            )
        return [_expanded(choice.get(outcome), data, key) for outcome in layout.outcomes]
    return [_expanded(choice, data, key)] * len(layout.outcomes)


def covariate_values(data: Data, names: Iterable[str]) -> np.ndarray:
    """(row, covariate, outcome), with one column of outcomes unless some covariate differs."""
    columns = [
        data.outcome_covariates[name]
        if name in data.outcome_covariates
        else numeric_column(data, name)[:, None]
        for name in names
    ]
    return np.stack(np.broadcast_arrays(*columns), 1)


def _by_default(terms: Iterable[Term], predictor: str, data: Data) -> list[str]:
    """A curve replaces its covariate's straight line, and a varying coefficient needs a mean."""
    own = [term for term in terms if term.predictor == predictor]
    curves = {term.axes[0] for term in own if len(term.axes) == 1 and term.times is None}
    varying = [term.times for term in own if term.times is not None]
    names = [*data.covariate_names, *data.outcome_covariates]
    return [name for name in names if name not in curves] + varying


def _expanded(names: object, data: Data, key: str) -> list[str]:
    """A category stands for all its indicators."""
    listed = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple):
        raise InputError(f"{key} must be a list of names, or one for each outcome: not {names!r}.")
    known, found = [*data.covariate_names, *data.outcome_covariates], []
    for name in map(str, listed):
        matches = [each for each in known if each == name or each.startswith(f"{name}=")]
        if not matches:
            require_known(numeric_column(data, name), name, data)
        found += matches or ["time" if is_time(name, data) else name]
    return found
