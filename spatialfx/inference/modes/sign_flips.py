"""Finds the changes of sign that a chain cannot make by moving smoothly.

A factor's sign is often fixed by an anchor: one loading that must be positive. Negate the other
loadings and the field, and only the anchor's effect changes sign. Where the anchor is weak, both
states are modes, with a wall between them. That reflection is its own inverse, so it can be offered
as a Metropolis move, which gives each mode its exact weight.

Those of loadings are read off what the model records, so any plugin has them. A prior that mixes
its own fields, as a GMCAR does, declares its own.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spatialfx.inference.target.density import Density
from spatialfx.inference.target.interface import FactorTerm

_CLEARLY_HIGHER = 1.0  # nats; a chain with less to gain is near zero, and crosses by itself


class Signed(NamedTuple):
    """The free variables that give a term's loadings their signs, as a log scale does not.

    Attributes:
        by_factor: Those variables, by the factors that they move. A factor is a column of the
            loadings, and in a mixture may belong to one component; they are numbered in C order.
    """

    term: FactorTerm
    by_factor: dict[tuple[int, ...], list[int]]

    @property
    def variables(self) -> list[int]:
        return sorted(i for own in self.by_factor.values() for i in own)


def signed_loadings(density: Density) -> list[Signed]:
    """For each term that has any such variables."""
    found = []
    for term in density.target.factor_terms:
        real = [
            index
            for site, span in density.places
            if site.role == "hyper" and site.real and site.name.startswith(term.prefix)
            for index in range(span.start, span.stop)
        ]
        if real:
            x = _generic(density)
            here = _recorded(density, x, term.loading)
            by_factor: dict[tuple[int, ...], list[int]] = {}
            for i in real:
                there, halfway = (_recorded(density, x, term.loading, [i], by) for by in (-1, 0))
                moved = np.atleast_2d(there != here).any(-2)
                linear = np.allclose(here + there, 2 * halfway)
                if moved.any() and (linear or np.allclose(np.abs(here), np.abs(there))):
                    by_factor.setdefault(tuple(np.flatnonzero(moved).tolist()), []).append(i)
            found += [Signed(term, by_factor)] if by_factor else []
    return found


def reflections(density: Density, signed: list[Signed]) -> np.ndarray:
    """For each anchored factor, the ±1 by which to multiply each variable."""

    def anchored(before: np.ndarray, after: np.ndarray) -> bool:
        same_sizes = np.allclose(np.abs(before), np.abs(after))
        return same_sizes and (before * after > 0).any() and (before * after < 0).any()

    return np.vstack([_changes_of_sign(density, signed, anchored), *_declared(density)])


def mirrors(density: Density, signed: list[Signed]) -> np.ndarray:
    """The same for each factor whose loadings can all change sign, which the data do not see."""
    return _changes_of_sign(density, signed, lambda before, after: np.allclose(before, -after))


def to_favoured_side(density: Density, mirrors: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The ±1 that take x to the mirror image of highest density.

    Loadings may favour one sign by a tilt that keeps their distribution over both. The image on
    the other side is then distorted, and too light: no fit may stay there, or be weighed there.
    """
    signs, best = np.ones(len(x), np.int8), density(x)[0] if len(mirrors) else 0.0
    for mirror in mirrors:
        if (there := density(x * signs * mirror)[0]) > best + _CLEARLY_HIGHER:
            signs, best = signs * mirror, there
    return signs


def _declared(density: Density) -> Iterator[np.ndarray]:
    """A site's k-th reflection also negates column k of the fields that are drawn beside it."""

    def owner(name: str) -> tuple[str, str]:
        """The term, and the mixture's component."""
        return name.rpartition(".")[0], name.partition("[")[2]

    for site, span in density.places:
        for k, own in enumerate(site.reflections):
            signs = np.ones(len(density.start), np.int8)
            signs[span] = own.T.ravel()
            for fields, place in density.places:
                if fields.role != "hyper" and owner(fields.name) == owner(site.name):
                    signs[place].reshape(-1, len(fields.start))[k : k + 1] = -1
            yield signs


def _changes_of_sign(
    density: Density, signed: list[Signed], wanted: Callable[[np.ndarray, np.ndarray], bool]
) -> np.ndarray:
    """Each negates a factor's field, and its loadings' variables that take either sign.

    Args:
        wanted: Takes that factor's loadings before and after.
    """
    x, found = _generic(density), []
    for term, by_factor in signed:
        loading, columns = term.loading, None
        if len(density.shapes[loading]) < 2:
            continue
        here = _recorded(density, x, loading)
        for factor, own in by_factor.items():
            before, after = (
                each.swapaxes(-1, -2).reshape(-1, each.shape[-2])[list(factor)]
                for each in (here, _recorded(density, x, loading, own))
            )
            if wanted(before, after):
                columns = columns or _latent_columns(density, x, term, here[..., 0, :].shape)
                signs = np.ones(len(x), np.int8)
                signs[own] = -1
                for column, moved in columns:
                    signs[column] = -1 if moved in factor else 1
                found.append(signs)
    return np.array(found, np.int8).reshape(len(found), len(x))


def _latent_columns(
    density: Density, x: np.ndarray, term: FactorTerm, factors: tuple[int, ...]
) -> list[tuple[slice, int]]:
    """Each column of a term's latent sites, and the factor whose field its negation moves most."""
    if term.field is None:
        return []
    name, columns = term.field, []
    here = _recorded(density, x, name)
    for site, span in density.places:
        if site.name.startswith(term.prefix) and site.role != "hyper" and site.size:
            for start in range(span.start, span.stop, len(site.start)):
                column = slice(start, start + len(site.start))
                change = (_recorded(density, x, name, column) - here) ** 2
                change = change.reshape(*factors[:-1], -1, factors[-1]).sum(-2)
                columns += [(column, int(change.argmax()))] if change.any() else []
    return columns


def _generic(density: Density) -> np.ndarray:
    """A point near the start at which no variable is zero, and no two are equal."""
    return density.start + 0.1 * np.random.default_rng(0).normal(size=len(density.start))


def _recorded(
    density: Density,
    x: np.ndarray,
    name: str,
    chosen: list[int] | slice = slice(0),
    times: int = -1,
) -> np.ndarray:
    x = x.copy()
    x[chosen] *= times
    return density.values(x[None])[name][0]
