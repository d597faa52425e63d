"""A table of raw cells to arrays of rows by outcomes."""
