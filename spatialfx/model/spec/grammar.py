"""The grammar of a model, checked and with its defaults filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from spatialfx import ceilings
from spatialfx.components import Hyperprior, Likelihood, Loadings, Mixture, SpatialPrior
from spatialfx.components.base import Component, from_options
from spatialfx.components.registry import create, registry
from spatialfx.errors import InputError, unknown

MEAN, WEIGHTS, AUTO = "mean", "weights", "auto"
_MOST_KNOTS, _MOST_HARMONICS = 1000, 26


@dataclass
class Term:
    """Fields from a spatial prior, times loadings, added to one predictor.

    Attributes:
        prior, loadings: Each a name, a mapping of `name` and options, or a component. Over two
            axes, `prior` is a list with one for each.
        factors: How many fields; by default, the model's `factors`.
        outcomes, except_outcomes: Names, or positions from 1, that limit the term.
        min_outcomes: With fewer outcomes than this, the term is left out.
        unless_dispersed: Leave out outcomes whose likelihood has its own dispersion.
        per_component: In a mixture, repeat the term for each component; or only its `fields`,
            or only its `loadings`.
        over: An axis, or a list of two: `space`, `time`, `season`, a group or a numeric column.
            `each_group` repeats the term for each group, and `all_groups` is their combinations.
        times: A covariate, or `time`, that multiplies the term.
        centred: Measure that covariate from its mean. Time always is.
        knots: The most knots of a curve over a numeric column.
        optional: Leave the term out, not refuse it, where the data lack one of its axes.
        correlated_with, correlation: A term of the mean with whose field this one's is correlated,
            and the prior of that correlation.
        subannual_prior: The prior along time where the periods are quarters or shorter.
        if_informed: For independent noise: leave it out where each value meets a single yes, no or
            category, or where the sites of its first axis do not recur along its second.
    """

    prior: Any
    loadings: Any
    predictor: str = MEAN
    factors: Any = None
    outcomes: list[str | int] | None = None
    except_outcomes: list[str | int] | None = None
    min_outcomes: int = 1
    unless_dispersed: bool = False
    per_component: bool | Literal["fields", "loadings"] = False
    over: str | list[str] = "space"
    times: str | None = None
    centred: bool = False
    knots: int = 30
    optional: bool = False
    correlated_with: str | None = None
    correlation: Hyperprior = "uniform(-1, 1)"
    subannual_prior: Any = None
    if_informed: bool = False

    @property
    def axes(self) -> list[str]:
        """`over`, as a list."""
        return [self.over] if isinstance(self.over, str) else list(self.over)


@dataclass
class Predictor:
    """The intercepts and coefficients of one linear predictor.

    Attributes:
        intercept, coefficients: Their priors; null leaves them out.
        common: One coefficient for all outcomes.
        standardise: Whether the priors refer to centred covariates of unit variance.
        pooled: Whether the intercept's prior is about the outcome's pooled mean, not zero.
        intercept_with_offset: If false, outcomes with expected counts have no intercept.
        per_component: In a mixture, repeat both for each component.
        covariates: Which it takes: a list, or a mapping with a list for each outcome. In a mixture,
            a list of those gives each component its own.
        trend, harmonics: Add a straight line in time, and so many pairs of a sine and a cosine
            of the season, as far as the periods can show them.
    """

    intercept: Hyperprior | None = "normal(0, 10)"
    coefficients: Hyperprior | None = "normal(0, 2.5)"
    common: bool = False
    standardise: bool = True
    pooled: bool = False
    intercept_with_offset: bool = True
    per_component: bool = False
    covariates: Any = None
    trend: bool = False
    harmonics: int = 0


@dataclass
class ModelSpec:
    """A whole model, as a preset's YAML file gives it.

    Attributes:
        likelihood: One for all outcomes, a list with one for each, or a mapping by outcome.
        terms: By name. A term set to null is left out.
        predictors: By name: `mean`, `weights`, or one that a likelihood declares.
        factors: A number; `auto`, for the data to choose up to `max_factors`; or a share below 1,
            for as many as the principal components that hold that share of the variance.
    """

    likelihood: Any = None
    terms: dict[str, Any] = field(default_factory=dict)
    predictors: dict[str, Any] = field(default_factory=dict)
    mixture: Any = None
    factors: Any = 1
    name: str = "custom"
    description: str = ""
    max_factors: int | None = None


def checked(config: Mapping[str, Any] | ModelSpec) -> ModelSpec:
    """A new specification in which every part is an object, and every key is known."""
    ceilings.require_bounded("The model", _options(config))
    spec = from_options(ModelSpec, _options(config), "model")
    ceilings.require_count("model.factors", spec.factors)
    if spec.likelihood is None:
        raise InputError("The model has no likelihood. Set one, such as likelihood=poisson.")
    spec.likelihood = _likelihoods(spec.likelihood)
    spec.terms = _parts(Term, spec.terms, "model.terms")
    ceilings.require_count("The number of model.terms", len(spec.terms))
    spec.predictors = _predictors(spec.predictors)
    for name, predictor in spec.predictors.items():
        if not 0 <= predictor.harmonics <= _MOST_HARMONICS:
            raise InputError(
                f"model.predictors.{name}.harmonics must be from 0 to {_MOST_HARMONICS}, not "
                f"{predictor.harmonics}. For a finer season, use a term: "
                f"model.predictors.{name}.harmonics=0 'model.terms.cycle={{over:season,"
                f"predictor:{name},prior:{{name:rw2,cyclic:true}},loadings:diagonal}}'."
            )
    for name, term in spec.terms.items():
        key = f"model.terms.{name}"
        if not str(name).isidentifier():
            raise InputError(f"{key}: a term's name takes only letters, digits and underscores.")
        if term.factors is not None:
            _check_factors(term.factors, f"{key}.factors")
        ceilings.require_count(f"{key}.factors", term.factors)
        term.prior = _priors(term, key)
        if (other := term.subannual_prior) is not None:
            term.subannual_prior = create(SpatialPrior, other, f"{key}.subannual_prior")  # type: ignore[type-abstract]
        term.loadings = create(Loadings, term.loadings, f"{key}.loadings")  # type: ignore[type-abstract]
    if spec.mixture is not None:
        spec.mixture = create(Mixture, spec.mixture, "model.mixture")  # type: ignore[type-abstract]
        for option in ("components", "max_components"):
            ceilings.require_count(f"model.mixture.{option}", getattr(spec.mixture, option, None))
        spec.mixture._bound()  # which checks its number
    _check_factors(spec.factors, "model.factors")
    if spec.max_factors is not None and spec.max_factors < 1:
        raise InputError("model.max_factors must be at least 1.")
    return spec


def predictor_defaults(name: str) -> dict[str, Any]:
    """Where a predictor's defaults differ from those of the mean."""
    # On a logit scale, a wide prior puts nearly all its mass on probabilities of 0 and 1.
    return {} if name == MEAN else {"intercept": "normal(0, 2.5)", "coefficients": None}


