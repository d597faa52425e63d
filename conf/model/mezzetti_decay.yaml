defaults: [mezzetti_wishart, _self_]
name: mezzetti_decay
description: "Mezzetti's separable factor model, with a correlation that decays with distance"
terms:
  shared:
    prior: {name: decay, decay: "gamma(1, 1)", strength: "gamma(1, 1)"}
