name: known_errors
