"""Shares of variance, as stacked bars and as sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from spatialfx.report.wording import series
from spatialfx.results.result import Result
from spatialfx.results.sharing import variance_shares

_COLOURS = {
    "shared": ("#b35806", "#d98a2b", "#7f3b08", "#a8793c", "#e3a857"),
    "specific": ("#6a5a9e", "#3f2a75", "#9488bd"),
    "noise": ("#8d959e", "#626a73"),
}
_MOST = 6  # outcomes whose share is spelt out


@dataclass(frozen=True)
class Shares:
    """`variance_shares`, with a `label` for each bar and a colour for each term."""

    table: pd.DataFrame
    colours: dict[str, str]

    @property
    def bars(self) -> dict[str, list[dict]]:
        """Each bar's parts, from left to right."""
        bars: dict[str, list[dict]] = {}
        for part in self.table.to_dict("records"):
            bars.setdefault(part["label"], []).append(part)
        order = list(self.colours)
        return {k: sorted(v, key=lambda part: order.index(part["term"])) for k, v in bars.items()}


def shares(result: Result) -> Shares | None:
    """The shares, unless one term has it all."""
    table = variance_shares(result)
    if table.term.nunique() < 2:
        return None
    table["label"] = table.outcome
    if "component" in table:
        table["label"] += ", component " + table.component.astype(str)
    colours = {
        term: palette[position % len(palette)]
        for kind, palette in _COLOURS.items()
        for position, term in enumerate(table.term[table.kind == kind].unique())
    }
    return Shares(table, colours)


def shared_share(found: Shares | None) -> Iterator[str]:
    """A sentence on how much of each outcome's variation each shared term accounts for."""
    if found is None or "component" in found.table:
        return
    table = found.table[found.table.outcome.duplicated(keep=False)]  # a lone term has it all
    terms = table[table.kind == "shared"].groupby("term", sort=False)
    for term, rows in terms:
        ranked = rows.sort_values("mean", ascending=False).to_dict("records")
        parts = [
            f"{row['mean']:.0%} for {row['outcome']} "
            f"({'95% interval ' * (row is ranked[0])}{row['q2.5']:.0%} to {row['q97.5']:.0%})"
            for row in ranked
        ]
        told = series(parts) if len(parts) <= _MOST else f"from {parts[0]} down to {parts[-1]}"
        what = "the shared part" if terms.ngroups == 1 else f"the term {term}"
        yield f"Of the modelled variation between areas, {what} makes up {told}."
