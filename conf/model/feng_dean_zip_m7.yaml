defaults: [feng_dean_zip_m8, _self_]
name: feng_dean_zip_m7
description: "Feng and Dean, zero-inflated: separate fields in the mean and in the zeros"
terms:
  zero_specific:
    prior: {name: icar, scaled: false}
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
    predictor: zero
