"""Numerical routines that the components share."""
