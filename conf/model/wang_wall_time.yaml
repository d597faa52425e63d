defaults: [wang_wall_iid, _self_]
name: wang_wall_time
description: "Wang and Wall's common factor over time alone, as an autoregression; it needs no map"
terms:
  shared:
    over: time
    prior: ar1
