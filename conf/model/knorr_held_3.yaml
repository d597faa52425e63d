defaults: [knorr_held_1, _self_]
name: knorr_held_3
description: "Knorr-Held's space-time model, type III: a spatial pattern of its own in each period"
terms:
  change:
    prior: [{name: icar, scaled: true, levels: true}, iid]
    unless_dispersed: false
