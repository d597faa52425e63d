defaults: [feng_dean_zip_m4, _self_]
name: feng_dean_zip_m3
description: "Feng and Dean, zero-inflated: a shared field in the mean and in the zeros"
terms:
  zero_shared:
    prior: {name: icar, scaled: false}
    loadings: {name: anchored, sd: "uniform(0, 100)", ratio: "normal(0, 10)"}
    predictor: zero
