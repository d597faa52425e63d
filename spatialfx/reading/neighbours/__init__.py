"""Graph files and objects to links between areas."""
