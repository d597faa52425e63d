"""Bytes to text, and how ids and names are spelt."""
