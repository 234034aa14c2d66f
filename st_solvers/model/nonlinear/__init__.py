"""Coefficients that use the unknowns, as expression graphs with exact derivatives."""
