"""What the data cannot tell apart: refused, or explained before sampling."""

from itertools import combinations

import numpy as np

from spatialfx.components import Mixture, SpatialPrior, is_symmetric
from spatialfx.data import Data
from spatialfx.errors import InputError, listing
from spatialfx.model.observation.response import OutcomeGroup
from spatialfx.model.regression import Regression
from spatialfx.model.seasons import is_calendar
from spatialfx.model.spec.grammar import MEAN
from spatialfx.model.spec.groups import CROSS
from spatialfx.model.terms.axes import SEASON, TIME
from spatialfx.model.terms.term import BoundTerm


def check_components_differ(parts: list[Regression | BoundTerm]) -> None:
    """Refuse a mixture in which nothing but the weights is repeated."""
    if not any(part.repeated and not part.layout.contrasts for part in parts):
        raise InputError(
            "The mixture's components are all the same. To give each its own intercepts and "
            "coefficients, set model.predictors.mean.per_component=true. A term has that key too."
        )


def check_correlations(terms: list[BoundTerm]) -> None:
    """Refuse to correlate two fields unless they have one and the same distribution."""
    of_mean = {term.name: term for term in terms if term.layout.name == MEAN}
    for term in terms:
        if term.correlation is None:
            continue
        key = f"model.terms.{term.name}.correlated_with"
        if term.layout.name == MEAN or term.correlation.partner not in of_mean:
            raise InputError(
                f"{key} ties a term of another predictor, such as zero, to one of the mean: "
                f"{listing(of_mean) or 'here none'}. Within a predictor, use cholesky loadings."
            )
        pair = term, of_mean[term.correlation.partner]
        simple = all(t.on_the_map and t.form.bare and t.factors == 1 for t in pair)
        centred = all(t.prior.symmetry() == "rotation" and not t.repeated for t in pair)
        if not (simple and centred and _same_prior(pair[0].prior, pair[1].prior)):
            raise InputError(
                f"{key} needs two terms of one field each over the map, with the same prior, which "
                "has no parameters: icar, say, or iid with sum_to_zero. Neither may differ between "
                "a mixture's components."
            )
        if not is_symmetric(term.correlation.prior) and any(t.symmetry != "none" for t in pair):
            raise InputError(
                f"model.terms.{term.name}.correlation favours one sign, but the loadings leave the "
                "fields' signs open. Give a prior that is symmetric about 0, or anchored loadings."
            )


def membership_notes(mixture: Mixture, data: Data) -> list[str]:
    """Say that a label by area is one by row, where an area has several."""
    if not (data.nested and mixture.membership == "area"):
        return []
    return [
        "In this mixture each row has a label of its own, so an area's periods, groups or people "
        "may fall in different components."
    ]


def identification_notes(
    terms: list[BoundTerm], regression: Regression, groups: list[OutcomeGroup], data: Data
) -> list[str]:
    """Refuse factors that merely repeat the outcome-specific terms; note all lesser overlaps."""
    return [
        *_too_many_factors(terms),
        *_noise_that_cannot_be_seen(terms, groups),
        *_twins(terms),
        *_ignored_axes(terms, regression, data, any(g.likelihood.lagged for g in groups)),
    ]


def _same_sites(one: BoundTerm, other: BoundTerm) -> bool:
    return one.layout is other.layout and (one.over, one.times) == (other.over, other.times)


def _same_family(one: SpatialPrior, other: SpatialPrior) -> bool:
    """Whether two priors are of one class, or one derives from the other without new options."""
    parts = (getattr(prior, "priors", [prior]) for prior in (one, other))
    return all(
        (isinstance(a, type(b)) or isinstance(b, type(a)))
        and a.config().keys() == b.config().keys()
        for a, b in zip(*parts, strict=True)
    )


def _same_prior(one: SpatialPrior, other: SpatialPrior) -> bool:
    """Whether, besides, they draw by the same code and with the same options."""
    first, second = (
        [
            (type(part).sample, part.config() | {"name": None})
            for part in getattr(prior, "priors", [prior])
        ]
        for prior in (one, other)
    )
    return _same_family(one, other) and first == second


