defaults: [files, _self_]

example: tokyo
