defaults: [feng_dean_zip_m7, _self_]
name: feng_dean_zip_m5
description: "Feng and Dean, zero-inflated: separate fields in the mean and in the zeros, and noise"
terms:
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
