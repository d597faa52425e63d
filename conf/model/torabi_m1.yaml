defaults: [torabi_m4, _self_]
name: torabi_m1
description: "Torabi: a mixture by cell, each component with a shared CAR field with a loading for each outcome"
mixture: {name: softmax, components: 2, membership: cell}
predictors:
  # A component may be nearly empty, so these priors keep it near the data.
  mean: {intercept: "normal(0, 1)", pooled: true, per_component: true}
  weights: {intercept: "normal(0, 1.5)", coefficients: "normal(0, 1.5)"}
terms:
  shared:
    per_component: true
  weight_noise:
    predictor: weights
    prior: iid
    loadings: {name: diagonal, sd: half_normal(1)}
