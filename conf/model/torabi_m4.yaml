name: torabi_m4
description: "Torabi: a shared CAR field with a loading for each outcome"
likelihood: poisson
terms:
  shared:
    prior: {name: car}
    loadings: {name: anchored, sd: "precision_gamma(1, 0.1)", ratio: "normal(0, 10)"}
