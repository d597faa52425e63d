name: feng_dean_m8
description: "Feng and Dean: separate fields"
likelihood: poisson
terms:
  specific:
    prior: {name: icar, scaled: false}
    loadings: {name: diagonal, sd: "uniform(0, 100)"}
