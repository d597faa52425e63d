"""Finds the changes of sign that a chain cannot make by moving smoothly.

A factor's sign is often fixed by an anchor: one loading that must be positive. Negate the other
loadings and the field, and only the anchor's effect changes sign. Where the anchor is weak, both
states are modes, with a wall between them. That reflection is its own inverse, so it can be offered
as a Metropolis move, which gives each mode its exact weight.

Nothing is declared. The reflections are read off what the model records, so any plugin has them.
"""

from typing import NamedTuple

import numpy as np

from spatialfx.inference.density import Density


class Signed(NamedTuple):
    """A term's loadings, and the free variables that take either sign and that they depend on."""

    term: str
    variables: list[int]


def signed_loadings(density: Density) -> list[Signed]:
    """For each term that has any such variables."""
    found = []
    for name in density.shapes:
        term, _, part = name.rpartition(".")
        real = [
            index
            for site, span in density.places
            if site.role == "hyper" and site.real and site.name.startswith(f"{term}.")
            for index in range(span.start, span.stop)
        ]
        if part == "loading" and real:
            x = _generic(density)
            here = _recorded(density, x, name)
            moving = [i for i in real if (_recorded(density, x, name, [i]) != here).any()]
            found += [Signed(term, moving)] if moving else []
    return found


def reflections(density: Density, signed: list[Signed]) -> np.ndarray:
    """For each anchored factor, the ±1 by which to multiply each variable."""
    x, found = _generic(density), []
    for term, variables in signed:
        loading, field = f"{term}.loading", f"{term}.field"
        here = _recorded(density, x, loading)
        if field not in density.shapes or here.ndim < 2:
            continue
        # A factor is a column of the loadings, and in a mixture may belong to one component.
        by_factor: dict[bytes, list[int]] = {}
        for i in variables:
            there = _recorded(density, x, loading, [i])
            if np.allclose(np.abs(there), np.abs(here)):
                by_factor.setdefault((there * here < 0).any(-2).tobytes(), []).append(i)
        for key, own in by_factor.items():
            factors = np.frombuffer(key, bool).reshape(here[..., 0, :].shape)
            kept = (_recorded(density, x, loading, own) * here).swapaxes(-1, -2)[factors]
            if (kept > 0).any() and (kept < 0).any():  # or else it is a mere symmetry
                signs = np.ones(len(x), np.int8)
                signs[own] = -1
                for column in _columns_of(density, x, term, factors):
                    signs[column] = -1
                found.append(signs)
    return np.array(found, np.int8).reshape(len(found), len(x))


def _columns_of(density: Density, x: np.ndarray, term: str, factors: np.ndarray) -> list[slice]:
    """The columns of a term's latent sites whose negation changes these factors' fields most."""
    name, columns = f"{term}.field", []
    here = _recorded(density, x, name)
    for site, span in density.places:
        if site.name.startswith(f"{term}.") and site.role != "hyper" and site.size:
            for start in range(span.start, span.stop, len(site.start)):
                column = slice(start, start + len(site.start))
                change = (_recorded(density, x, name, column) - here) ** 2
                change = change.reshape(*factors.shape[:-1], -1, factors.shape[-1]).sum(-2)
                columns += [column] if change.any() and factors.flat[change.argmax()] else []
    return columns


def _generic(density: Density) -> np.ndarray:
    """A point near the start at which no variable is zero, and no two are equal."""
    return density.start + 0.1 * np.random.default_rng(0).normal(size=len(density.start))


def _recorded(
    density: Density, x: np.ndarray, name: str, negated: list[int] | slice = slice(0)
) -> np.ndarray:
    x = x.copy()
    x[negated] *= -1
    return density.values(x[None])[name][0]
