defaults: [feng_dean_m8, _self_]
name: feng_dean_m5
description: "Feng and Dean: separate fields, and noise for each outcome"
terms:
  noise:
    prior: iid
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
