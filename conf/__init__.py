"""Hydra configuration groups, installed as `spatialfx.conf`."""
