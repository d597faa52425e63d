"""Predicts at the fitted cells, seen or not, and at new rows."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from spatialfx import data as reading
from spatialfx.components.scope import Ledger
from spatialfx.data import Data
from spatialfx.errors import InputError
from spatialfx.model import Model
from spatialfx.model.assembly import Values
from spatialfx.model.devices import seeded
from spatialfx.model.law import TableLaw, select
from spatialfx.model.term import BoundTerm
from spatialfx.results.densities import thinned
from spatialfx.results.posterior import Posterior
from spatialfx.results.result import Result
from spatialfx.results.summaries import summarise
from spatialfx.workflow.arguments import require_arguments

if TYPE_CHECKING:
    from xarray import DataArray

_NUMBERS = 40_000_000  # draws times cells
_BATCH = 200_000  # cells at a time
_LOGIT = "mixture.logit"


def predict(fit: Result, table: Any = None, **data_keys: Any) -> pd.DataFrame:
    """The risk of each cell, and a new observation of it. See `Fit.predict`."""
    rows = _read(fit, table, data_keys)
    data = rows or fit.data
    most = int(np.clip(_NUMBERS // data.observed.size, 200, 4000 if rows is None else 1000))
    risks, tables = posterior_tables(fit.model, fit._posterior, rows, most, fit.config["seed"])
    new = summarise(tables[None])
    columns = {
        "observed": data.observed,
        **(fit._risks if rows is None else summarise(risks[None])),
        "predicted": new.pop("mean"),
        **{f"predicted_{name}": value for name, value in new.items()},
    }
    frame = data.frame()[["id", "outcome"]]
    return frame.assign(**{name: value.ravel() for name, value in columns.items()})


def predictive_draws(
    fit: Result, table: Any = None, *, draws: int = 1000, prior: bool = False, **data_keys: Any
) -> DataArray:
    """Tables of new observations, as (draw, area, outcome). See `Fit.predictive_draws`."""
    from xarray import DataArray

    require_arguments(fit.data, draws=(draws, 1))
    rows, model, seed = _read(fit, table, data_keys), fit.model, fit.config["seed"]
    if not prior:
        tables = posterior_tables(model, fit._posterior, rows, draws, seed)[1]
    elif rows is None:
        with seeded(model.device, seed, 2):
            tables = np.array([model.run()[1].sample().cpu().numpy() for _ in range(draws)])
    else:
        raise InputError("Prior draws are for the fitted rows. For others, use spatialfx.simulate.")
    data = rows or fit.data
    labels = {"area": list(data.ids), "outcome": list(data.outcomes)}
    return DataArray(tables, labels, ("draw", "area", "outcome"), name="observed")


def posterior_tables(
    model: Model, posterior: Posterior, rows: Data | None, most: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most so many draws of the risks and of new observations, of `rows` or the fitted cells."""
    risks, tables = [], []
    with seeded(model.device, seed, 1), torch.no_grad():
        for law, weights in _laws(model, posterior, rows, most, np.random.default_rng([seed, 1])):
            labels = law.draw_labels(weights)
            risks.append(select(law.risks(), labels).float().cpu().numpy())
            tables.append(law.draw(labels).cpu().numpy())
    new = np.concatenate(tables)[:most]
    if rows is not None and model.data.expected is not None:
        # With no expected counts at all, the likelihood would take each to be 1.
        unknown = True if rows.expected is None else np.isnan(rows.expected)
        new[:, model.layouts["mean"].has_offset & np.broadcast_to(unknown, new.shape[1:])] = np.nan
    return np.concatenate(risks)[:most], new


def _read(fit: Result, table: Any, keys: dict[str, Any]) -> Data | None:
    if table is None and not keys:
        return None
    data, rows = fit.data, reading.read_new_rows(fit.data, table, **keys)
    for warning in rows.warnings:
        warnings.warn(warning, stacklevel=4)
    if ((own := _fitted_rows(data, rows)) >= 0).all():
        return replace(rows, geography=data.geography, site=data.site[own])
    return rows


