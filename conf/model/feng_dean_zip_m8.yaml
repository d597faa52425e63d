defaults: [feng_dean_m8, _self_]
name: feng_dean_zip_m8
description: "Feng and Dean, zero-inflated: separate fields in the mean"
likelihood: zero_inflated_poisson
predictors:
  zero: {intercept: "normal(0, 10)", coefficients: null}
