"""EAFE of degree 2 and more, in space."""
