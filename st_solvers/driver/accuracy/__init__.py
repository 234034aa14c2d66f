"""How accurate a run is, and which time steps it needs. Both are found by solving the problem on other grids."""
