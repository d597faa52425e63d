defaults: [torabi_m4, _self_]
name: torabi_m1
description: "Torabi: a mixture by cell, each component with its own CAR field, and all with the same loadings"
mixture: {name: softmax, components: 2, membership: cell}
predictors:
  # A component may be nearly empty, so these priors keep it near the data.
  mean: {intercept: "normal(0, 1)", pooled: true, per_component: true}
  weights: {intercept: "normal(0, 1.5)", coefficients: "normal(0, 1.5)"}
terms:
  shared:
    # Each component has its own ρ and sd, and all have one γ.
    prior: {name: car, sd: "precision_gamma(1, 0.1)"}
    loadings: {name: anchored, sd: null}
    per_component: fields
  weight_noise:
    predictor: weights
    prior: iid
    loadings: {name: diagonal, sd: half_normal(1)}
