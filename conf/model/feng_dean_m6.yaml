defaults: [feng_dean_m5, _self_]
name: feng_dean_m6
description: "Feng and Dean: separate fields, and noise for all outcomes but the first"
terms:
  noise:
    except_outcomes: [1]
