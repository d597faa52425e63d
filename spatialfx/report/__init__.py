"""A result as sentences, a page, plots and a GeoPackage. None of them needs the model."""
