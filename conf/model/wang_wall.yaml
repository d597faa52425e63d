defaults: [wang_wall_iid, _self_]
name: wang_wall
description: "Wang and Wall's common spatial factor, with a CAR prior"
terms:
  shared:
    prior: {name: car, diagonal: identity, sum_to_zero: true}
