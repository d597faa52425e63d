defaults: [mezzetti_wishart, _self_]
name: mezzetti_fixed
description: "Mezzetti's separable factor model, with a known spatial correlation"
terms:
  shared:
    prior: {name: fixed, kernel: exponential}
