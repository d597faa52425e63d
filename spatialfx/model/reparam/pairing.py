"""Samples a shared and a specific term through their sum, which is all that the data see."""

import numpy as np
import torch
from torch import Tensor

from spatialfx.components.scope import Trace
from spatialfx.model.reparam.schedule import Rescope, Run, Schedule
from spatialfx.model.terms.term import BoundTerm

# A site's ratio of signal to noise, in the best outcome, under which the data hardly see the sum.
# Its variance may then vanish, and there the factor L has a kink at which trajectories diverge.
_FAINT = 0.1


def sums_of_pairs(schedule: Schedule) -> None:
    """The rule. A pair takes the place of its specific term, and is left to the later rules."""
    for pair in _find_pairs(list(schedule.unplaced), schedule.trace):
        del schedule.unplaced[pair.shared]
        schedule.unplaced[pair.specific], schedule.partners[pair.specific] = pair.draw, pair.shared


class _Pair:
    """Two terms whose fields all have one distribution, with no parameters of its own.

    Their sum F Λ' + U S is Z L', where L L' = Λ Λ' + S², and Z is a rotation of the fields and so
    is distributed as they are. Sampling Z removes the ridge along which a shared and a specific
    pattern trade places. The rest of the rotation, which the data do not see, gives back F and U.
    """

    def __init__(self, shared: BoundTerm, specific: BoundTerm) -> None:
        self.shared, self.specific = shared, specific
        # With the best-informed outcomes first, each has a column of Z nearly to itself.
        layout = specific.layout
        information = (layout.precision.sum(0) * layout.spread**2)[specific.columns]
        self._order = np.argsort(-information, kind="stable").tolist()

    def draw(self, run: Run, rescope: Rescope | None) -> Tensor:
        """Draw and record both terms, and return their joint effect."""
        shared, specific, order = self.shared, self.specific, self._order
        of_shared, of_specific = shared.scope(run.scope), specific.scope(run.scope)
        loading, sd = shared.sample_loading(of_shared), specific.sample_loading(of_specific)
        covariance = loading @ loading.T + torch.diag(sd**2)
        root = torch.linalg.cholesky(covariance[order][:, order])[np.argsort(order).tolist()]
        seen = specific.prior.sample(rescope(of_specific, root) if rescope else of_specific)
        unseen = shared.prior.sample(of_shared)
        assert isinstance(seen, Tensor) and isinstance(unseen, Tensor)
        total = seen @ root.T

        scaled = loading / sd[:, None]
        identity = torch.eye(shared.factors, dtype=sd.dtype, device=sd.device)
        lower = torch.linalg.cholesky(identity + scaled.T @ scaled)
        spread = torch.linalg.solve_triangular(lower, identity, upper=False)
        field = ((total / sd) @ scaled @ spread.T + unseen) @ spread
        shared.record_field(of_shared, field)
        specific.record_field(of_specific, (total - field @ loading.T) / sd)
        shared.restore_signs(of_shared)
        return specific.carry(total, torch.ones_like(sd))


def _find_pairs(terms: list[BoundTerm], trace: Trace) -> list[_Pair]:
    """The terms that can be sampled as pairs, given a run of the model."""
    terms = [term for term in terms if term.correlation is None]
    simple = [
        t for t in terms if t.prior.symmetry() == "rotation" and t.form.bare and not t.repeated
    ]

    def setting(term: BoundTerm) -> tuple:
        z = term.design.multiplier
        sites = [list(axis.labels) for axis in term.axes]
        return term.columns, term.over, sites, term.prior.config(), z is None or z.tobytes()

    pairs, shared = [], [term for term in simple if not term.loadings.diagonal]
    for specific in simple:
        # Scales that are drawn are never zero; fixed ones may be.
        drawn = sum(site.startswith(f"{specific.name}.") for site in trace.sites) > 1
        if specific.loadings.diagonal and drawn and not _is_faint(specific):
            for other in shared:
                if setting(other) == setting(specific):
                    pairs.append(_Pair(other, specific))
                    shared.remove(other)
                    break
    return pairs


def _is_faint(term: BoundTerm) -> bool:
    """The guess is half of each outcome's sd. A dispersed one's precision is not known yet."""
    layout, columns = term.layout, term.columns
    information = (layout.precision.sum(0) * layout.spread**2)[columns] / term.design.sites
    faint = information * (2 * term.guess.sd) ** 2 < _FAINT
    return bool((faint & ~layout.dispersed[columns]).all() and term.times is None)
