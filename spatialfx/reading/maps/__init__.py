"""Map files to one valid shape for each area."""
