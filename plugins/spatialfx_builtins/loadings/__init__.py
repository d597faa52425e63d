"""The laws of the matrices that carry fields to outcomes."""
