defaults: [feng_dean_zip_m1, _self_]
name: feng_dean_zip_correlated
description: "Feng and Dean, zero-inflated: correlated shared fields in the mean and the zeros, and noise"
terms:
  zero_shared:
    correlated_with: shared
    correlation: "uniform(-1, 1)"