def _too_many_factors(terms: list[BoundTerm]) -> list[str]:
    notes = []
    for term in terms:
        outcomes, factors = len(term.columns), term.factors
        specific = any(
            other.loadings.diagonal
            and _same_sites(other, term)
            and _same_family(other.prior, term.prior)
            for other in terms
        )
        if term.loadings.diagonal or term.loadings.chooses_number or factors == 1 or not specific:
            continue
        if factors == outcomes:
            raise InputError(
                f"The term {term.name} has as many factors as outcomes ({outcomes}), so the data "
                "cannot tell it from the outcome-specific term. Lower model.factors."
            )
        if (outcomes - factors) ** 2 < outcomes + factors:  # Ledermann's bound
            notes.append(
                f"{outcomes} outcomes do not fully identify the {factors} factors of the term "
                f"{term.name}: the split between shared and specific variation rests partly on "
                "the priors. The risks are not affected."
            )
    return notes


def _noise_that_cannot_be_seen(terms: list[BoundTerm], groups: list[OutcomeGroup]) -> list[str]:
    """Noise with one observed cell to a site, where the likelihood leaves it no room."""
    notes = []
    for term in terms:
        if not term.separate_noise or term.layout.name != MEAN:
            continue
        binary, dispersed = [], []
        for group in groups:
            for k, column in enumerate(group.columns):
                seen = group.seen[:, k]
                alone = np.bincount(term.design.index[0][seen]).max(initial=0) == 1
                if column not in term.columns or not alone:
                    continue
                if group.categorical[k]:
                    binary.append(group.outcomes[k])
                elif group.likelihood.dispersed and not term.form.smooth:
                    dispersed.append(group.outcomes[k])
        remedy = f"model.terms.{term.name}=null leaves it out."
        if term.form.smooth:
            remedy = "A prior without noise, such as icar, avoids that."
        if binary:
            notes.append(
                f"Each value of the noise in the term {term.name} meets a single answer of "
                f"{listing(binary)}, which cannot show how large that noise is. Its scale comes "
                f"from its prior, and inflates the other effects. {remedy}"
            )
        if dispersed:
            notes.append(
                f"The data can hardly tell the noise in the term {term.name} from the likelihood's "
                f"own dispersion of {listing(dispersed)}: trust only their total. {remedy}"
            )
    return notes


def _twins(terms: list[BoundTerm]) -> list[str]:
    def white(term: BoundTerm) -> bool:
        return term.form.nugget and not term.form.smooth

    def same_partition(one: BoundTerm, other: BoundTerm) -> bool:
        if not (one.design.unweighted and other.design.unweighted):
            return False
        a, b = one.design.index[0], other.design.index[0]
        return len(np.unique(a)) == len(np.unique(b)) == len(np.unique(a * (b.max() + 1) + b))

    notes = []
    for one, other in combinations([t for t in terms if t.loadings.diagonal], 2):
        comparable = one.layout is other.layout and one.repeated == other.repeated
        if not (comparable and set(one.columns) & set(other.columns)):
            continue
        alike = _same_sites(one, other) and _same_prior(one.prior, other.prior)
        if (alike and one.form.bare) or (
            white(one) and white(other) and same_partition(one, other)
        ):
            notes.append(
                f"The terms {one.name} and {other.name} have the same distribution on these rows, "
                f"so the data show only their sum. model.terms.{other.name}=null leaves one out."
            )
    return notes


def _ignored_axes(
    terms: list[BoundTerm], regression: Regression, data: Data, lagged: bool
) -> list[str]:
    used = {name for term in terms for axis in term.over for name in axis.split(CROSS)}
    used |= {term.times for term in terms if term.times}
    used |= {name.partition("=")[0] for name in regression.names}
    timed = lagged or used & {TIME, SEASON} or any(is_calendar(n, data) for n in regression.names)
    notes = []
    if data.time is not None and len(data.time.labels) > 1 and not timed:
        notes.append(
            f"This model ignores time: it has no term over {data.time.column}, so the periods "
            "count as repeated observations of one risk, and it cannot show a trend. The default "
            "model has terms over time."
        )
    # Expected counts already allow for the groups' different rates.
    if (
        unused := [g for g in data.groups if g not in used]
    ) and not regression.layout.has_offset.all():
        within = [name for name in unused if _varies_within_areas(data, name)]
        if within:
            notes.append(
                f"This model has no term or covariate for {listing(within)}, so within an area it "
                f"gives all their levels one value. To let them differ, add a term: "
                f"'model.terms.by_group={{over:{within[0]},prior:iid,loadings:diagonal}}'."
            )
    return notes


def _varies_within_areas(data: Data, group: str) -> bool:
    pairs = data.site * len(data.groups[group].labels) + data.groups[group].index
    return len(np.unique(pairs)) > len(np.unique(data.site))
