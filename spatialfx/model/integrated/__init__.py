"""Integrates the fields out of a model with normal errors, with nothing sites by sites."""