def _fitted_rows(data: Data, rows: Data) -> np.ndarray:
    """Where each row is in the fitted table, or -1 if it is at a new site."""
    own = pd.Index(data.ids).get_indexer(rows.ids)
    if rows.geography is data.geography:  # an id that is spelt otherwise goes by its site
        by_site = {site: row for row, site in enumerate(data.site)}
        return np.where(own < 0, [by_site[site] for site in rows.site], own)
    before, now = data.geography.points()[data.site[own]], rows.geography.points()[rows.site]
    return np.where(np.isclose(before, now, rtol=1e-9, atol=0).all(1), own, -1)


def _laws(
    model: Model, posterior: Posterior, rows: Data | None, most: int, generator: np.random.Generator
) -> Iterator[tuple[TableLaw, Tensor | None]]:
    """Batches of the rows' law, with a mixture's membership where the fit has seen the area."""
    step = max(1, _BATCH // (rows or model.data).observed.size)
    for batch in thinned(model, posterior, most):
        for start in range(0, len(next(iter(batch.values()))), step):
            values = {name: value[start : start + step] for name, value in batch.items()}
            weights = model.law(values).membership(model.observed) if model.mixture else None
            if rows is None:
                yield model.law(values), weights
            else:
                yield _at_rows(model, values, weights, rows, generator)


def _at_rows(
    model: Model, values: Values, weights: Tensor | None, rows: Data, generator: np.random.Generator
) -> tuple[TableLaw, Tensor | None]:
    """Rows that were fitted keep their effects and membership, whatever rows come with them."""
    own, moved = _fitted_rows(model.data, rows), dict(values)
    fitted = own >= 0
    if not fitted.all():
        moved = _at_new_sites(model, values, rows, generator)
        for name in (f"{term.name}.field" for term in model.terms):
            kept = values[name][..., model.data.site[own[fitted]], :]
            moved[name][..., rows.site[fitted], :] = kept
    seen = torch.tensor(fitted, device=model.device)
    if _weights_by_area(model):
        kept = values[_LOGIT][..., own]
        moved[_LOGIT] = kept if fitted.all() else torch.where(seen, kept, moved[_LOGIT])
    law = model.law(moved, rows=rows)
    if weights is None or law.log_weights is None:
        return law, None
    return law, torch.where(seen[:, None], weights[..., own, :], law.log_weights.exp())


def _weights_by_area(model: Model) -> bool:
    return model.mixture is not None and "area" in model.ledger.variables[_LOGIT].dims


def _at_new_sites(
    model: Model, values: Values, rows: Data, generator: np.random.Generator
) -> dict[str, Tensor]:
    """The same draws, with the fields, and any weights of single areas, drawn at new sites."""
    moved = dict(values)
    for term in model.terms:
        fields = _new_fields(model, term, values, rows, generator)
        moved[f"{term.name}.field"] = model.observed.new_tensor(fields)
    if model.mixture is not None and _weights_by_area(model):
        logits, own = [], [k for k in values if k.startswith("mixture.") and k != _LOGIT]
        for draw in range(len(values[_LOGIT])):
            given = {name: values[name][draw].cpu() for name in own}
            scope = model._scope(Ledger(given), False).child("mixture", area=("area", rows.ids))
            logits.append(model.mixture.sample(scope))
        moved[_LOGIT] = torch.stack(logits)
    return moved


def _new_fields(
    model: Model, term: BoundTerm, values: Values, rows: Data, generator: np.random.Generator
) -> np.ndarray:
    stem = f"{term.name}."
    own = {k.removeprefix(stem): v.cpu().numpy() for k, v in values.items() if k.startswith(stem)}
    fields = own.pop("field")
    result = np.empty((*fields.shape[:-2], len(rows.geography.ids), fields.shape[-1]))
    contrasts = {name for name in own if "contrast" in model.ledger.variables[stem + name].dims}
    for index in np.ndindex(fields.shape[:-2]):  # the draw, and perhaps the component
        shifted = index[0], max(index[-1] - 1, 0)  # contrasts have no entry for the first
        parameters = {k: v[shifted if k in contrasts else index] for k, v in own.items()}
        result[index] = term.prior.predict(parameters, fields[index], rows.geography, generator)
    return result
