"""What is measured of a solution: mass, fluxes, probes, errors, estimates and bounds."""
