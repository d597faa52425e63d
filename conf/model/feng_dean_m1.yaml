defaults: [feng_dean_m4, _self_]
name: feng_dean_m1
description: "Feng and Dean: a shared field, and noise for each outcome"
terms:
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
