name: torabi_m5
description: "Torabi: a GMCAR"
likelihood: poisson
terms:
  spatial:
    prior: {name: gmcar, sd: "precision_gamma(1, 0.1)", bridge: "normal(0, 10)"}
    loadings: {name: diagonal, sd: 1.0}
