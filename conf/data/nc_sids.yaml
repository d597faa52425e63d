defaults: [files, _self_]

example: nc_sids
