"""Whitens long series given the data, as a Kalman smoother would, in time linear in the periods.

Counts that come in waves pin a field in some periods, and say nothing in others. No basis in time
suits that, but the conditional precision is banded there: the chain's own Q, plus the data's
weight in each period.

For a product, the field is B U for a root B of the other axis's covariance, and each row of U is a
chain. Let the weight of a cell be about a_i b_t, a site's size times a period's intensity, and turn
B so that B' diag(a) B is diagonal, with the entries c_k. Then the rows of U are nearly independent,
with the precisions

    H_k = Q + c_k Λ' diag(b) Λ.

Terms that differ only in their chains and loadings, as a shared and a specific one do, are whitened
together. The rule applies to priors that offer `banded` along time. Products are drawn before
trends, which take up their mean; and all of them after the terms that do not follow time.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyro.distributions as dist
import torch
from torch import Tensor

from spatialfx.components import BandedField, Scope
from spatialfx.model.initialise.pilot import steady_responses
from spatialfx.model.layout import Layout
from spatialfx.model.reparam.chain_whitening import whitened_chains
from spatialfx.model.reparam.evidence import ERRORS, Evidence
from spatialfx.model.reparam.level import draw_intercepts
from spatialfx.model.reparam.noise import changes_in_time
from spatialfx.model.reparam.schedule import Run, Schedule, Stage
from spatialfx.model.terms.axes import SEASON, SPACE, TIME
from spatialfx.model.terms.form import root_at_start
from spatialfx.model.terms.term import BoundTerm

# Noise with less than this share of a step's variance is drawn before the chains. The data hardly
# tell of its scale, so the least error in their weights would outweigh them, and hold it fast.
_FAINT = 0.1


def long_chains(schedule: Schedule) -> None:
    """The rule."""
    if not schedule.informed or (pilot := schedule.layout.pilot) is None:
        return
    groups: dict[tuple, list[BoundTerm]] = {}
    for term in schedule.unplaced:
        if term.form.long_chain and term.correlation is None:
            groups.setdefault(_setting(term), []).append(term)
    terms = [term for group in groups.values() for term in group]
    partners = {term.correlation.partner for term in schedule.unplaced if term.correlation}
    if not terms or partners & {term.name for term in terms}:
        return
    trends = {j for term in terms if term.over == (TIME,) and not term.times for j in term.columns}
    noises = [term for term in schedule.unplaced if term.separate_noise and changes_in_time(term)]
    by_area = any(SPACE in term.over for term in terms)
    if by_area and np.log(pilot.noise / pilot.step).mean() < np.log(_FAINT):
        while noises:
            schedule.as_written(noises.pop())
    for group in sorted(groups.values(), key=lambda g: (-g[0].design.sites, g[0].times is None)):
        centred = trends >= {j for term in group for j in term.columns}
        chains = _Chains(group, noises, centred, schedule)
        schedule.add(Stage.CHAINS, chains.draw, *group)
        for term in group:
            del schedule.unplaced[term]
            schedule.add(Stage.CHAIN_PARAMETERS, partial(chains.begin, term))
    schedule.deferred += terms
    schedule.response, schedule.seasonal = steady_responses(schedule.layout, by_area)
    schedule.add(Stage.INTERCEPTS, partial(_draw_intercepts, schedule.response))


def _draw_intercepts(response: Layout, run: Run) -> None:
    """The chains have means of their own, which the data cannot tell from the intercepts."""
    means = [each.variance(None) / each.term.design.sites for each in run.pending.values()]
    run.level_sd = sum(means, run.scope.tensor(1 / (response.precision.sum(0) + 0.01))).sqrt()
    draw_intercepts(response, response.level_shares(), run)


def _setting(term: BoundTerm) -> tuple:
    """What terms have in common if they are whitened together."""
    parts = term.prior.config()["parts"] if len(term.over) == 2 else []
    others = [part for part, axis in zip(parts, term.over, strict=False) if axis != TIME]
    return term.over, term.times, repr(others)


@dataclass(frozen=True)
class _PendingChain:
    """A term whose parameters have been drawn.

    Attributes:
        loading: As (outcome, factor), over all the outcomes.
        root: B, as (factor or 1, site, mode); or a number, which multiplies each site's own chain.
    """

    term: BoundTerm
    scope: Scope
    drawn_loading: Tensor
    loading: Tensor
    chain: BandedField
    root: Tensor

    def variance(self, seen_by: BoundTerm | None) -> Tensor:
        """The spectral density: at zero, or at the second harmonic of a term over time."""
        periods, frequency = self.chain.event_shape[0], 0.0
        if seen_by is not None and seen_by.over[0] in (TIME, SEASON):
            frequency = 4 * np.pi / len(seen_by.axes[0])
        if self.term.times or (not frequency and self.chain.constraints.shape[1]):
            return self.scope.tensor(np.zeros(len(self.loading)))
        angles = frequency * np.arange(periods)[:, None]
        wave = self.scope.tensor([np.cos(angles), np.sin(angles)][: 2 if frequency else 1])
        density = periods / (self.chain.innovations(wave) ** 2).sum((0, 1))
        # Neighbouring sites differ by the typical mode, not by the broadest.
        spread = (self.root**2).sum(1).log().mean(1).exp() if self.root.ndim else self.root**2
        return (self.loading**2 * density * spread).sum(1)


class _Chains:
    """Terms that are whitened together.

    Args:
        noises: Those that are drawn after them.
        centred: Whether a later trend takes up their mean in each period.
    """

    def __init__(
        self, terms: list[BoundTerm], noises: list[BoundTerm], centred: bool, schedule: Schedule
    ) -> None:
        self.terms, first, layout, scope = terms, terms[0], schedule.layout, schedule.scope
        self._shape, self._time = [len(axis) for axis in first.axes], first.over.index(TIME)
        self.evidence = Evidence(first, layout, schedule.normal, noises, scope.device)
        self._turn: Tensor | None = None
        if len(first.axes) == 1:
            return
        root = root_at_start(first, scope)
        if root.ndim == 0 and not centred:  # each site has its own chain, and its own weights
            return
        root = root if root.ndim else root * np.eye(self._shape[1 - self._time])

        assert layout.pilot is not None
        noise = scope.tensor(layout.pilot.noise)
        variances = {ERRORS: noise * scope.tensor(schedule.normal)} | {
            t.name: noise for t in noises[:1]
        }
        weight = self._by_period(self.evidence.weights(variances)).cpu().numpy()
        size = weight.sum((0, 2)) / weight.sum((0, 2)).mean() + 1e-9
        seen = root - size @ root / size.sum() if centred else root
        strength, turn = np.linalg.eigh(seen.T @ (size[:, None] * seen))
        self._turn, self._strength = (
            scope.tensor(turn),
            scope.tensor(np.maximum(strength, 0)[:, None]),
        )
        self._onto_modes = scope.tensor(size[:, None] * seen @ turn)
        root = root @ turn
        self._gauge = scope.tensor(size[:, None] * root / (size @ root**2 + 1e-300))
        # Added to the evidence, this makes the separable weights pull as the true ones do.
        separable = size[:, None] * weight.mean(1, keepdims=True) + 1e-300
        misfit = self.evidence.means(scope.tensor(layout.estimate - layout.pilot.fitted))
        correction = scope.tensor(weight / separable - 1) * self._by_period(misfit)
        others = [t for t in schedule.predictor.terms if t not in (*terms, *noises)]
        one_way = all(len(term.axes) == 1 and term.times is None for term in others)
        self._additive = one_way and schedule.predictor.regression.design is None
        estimate = self._by_period(self.evidence.means(scope.tensor(layout.estimate)))
        self._estimate = self._by_mode(estimate + correction)

    def begin(self, term: BoundTerm, run: Run) -> None:
        """Draw a term's loadings and parameters."""
        scope = term.scope(run.scope)
        drawn = term.sample_loading(scope)
        chain, root = term.sample_chain(replace(scope, loading=drawn))
        assert chain is not None
        if self._turn is not None:
            root = root @ self._turn if root.ndim else root * self._turn
            root = root.reshape(-1, *root.shape[-2:])
        loading = term.loading_matrix(drawn)
        run.pending[term.name] = _PendingChain(term, scope, drawn, loading, chain, root)

    def draw(self, run: Run) -> None:
        """Draw and record the fields."""
        pending: list[_PendingChain] = [run.pending.pop(term.name) for term in self.terms]  # type: ignore[misc]
        weight, pull = self._evidence(run)  # (period, mode, outcome)
        loading = torch.cat([each.loading for each in pending], 1)
        gain = torch.cat([self._gain(each, weight.shape[1]) for each in pending], 1)
        linear = (pull[..., None] * loading).sum(-2) * gain
        if len(pending) == 1 and self.terms[0].loadings.diagonal:
            precision = (weight[..., None] * loading**2).sum(-2) * gain**2
        else:
            precision = (weight[..., None, None] * loading[..., None] * loading[:, None]).sum(-3)
            precision = precision * gain[..., None] * gain[:, None]

        def standard_normal(shape: tuple[int, int]) -> Tensor:
            normal = dist.Normal(run.scope.tensor(0.0), 1.0)
            return pending[0].scope.sample("conditioned", normal, ("site", "factor"), shape=shape)

        chains = [each.chain for each in pending]
        values, correction = whitened_chains(chains, precision, linear, standard_normal)
        pending[0].scope.factor("whitening", correction)
        for each, value in zip(pending, values, strict=True):  # (mode, period, factor)
            if each.root.ndim == 0:
                field = each.root * value
            else:
                field = (each.root @ value.permute(2, 0, 1)).permute(1, 2, 0)
            field = (field if self._time else field.transpose(0, 1)).flatten(0, 1)
            each.term.record_field(each.scope, field)
            run.add(each.term.carry(field, each.drawn_loading))
            each.term.restore_signs(each.scope)

    def _evidence(self, run: Run) -> tuple[Tensor, Tensor]:
        """The data's weight on each chain in each period, and that times their mean."""
        evidence = self.evidence
        weight = self._by_period(evidence.weights(run.variances(self.terms[0])))
        if self._turn is None:
            return weight, weight * self._by_period(evidence.means(run.residual(evidence.response)))
        drawn = run.predictor()
        assert drawn is not None  # the intercepts come first
        drawn = self._by_period(evidence.means(drawn[0].expand(evidence.response.estimate.shape)))
        if self._additive:  # a site's effect plus a period's, which spares a product of matrices
            of_site = drawn.mean(0, keepdim=True)
            of_period = drawn.mean(1, keepdim=True) - of_site.mean(1, keepdim=True)
            drawn = self._by_mode(of_site) + of_period * self._onto_modes.sum(0)[:, None]
        else:
            drawn = self._by_mode(drawn)
        intensity = weight.mean(1, keepdim=True)
        return self._strength * intensity, intensity * (self._estimate - drawn)

    def _by_mode(self, values: Tensor) -> Tensor:
        """From (period, site, outcome) to (period, mode, outcome)."""
        rows = values.transpose(1, 2).flatten(0, 1) @ self._onto_modes
        return rows.unflatten(0, (len(values), -1)).transpose(1, 2)

    def _gain(self, pending: _PendingChain, modes: int) -> Tensor:
        """Each column of a term's root as a multiple of the starting one, as (mode, factor)."""
        gain = (self._gauge * pending.root).sum(1).T if pending.root.ndim else pending.root
        return gain.expand(modes, pending.term.factors)

    def _by_period(self, values: Tensor) -> Tensor:
        """From (site or 1, outcome) to (period, other site, outcome)."""
        values = values.expand(int(np.prod(self._shape)), -1).unflatten(0, self._shape)
        return values[:, None] if len(self._shape) == 1 else values.movedim(self._time, 0)
