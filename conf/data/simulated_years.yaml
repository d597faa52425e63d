defaults: [files, _self_]

example: simulated_years
