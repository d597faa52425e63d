name: torabi_m6
description: "Torabi: one CAR field common to all outcomes"
likelihood: poisson
terms:
  shared:
    prior: {name: car}
    loadings: {name: equal, sd: "precision_gamma(1, 0.1)"}
