defaults: [feng_dean_zip_m3, _self_]
name: feng_dean_zip_m1
description: "Feng and Dean, zero-inflated: a shared field in the mean and in the zeros, and noise"
terms:
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
