"""The laws of single cells."""
