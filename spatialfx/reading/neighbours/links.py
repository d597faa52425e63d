"""A graph as its source gives it, before its labels are joined to areas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialfx.reading.text.ids import text


@dataclass(frozen=True, eq=False)
class Links:
    """Labels, and the links between them.

    Attributes:
        pairs: Positions in `labels`, 2 by links.
        positional: The format numbers areas, so the labels need not be ids.
        unsure: The format has ids, but programs write row numbers there unless told otherwise.
        complete: The format lists every area, even an island.
        directed: The format lists each link from both ends.
        weights: One for each link, if the source has any.
        columns: Its other numbers for each link, by name.
    """

    form: str
    labels: list[str]
    pairs: np.ndarray
    positional: bool = False
    unsure: bool = False
    complete: bool = True
    directed: bool = True
    weights: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def weighted(self) -> bool:
        """Whether some links weigh more than others."""
        return self.weights is not None and len(np.unique(self.weights)) > 1


def numbering(size: int, first: int = 1) -> list[str]:
    """The labels of areas that are known only by position."""
    return [str(number) for number in range(first, first + size)]


def as_pairs(pairs: Iterable[tuple[int, int]]) -> np.ndarray:
    """2 by links, even if there are none."""
    return np.array(list(pairs), np.int64).reshape(-1, 2).T


def from_lists(form: str, lists: Mapping[Any, Iterable[Any]], **traits: Any) -> Links:
    """Links from each label to a list of labels, in that order."""
    position = {text(label): k for k, label in enumerate(lists)}
    pairs = [
        (position[text(label)], position.setdefault(text(other), len(position)))
        for label, others in lists.items()
        for other in others
    ]
    return Links(form, list(position), as_pairs(pairs), **traits)


def one_way(pairs: np.ndarray, size: int) -> np.ndarray:
    """The distinct links that lack their reverse, each as from * size + to."""
    codes = np.unique(pairs[0] * size + pairs[1])
    return codes[~np.isin(codes % size * size + codes // size, codes)]
