"""Refit published analyses of surveys, people and time by configuration alone.

python -m benchmarks.published_rows [NAME ...]
"""

import sys

import numpy as np
import pandas as pd

import spatialfx as sfx
from benchmarks.real_data import SHARED, print_table, read

LONG = {"time": "year", "outcome_column": "outcome"}
VAGUE = {"intercept": "normal(0, 1000)", "coefficients": "normal(0, 31.6)", "standardise": False}
ICAR, RW1 = {"name": "icar", "scaled": False}, {"name": "rw1", "scaled": False}
INTERACTIONS = {1: ["iid", "iid"], 2: ["iid", RW1], 3: [ICAR, "iid"], 4: [ICAR, RW1]}


def term(prior, sd, **keys):
    return {"prior": prior, "loadings": {"name": "diagonal", "sd": sd}, **keys}


def model(likelihood, terms, **mean):
    return {"likelihood": likelihood, "terms": terms, "predictors": {"mean": VAGUE | mean}}


def knorr_held(kind, noise=False):
    """With unscaled structures, and priors on the sds that are flat wherever the data allow."""
    flat = "uniform(0, 10)"
    terms = {"specific": term(ICAR, flat), "trend": term(RW1, flat, over="time")}
    if noise:
        terms["noise"] = term("iid", flat)
    if kind:
        terms["change"] = term(INTERACTIONS[kind], flat, over=["space", "time"])
    return model("poisson", terms)


def published(data, name):
    table = pd.read_csv(SHARED / "data" / data / "published.csv")
    table["sd"] = table["sd"].fillna((table["q97.5"] - table["q2.5"]) / 3.92)
    return table[table["model"] == name].set_index("parameter")


def draws_of(data, spec):
    """The fit, and a function that gives a variable's pooled draws."""
    fit = sfx.fit(data, spec)
    print(fit.verdict.headline)
    posterior = fit.idata["posterior"]
    return fit, lambda name: np.concatenate(posterior[name].to_numpy()).squeeze()


def coefficients(fit, draws):
    return dict(zip(fit.data.covariate_names, draws("coefficient").T, strict=True))


def show(ours, theirs):
    """Means and sds side by side, with their gap in published sds."""
    print_table(
        [
            {
                "Parameter": name,
                "Ours": f"{values.mean():.4g} ± {values.std():.2g}",
                "Published": f"{theirs['mean'][name]:.4g} ± {theirs['sd'][name]:.2g}",
                "Gap": f"{(values.mean() - theirs['mean'][name]) / theirs['sd'][name]:.2f}",
            }
            for name, values in ours.items()
        ]
    )


def show_worst(title, ours, theirs):
    gaps = [(value - theirs["mean"][name]) / theirs["sd"][name] for name, value in ours.items()]
    print(f"{title}: {len(gaps)} means, worst gap {np.abs(gaps).max():.2f} published sds\n")


def king_county():
    folder, shares = (
        SHARED / "data/king_county_brfss",
        ["below_hs", "hs", "some_college", "college"],
    )
    table, shares = pd.read_csv(folder / "areas.csv"), [f"edu_{share}" for share in shares]
    # The published fit took incomplete shares as zero.
    table[shares] = table[shares].mul(table["edu_complete"], axis=0)
    data = sfx.read_data(
        table,
        neighbours=folder / "edges.csv",
        outcome_column="outcome",
        outcomes=["diabetes"],
        observed="logit_estimate",
        standard_errors="logit_se",
        covariates=shares,
    )
    field = term({"name": "bym2", "spatial_share": "uniform(0, 1)"}, "pc(1, 0.01)")
    fit, draws = draws_of(data, model("known_errors", {"specific": field}))
    ours = {"intercept": draws("intercept"), **coefficients(fit, draws)}
    show(ours, published("king_county_brfss", "summer_bym2_education"))


