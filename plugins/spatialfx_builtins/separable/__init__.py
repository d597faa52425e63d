"""The parts of the separable matrix normal model."""
