"""A module for each subcommand. Importing one loads nothing heavy, so that --help is quick."""