def milk():
    table = SHARED / "data/us_milk/areas.csv"
    data = sfx.read_data(
        table, observed="estimate", standard_errors="se", covariates=["major_area"]
    )
    fit, draws = draws_of(data, model("known_errors", {"noise": term("iid", "half_normal(1)")}))
    ours = {"intercept": draws("intercept"), **coefficients(fit, draws)}
    show(ours, published("us_milk", "reml_fay_herriot"))


def zambia():
    baseline = {"mother_employed": "yes", "urban": "yes", "sex": "male"}
    baseline["mother_education"] = "secondary"
    keys = {"observed": "stunting", "covariates": list(baseline), "baseline": baseline}
    data, sd = read("zambia_stunting", individuals=True, **keys), "precision_gamma(0.001, 0.001)"
    terms = {"specific": term(ICAR, sd), "noise": term("iid", sd)}
    for column in ("age_months", "mother_bmi"):
        terms[column] = term({"name": "rw2", "scaled": False}, sd, over=column, knots=20)
    fit, draws = draws_of(data, model({"name": "gaussian", "sd": sd, "standardise": False}, terms))
    theirs, contrasts, ours = published("zambia_stunting", "bayesx_pspline_bym"), {}, {}
    for name, values in coefficients(fit, draws).items():
        contrasts.setdefault(name.partition("=")[0], {})[name] = values
    for levels in contrasts.values():  # the published factors are coded +1 and -1
        mean = sum(levels.values()) / (len(levels) + 1)
        ours |= {name: values - mean for name, values in levels.items()}
    scales = {"icar": "specific", "iid": "noise", "residual": "gaussian"}
    scales |= {column: column for column in ("age_months", "mother_bmi")}
    show(ours | {f"variance[{k}]": draws(f"{v}.sd") ** 2 for k, v in scales.items()}, theirs)

    def effect(name):
        return (draws(f"{name}.field") * draws(f"{name}.sd")[:, None]).mean(0)

    def centred_alike(title, names, values):
        values = values - values.mean() + theirs["mean"][names].mean()
        show_worst(title, dict(zip(names, values, strict=True)), theirs)

    def labelled(stem):
        names = [name for name in theirs.index if name.startswith(f"{stem}[")]
        return names, [name[len(stem) + 1 : -1] for name in names]

    for column in ("age_months", "mother_bmi"):
        names, places = labelled(f"f_{column}")
        knots = fit.idata["posterior"][f"{column}.knot"].to_numpy().astype(float)
        centred_alike(column, names, np.interp(np.array(places, float), knots, effect(column)))
    names, districts = labelled("district_total")
    sites = [data.geography.ids.index(district) for district in districts]
    centred_alike("districts", names, (effect("specific") + effect("noise"))[sites])


def robins():
    table = SHARED / "data/robins_christmas_counts/areas.csv"
    data = sfx.read_data(table, time="year", observed="robins", coordinates=["x_km", "y_km"])
    # Smoothness 3/2 stands in for 1. The range is then 2 / decay, and P(range < 500 km) is 0.5.
    matern = {"name": "matern32", "decay": f"exponential({250 * np.log(2):.1f})", "neighbours": 12}
    times = {"level": None, "log_hours": "log_hours", "year": "years_from_2016"}
    terms = {name: term(matern, "pc(1, 0.5)", times=z) for name, z in times.items()}
    terms["site"] = term("iid", "pc(1, 0.1)")
    _, draws = draws_of(data, model("negative_binomial", terms, intercept=None, coefficients=None))
    ours = {"site_precision": draws("site.sd") ** -2}
    for name in times:
        label = "intercept" if name == "level" else name
        ours[f"range_km[{label}]"] = 2 / draws(f"{name}.decay")
        ours[f"sd[{label}]"] = draws(f"{name}.sd")
    show(ours, published("robins_christmas_counts", "inla_spde_svc"))


