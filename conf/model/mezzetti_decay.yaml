defaults: [mezzetti_wishart, _self_]
name: mezzetti_decay
description: "Mezzetti's separable factor model, with a correlation that decays with distance"
likelihood: {weight: rows/10}  # so that correlations go to the factors before the noise
terms:
  shared:
    prior: {name: decay, decay: "gamma(1, 1)", strength: "gamma(1, 1)"}
