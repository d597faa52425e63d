defaults: [files, _self_]

example: georgia
