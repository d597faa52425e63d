"""From the tables as they came to one long table, whose lines have their keys and their values.

A *line* is a row of a user's table. Several may add up to one row of `Data`, as strata do.
"""
