name: knorr_held_best
description: "Knorr-Held and Best's shared component model"
likelihood: poisson
predictors:
  mean: {intercept: "normal(0, 1000)"}  # as good as flat
terms:
  shared:
    prior: &bym
      name: bym
      levels: true
      spatial_sd: precision_gamma(0.5, 0.0005)
      noise_sd: precision_gamma(0.5, 0.0005)
    loadings: {name: balanced, log_sd: 0.411693}  # a precision of 5.9
    min_outcomes: 2
  specific:
    prior: *bym
    loadings: {name: diagonal, sd: 1.0}
