"""Bayesian spatial factor models for several outcomes over one map."""
