"""The phases of a run, as its report times them."""

PHASES = ("mesh", "assemble", "setup", "solve", "measure", "output")
