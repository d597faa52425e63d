defaults: [mezzetti_decay, _self_]
name: mezzetti_time
description: "Mezzetti's separable factor model, with a correlation in space times one in time"
terms:
  shared:
    over: [space, time]
    prior: [{name: decay, decay: "gamma(1, 1)", strength: "gamma(1, 1)"}, ar1]
