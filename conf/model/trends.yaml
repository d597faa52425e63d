defaults: [bym2, _self_]
name: trends
description: "Bernardinelli's model: BYM2, and a straight trend whose slope varies over the map"
terms:
  slope:
    times: time
    prior: {name: leroux, separate: true}
    loadings: {name: diagonal, sd: half_normal(1)}
  season:
    over: season
    prior: {name: rw2, cyclic: true}
    loadings: {name: diagonal, sd: half_normal(1)}
    optional: true
