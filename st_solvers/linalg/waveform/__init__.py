"""Waveform multigrid: a spatial hierarchy, on which each node's whole history in time is one vector."""
