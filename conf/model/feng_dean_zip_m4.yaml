defaults: [feng_dean_m4, _self_]
name: feng_dean_zip_m4
description: "Feng and Dean, zero-inflated: a shared field in the mean"
likelihood: zero_inflated_poisson
predictors:
  zero: {intercept: "normal(0, 10)", coefficients: null}
