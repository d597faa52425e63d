defaults: [mezzetti_wishart, _self_]
name: mezzetti_fixed
description: "Mezzetti's separable factor model, with a known spatial correlation"
likelihood: {weight: rows/10}  # so that correlations go to the factors before the noise
terms:
  shared:
    prior: {name: fixed, kernel: exponential}