def plain(value: Any) -> Any:
    """A specification, or a part of one, as the mappings and lists that YAML can hold."""
    if isinstance(value, Component):
        value = value.config()
    value = _options(value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def _check_factors(value: Any, key: str) -> None:
    whole = isinstance(value, int) and not isinstance(value, bool)
    if not (whole or value == AUTO or (isinstance(value, float) and 0 < value < 1)):
        raise InputError(
            f"{key} must be a whole number, auto, or a share of the variance between 0 and 1, not "
            f"{value!r}."
        )


def _priors(term: Term, key: str) -> Any:
    """The term's prior, or a list of two."""
    choices = list(term.prior) if isinstance(term.prior, list | tuple) else [term.prior]
    if len(term.axes) not in (1, 2):
        raise InputError(f"{key}.over takes one axis or two, not {len(term.axes)}.")
    if len(choices) != len(term.axes):
        raise InputError(
            f"{key} has {len(choices)} prior(s) for {len(term.axes)} axes. Give one for each, as "
            "in over: [space, time], prior: [icar, rw1]."
        )
    if not 2 <= term.knots <= _MOST_KNOTS:
        raise InputError(f"{key}.knots must be from 2 to {_MOST_KNOTS:,}, not {term.knots}.")
    priors = [create(SpatialPrior, choice, f"{key}.prior") for choice in choices]  # type: ignore[type-abstract]
    return priors if len(priors) == 2 else priors[0]


def _options(part: Any) -> Any:
    if isinstance(part, Term | Predictor | ModelSpec):
        return {f.name: getattr(part, f.name) for f in fields(part)}
    return part


def _parts(cls: type, parts: Any, key: str) -> dict[str, Any]:
    if not isinstance(parts, Mapping):
        raise InputError(f"{key} must be a mapping by name, not {parts!r}.")
    return {
        name: from_options(cls, _options(part), f"{key}.{name}")
        for name, part in parts.items()
        if part is not None
    }


def _predictors(parts: Any) -> dict[str, Any]:
    if isinstance(parts, Mapping):
        # Another likelihood's predictor may lie unused, as in a sweep over likelihoods.
        entries = registry().entries[Likelihood.kind].values()
        known = sorted({WEIGHTS}.union(*(entry.item.predictors for entry in entries)))
        for name in parts.keys() - known:
            raise unknown("predictor under model.predictors", name, known)
        parts = {
            name: {**predictor_defaults(name), **part} if isinstance(part, Mapping) else part
            for name, part in parts.items()
        }
    return _parts(Predictor, parts, "model.predictors")


def _likelihoods(choice: Any) -> Any:
    def one(choice: Any, key: str = "likelihood") -> Likelihood:
        return create(Likelihood, choice, key)  # type: ignore[type-abstract]

    if isinstance(choice, list | tuple):
        return [one(item) for item in choice]
    if isinstance(choice, Mapping) and "name" not in choice:
        return {str(name): one(item, f"likelihood.{name}") for name, item in choice.items()}
    return one(choice)