def uttar_pradesh():
    def data(*covariates):
        keys = {"expected": "population", "outcomes": ["dowry_deaths"], "covariates": covariates}
        return read("uttar_pradesh_crimes", **LONG, **keys)

    three, rows = ("sex_ratio", "murder_rate", "burglary_rate"), []
    for kind in range(5):
        name = f"icar_rw1_type{kind}" if kind else "icar_rw1_additive"
        fit, theirs = (
            draws_of(data(*three), knorr_held(kind))[0],
            published("uttar_pradesh_crimes", name),
        )
        rows.append(
            {"Model": name, "DIC": f"{fit.criteria['dic']:.1f}", "Published": theirs["mean"]["DIC"]}
        )
        if kind == 2:
            rates = fit.areas().set_index(["id", "time"])["mean"] * 100_000
            given = theirs["mean"].filter(like="rate_per")
            gaps = [rates[*key[16:-1].split(",")] / value - 1 for key, value in given.items()]
    print_table(rows)
    print(f"{len(gaps)} rates, worst relative gap {np.abs(gaps).max():.4f}\n")
    fit, draws = draws_of(
        data("party", "density", "female_literacy", "income", *three), knorr_held(2)
    )
    ours, intercept = coefficients(fit, draws), draws("intercept")
    for name, column in zip(ours, fit.data.covariates.T, strict=True):
        if "=" not in name:  # the published covariates are standardised
            intercept = intercept + ours[name] * column.mean()
            ours[name] = ours[name] * column.std(ddof=1)
    show(
        {"intercept": intercept, **ours},
        published("uttar_pradesh_crimes", "icar_rw1_type2_all_covariates"),
    )


def glasgow():
    data = read("glasgow_respiratory_years", **LONG, covariates=["jsa", "price", "pm10"])
    priors = ["leroux", {"name": "ar1", "rho": "uniform(0, 1)", "start": "innovation"}]
    change = term(priors, "precision_gamma(1, 0.01)", over=["space", "time"])
    fit, draws = draws_of(data, model("poisson", {"change": change}))
    # CARBayesST centres the effects.
    level = draws("intercept") + draws("change.sd") * draws("change.field").mean((1, 2))
    ours = {"intercept": level, **coefficients(fit, draws), "tau2": draws("change.sd") ** 2}
    ours |= {"rho.S": draws("change.space.rho"), "rho.T": draws("change.time.rho")}
    theirs = published("glasgow_respiratory_years", "carbayesst_4.0_ar1")
    show(ours, theirs)
    print(f"DIC {fit.criteria['dic']:.1f}, published {theirs['mean']['DIC']:.1f}\n")


def england():
    keys = {"expected": "population", "outcomes": ["stomach_m_cases"]}
    data = read("england_cancers", **LONG, **keys, rows={"year": list(range(2001, 2018))})
    cells = sfx.cross_validate(
        data, knorr_held(4, noise=True), by="time", horizon=3, window=10, pointwise=True
    )
    theirs, rows = published("england_cancers", "bym_rw1_type4_forecast")["mean"], []
    low, high = cells["predicted_q2.5"], cells["predicted_q97.5"]
    cells["miss"] = (cells["observed"] - cells["observed"].clip(low, high)).abs()
    cells["score"] = high - low + 40 * cells["miss"]
    for horizon, own in cells.groupby("horizon"):
        error = own["observed"] - own["predicted"]
        rmse = np.sqrt((error**2).groupby(own["id"]).mean()).mean()  # by area, as published
        ours = {"MAE": error.abs().mean(), "RMSE": rmse, "interval_score": own["score"].mean()}
        row = {k: f"{v:.2f} ({theirs[f'{k}[{horizon}]']:.2f})" for k, v in ours.items()}
        rows.append({"Years ahead": horizon, **row, "Coverage": f"{(own['miss'] == 0).mean():.3f}"})
    print(f"All folds converged: {cells['converged'].all()}. Published figures are in brackets.")
    print_table(rows)


STUDIES = [king_county, milk, zambia, robins, uttar_pradesh, glasgow, england]

if __name__ == "__main__":
    for study in STUDIES:
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            print(f"## {study.__name__}\n", flush=True)
            study()
