"""Ranks fits by cross-validation on common folds, which settles what leave-one-out cannot."""

from collections.abc import Mapping

import pandas as pd

from spatialfx.errors import listing
from spatialfx.workflow.comparison import winner
from spatialfx.workflow.cross_validation import error_of_total, summarise_cells


def rank(held_out: Mapping[str, pd.DataFrame], by: str) -> pd.DataFrame:
    """A row for each model, best first, from its `pointwise` table of `cross_validate`.

    `elpd_diff` is its total log score less the best one's, and `diff_se` the standard error of
    that from paired cells.
    """
    scores = {name: _by_cell(cells) for name, cells in held_out.items()}
    ranked, rows = sorted(scores, key=lambda name: -scores[name].sum()), []
    for name in ranked:
        gaps = scores[name] - scores[ranked[0]]
        error = error_of_total(gaps, gaps.index.get_level_values("id"), by)
        overall = summarise_cells(held_out[name], by).iloc[-1].drop("outcome")
        rows.append({"model": name, "elpd_diff": gaps.sum(), "diff_se": error, **overall})
    return pd.DataFrame(rows)


def conclusion(table: pd.DataFrame, by: str) -> str:
    """What the table of `rank` shows, in a sentence."""
    if len(stuck := table["model"][table["unconverged_folds"] > 0]):
        return f"No winner can be named: some folds of {listing(stuck)} did not converge."
    return winner(table.assign(unit=by))


def _by_cell(cells: pd.DataFrame) -> pd.Series:
    """The log scores under their cells' keys, with a count that tells an area's people apart."""
    keys = list(cells.columns[: cells.columns.get_loc("observed")])
    return cells.set_index([*keys, cells.groupby(keys).cumcount()])["log_score"].sort_index()
