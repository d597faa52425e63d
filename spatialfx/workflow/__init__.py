"""Whole jobs: fitting, saving, resuming, comparing, predicting and simulating."""
