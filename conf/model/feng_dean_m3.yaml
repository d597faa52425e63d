defaults: [feng_dean_m1, _self_]
name: feng_dean_m3
description: "Feng and Dean: a shared field, and noise for the first outcome only"
terms:
  noise:
    outcomes: [1]
