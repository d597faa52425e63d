defaults: [knorr_held_1, _self_]
name: knorr_held_4
description: "Knorr-Held's space-time model, type IV: a spatial pattern that drifts through time"
terms:
  change:
    prior: [{name: icar, scaled: true, levels: true}, rw1]
    unless_dispersed: false
