"""A run's folder: saves a result, and loads it again without its input files or plugins."""
