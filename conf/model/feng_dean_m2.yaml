defaults: [feng_dean_m1, _self_]
name: feng_dean_m2
description: "Feng and Dean: a shared field, and noise for all outcomes but the first"
terms:
  noise:
    except_outcomes: [1]
