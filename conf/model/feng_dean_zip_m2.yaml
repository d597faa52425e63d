defaults: [feng_dean_zip_m4, _self_]
name: feng_dean_zip_m2
description: "Feng and Dean, zero-inflated: a shared field and noise in the mean"
terms:
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
