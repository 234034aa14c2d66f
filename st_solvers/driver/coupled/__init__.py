"""The run of a problem that has nonlinear terms or several species."""
