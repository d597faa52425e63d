defaults: [feng_dean_zip_m8, _self_]
name: feng_dean_zip_m6
description: "Feng and Dean, zero-inflated: separate fields and noise in the mean"
terms:
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
