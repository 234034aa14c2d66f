"""Errors, MPI, logging, files and compiled C: what every other package stands on."""
