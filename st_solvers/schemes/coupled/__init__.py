"""The scheme for nonlinear terms and several species: linear elements in space, and Radau collocation in time."""
