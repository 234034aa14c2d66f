"""The parts of `scripts/run`. They run before the stack exists: standard library only, Python 3.7 or later."""
