"""The user's other columns, for components that ask for them by name."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spatialfx.errors import InputError, listing, unknown


class NamedColumns(Mapping[str, Any]):
    """Columns by name: floats with NaN where empty, or else text with "" where empty.

    It notes which were asked for, so that a run stores those and not the whole of a table that
    may describe people.

    Args:
        per: What each column has one value for: `row`, `site` or `edge`.
    """

    def __init__(self, columns: Mapping[str, Any] | None = None, per: str = "row") -> None:
        self._columns, self.per = dict(columns or {}), per
        self.asked: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            raise unknown(f"column with one value for each {self.per}", name, self._columns)
        self.asked.add(name)
        return self._columns[name]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return f"<Columns by {self.per}: {listing(self._columns) or 'none'}>"

    def get(self, name: str, default: Any = None) -> Any:
        """The column, or `default` if there is none."""
        return self[name] if name in self else default  # noqa: SIM401

    def numbers(self, name: str) -> np.ndarray:
        """A column that must hold numbers."""
        values = self[name]
        if values.dtype == object:
            words = listing(dict.fromkeys(values[values != ""]), 3)
            raise InputError(f"The column {name} must hold numbers, and holds text: {words}.")
        return values

    def unnoted(self) -> dict[str, Any]:
        """All the columns, without noting them as asked for."""
        return dict(self._columns)

    def take(self, positions: np.ndarray) -> "NamedColumns":
        """The columns at some of their rows or sites."""
        taken = NamedColumns({k: v[positions] for k, v in self._columns.items()}, self.per)
        taken.asked = self.asked
        return taken


class ColumnsBySite(NamedColumns):
    """Columns of rows, for the sites of an axis. One must not vary within a site.

    Args:
        site: Each row's site; negative for a row at none of them.
    """

    def __init__(self, rows: NamedColumns, site: np.ndarray, sites: int, axis: str) -> None:
        super().__init__(per=f"level of {axis}")
        self._rows, self._site, self._sites, self._axis = rows, site, sites, axis

    def __getitem__(self, name: str) -> Any:
        values = self._rows[name]
        text = values.dtype == object
        known = (self._site >= 0) & (values != "" if text else ~np.isnan(values))
        by_site = np.full(self._sites, "" if text else np.nan, values.dtype)
        by_site[self._site[known]] = values[known]
        if (by_site[self._site[known]] != values[known]).any():
            raise InputError(
                f"The model needs one value of the column {name} for each level of {self._axis}, "
                "and it differs between the rows of a level."
            )
        return by_site

    def __contains__(self, name: object) -> bool:
        return name in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)
