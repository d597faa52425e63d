name: feng_dean_m4
description: "Feng and Dean: a shared field"
likelihood: poisson
factors: 1
terms:
  shared:
    prior: {name: icar, scaled: false}
    loadings: {name: anchored, sd: "uniform(0, 100)", ratio: "normal(0, 10)"}
