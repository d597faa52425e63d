defaults: [feng_dean_m5, _self_]
name: feng_dean_m7
description: "Feng and Dean: separate fields, and noise for the first outcome only"
terms:
  noise:
    outcomes: [1]
