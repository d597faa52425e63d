defaults: [files, _self_]

example: st_louis
