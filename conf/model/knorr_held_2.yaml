defaults: [knorr_held_1, _self_]
name: knorr_held_2
description: "Knorr-Held's space-time model, type II: a random walk of its own in each area"
terms:
  change:
    prior: [iid, rw1]
    unless_dispersed: false
