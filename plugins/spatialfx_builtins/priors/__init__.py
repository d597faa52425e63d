"""The laws of fields over an axis."""
